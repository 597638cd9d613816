"""A gamma, or the curves of an ICC profile. No kernel knows these, so a table turns them into sRGB's."""

import io
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gpuqa_kernels.perceptual.colour import GAMMA_EXPONENT, GAMMA_SLOPE, GAMMAS
from gpuqa_kernels.perceptual.primaries import D65, to_d65

Curves = float | bytes  # The exponent from samples to light, or an ICC profile.

_D50 = 0.3457, 0.3585  # The white of ICC's connection space.
_PARAMETER_COUNTS = 1, 3, 4, 5, 7  # By the type of a parametric curve.


class Profile(NamedTuple):
    """An ICC profile of RGB or grey. One that is made of look-up tables has no `curves`."""

    name: str
    chromaticities: tuple[float, ...] | None
    curves: tuple[bytes, ...]  # The tags of green, blue and red, as planes are stored.


@lru_cache(maxsize=16)
def read_profile(data: bytes) -> Profile | None:
    """None if it is damaged, or describes neither RGB nor grey. Viewers ignore such a profile."""
    from PIL import ImageCms

    try:
        profile: Any = ImageCms.ImageCmsProfile(io.BytesIO(data)).profile
        # Pillow gives the colorants but not the curves, and its transforms have only 8 bits.
        entries = struct.iter_unpack(">4sII", data[132 : 132 + 12 * int.from_bytes(data[128:132])])
        tags = {name: data[start : start + size] for name, start, size in entries}
        space, name = profile.xcolor_space.strip(), (profile.profile_description or "").strip()
        if space == "GRAY":
            found = Profile(name, None, (tags[b"kTRC"],) * 3)
        elif space != "RGB":
            return None
        elif b"A2B0" in tags or not profile.is_matrix_shaper:
            _to_srgb(data)
            return Profile(name, None, ())
        else:
            colorants = profile.red_colorant, profile.green_colorant, profile.blue_colorant
            xyz = np.array([colorant[0] for colorant in colorants]) @ to_d65(_D50).T
            places = (xyz[:, :2] / xyz.sum(1, keepdims=True)).ravel().round(4).tolist()
            found = Profile(name, (*places, *D65), (tags[b"gTRC"], tags[b"bTRC"], tags[b"rTRC"]))
        for tag in found.curves:
            _light(tag, np.zeros(1))
    except (ImageCms.PyCMSError, OSError, LookupError, ValueError, TypeError, struct.error):
        return None
    return found


def _light(tag: bytes, signal: np.ndarray) -> np.ndarray:
    """By a curve of ICC.1:2022, 10.6 and 10.18."""
    if tag.startswith(b"curv"):
        table = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(table) < 2:
            return signal ** (table[0] / 256 if len(table) else 1)
        return np.interp(signal, np.linspace(0, 1, len(table)), table / 65535)
    kind = int.from_bytes(tag[8:10])
    given = [value / 65536 for value in struct.unpack_from(f">{_PARAMETER_COUNTS[kind]}i", tag, 12)]
    gamma, a, b, c, d, e, f = given + [1.0, 0, 0, 0, 0, 0][len(given) - 1 :]
    curved = (a * signal + b).clip(min=0) ** gamma
    return curved + c if kind < 3 else np.where(signal >= d, curved + e, c * signal + f)


def as_srgb(curves: Curves, signal: np.ndarray) -> np.ndarray | None:
    """`[3, len(signal)]`: the sRGB signals of the same light. None for a profile of look-up tables."""
    if isinstance(curves, float):
        light = np.array([signal**curves] * 3)
    elif (profile := read_profile(curves)) and profile.curves:
        light = np.array([_light(tag, signal) for tag in profile.curves]).clip(0, 1)
    else:
        return None
    knee, offset = GAMMAS["srgb"]
    curved = (1 + offset) * light ** (1 / GAMMA_EXPONENT) - offset
    return np.where(light > knee / GAMMA_SLOPE, curved, light * GAMMA_SLOPE)


@lru_cache(maxsize=16)
def srgb_tables(curves: Curves) -> np.ndarray | None:
    """For G, B and R of 16 bits."""
    signals = as_srgb(curves, np.linspace(0, 1, 1 << 16))
    return None if signals is None else np.rint(signals * 0xFFFF).astype(np.uint16)


@lru_cache(maxsize=4)
def _to_srgb(profile: bytes) -> Any:
    from PIL import ImageCms

    source, srgb = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
    return ImageCms.buildTransform(source, srgb, "RGB", "RGB", ImageCms.Intent.RELATIVE_COLORIMETRIC)


def through_littlecms(profile: bytes, planes: np.ndarray) -> np.ndarray:
    """G, B and R `[3, N, H, W]` of 16 bits, to sRGB. It rounds to 8 bits, and clips a wider gamut."""
    from PIL import Image

    rgb = np.rint(np.stack([planes[2], planes[0], planes[1]], -1) / np.float32(257)).astype(np.uint8)
    shown = np.array([_to_srgb(profile).apply(Image.fromarray(frame)) for frame in rgb])
    return np.moveaxis(shown, -1, 0)[[1, 2, 0]].astype(np.uint16, order="C") * np.uint16(257)
