"""A model's features: the call that each needs, and how its sums become a value for each frame.

Names, options and defaults are libvmaf's. Sums are `[..., frames, K]`, in NumPy or, for gradients, in torch.
"""

import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from gpuqa_kernels.vmaf import adm, speed, vif

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.builtin.cambi import cambi_call, cambi_score
from gpuqa.metrics.builtin.cambi.settings import DEFAULTS as CAMBI_DEFAULTS, EOTFS
from gpuqa.metrics.builtin.vmaf.operations import ADM, MOTION, SPEED, VIF
from gpuqa.metrics.builtin.vmaf.sensitivity import band_weights
from gpuqa.metrics.interface import Direction, Setup
from gpuqa.operations import Call, Options

DIRECTIONS: dict[str, Direction] = {
    **dict.fromkeys(("adm2", "adm3", "motion2", "motion3", *(f"vif_scale{at}" for at in range(4))), "higher"),
    **dict.fromkeys(("aim", "cambi", "speed_chroma_u", "speed_chroma_v", "speed_chroma_uv"), "lower"),
}
_FULL_NAME = re.compile(r"(?:VMAF_integer|Cambi|Speed_chroma)_feature_(\w+)_score")
_SPEED_MIXES = (0.0, 1.0), (0.0, 0.0), (1.0, 1.0), (0.5, 0.5), (0.0, 0.5), (0.0, 0.25), (0.0, 0.75)
_TINY = 1e-30  # The cube root of 0 has no gradient.

# What libvmaf allows, where gpuqa has all of it; otherwise what gpuqa has.
_RANGES = {
    "vif_enhn_gain_limit": (1, 100), "adm_enhn_gain_limit": (1, 100), "adm_norm_view_dist": (0.75, 24),
    "adm_ref_display_height": (1, 4320), "adm_csf_mode": (0, 2), "adm_noise_weight": (1e-6, 1500),
    "adm_dlm_weight": (0, 1), "adm_min_val": (0, 1),
    "motion_blend_factor": (0, 1), "motion_fps_weight": (0, 5),
    "speed_kernelscale": (1, 1), "speed_prescale": (0.1, 1), "speed_sigma_nn": (0.1, 2),
    "speed_nn_floor": (0, 1), "speed_weight_var_mode": (0, 6),
    "window_size": (15, 127), "topk": (1e-4, 1), "tvi_threshold": (1e-4, 1),
    "cambi_vis_lum_threshold": (0, 300), "enc_width": (0, 1 << 15), "enc_height": (0, 1 << 15),
}  # fmt: skip
_USUAL_RANGE = 0, 10_000


class LackingError(Exception):
    """Something in a model that only libvmaf may have."""


class Feature(NamedTuple):
    call: Call | None  # None for one that is 0 on such video.
    value: Callable[[Any], Any]
    neighbours: int = 0


def short_name(full_name: str) -> str | None:
    """As `adm2`; None for a feature that gpuqa lacks."""
    found = _FULL_NAME.fullmatch(full_name)
    return found[1] if found and found[1] in DIRECTIONS else None


def make_feature(metric: str, full_name: str, given: Options, setup: Setup) -> Feature:
    if not (name := short_name(full_name)):
        raise LackingError(f"the feature {full_name}")
    makers = {"vif": _vif, "adm": _adm, "aim": _adm, "mot": _motion, "cam": _cambi, "spe": _speed}
    return makers[name[:3]](metric, name, given, setup)


def array_module(values: Any) -> ModuleType:
    return np if isinstance(values, np.ndarray) else sys.modules["torch"]


def _with_defaults(given: Options, **defaults: Any) -> dict[str, Any]:
    for key, value in given.items():
        default, (least, most) = defaults.get(key), _RANGES.get(key, _USUAL_RANGE)
        if type(default) in (int, float):
            fits = type(value) in (int, float) and least <= value <= most
            fits = fits and (type(default) is float or value == int(value))
        else:
            fits = key in defaults and type(value) is type(default)
        if not fits:
            raise LackingError(f"the option {key}={value}")
    return {key: type(default)(given.get(key, default)) for key, default in defaults.items()}


def _vif(metric: str, name: str, given: Options, setup: Setup) -> Feature:
    limit, first = _with_defaults(given, vif_enhn_gain_limit=100.0)["vif_enhn_gain_limit"], 3 * int(name[-1])
    # One pass gives the usual models' feature and NEG's.
    kept, options = (vif.KEPT_WITHOUT_GAIN, VIF.cases[0]) if limit == 1 else (vif.KEPT, {"gain_limit": limit})
    return Feature(
        Call(VIF, options=options), lambda sums: sums[..., first + kept] / sums[..., first + vif.REFERENCE]
    )


def _adm(metric: str, name: str, given: Options, setup: Setup) -> Feature:
    chosen = _with_defaults(
        given, adm_csf_mode=0, adm_ref_display_height=1080, adm_norm_view_dist=3.0, adm_enhn_gain_limit=100.0,
        adm_noise_weight=1 / 32, adm_dlm_weight=0.5, adm_min_val=0.0,
    )  # fmt: skip
    mode, lines, heights, gain_limit, noise, share, least = chosen.values()
    try:
        exact, stored = band_weights(mode, lines, heights)
    except KeyError:
        raise LackingError(f"adm_csf_mode={mode} for {lines} lines at {heights} heights") from None
    spans = zip(adm.pooled_spans(setup.format.height), adm.pooled_spans(setup.format.width), strict=True)
    sizes = [(len(rows) * len(columns)) ** (1 / 3) for rows, columns in spans]

    def total(norms: Any, kind: int, floor: float) -> Any:
        terms = []
        for scale, band in np.ndindex(adm.SCALES, 3):
            correction = exact[scale][band // 2] / stored[scale][band // 2] if kind == adm.REFERENCE else 1
            terms.append(sizes[scale] * (norms[..., scale * adm.SUMS + 3 * kind + band] * correction + floor))
        return sum(terms)

    def value(sums: Any) -> Any:
        norms, floor = sums.clip(_TINY) ** (1 / 3), noise ** (1 / 3)
        reference = total(norms, adm.REFERENCE, floor)
        restored = total(norms, adm.RESTORED, floor) / reference
        added = total(norms, adm.ADDED, 0) / reference
        both = (share * restored + (1 - share) * (1 - added)).clip(least)
        return {"adm2": restored, "aim": added, "adm3": both}[name]

    return Feature(
        Call(ADM, options={"weights": stored, "gain_limit": gain_limit, "added": name != "adm2"}), value
    )


def _motion(metric: str, name: str, given: Options, setup: Setup) -> Feature:
    chosen = _with_defaults(
        given, motion_five_frame_window=False, motion_moving_average=False, motion_force_zero=False,
        motion_fps_weight=1.0, motion_max_val=10_000.0, motion_blend_factor=1.0, motion_blend_offset=40.0,
    )  # fmt: skip
    wide, averaged, is_zero, weight, most, blend, blend_from = chosen.values()
    gap = 1 + wide

    def value(sums: Any) -> Any:
        """The lesser of the changes that end just before and just after a frame, where both exist."""
        xp, count = array_module(sums), sums.shape[-2]
        changes = (sums[..., 0] * weight).clip(None, most)
        changes, frame = xp.concatenate([changes, 0 * changes[..., :1]], -1), np.arange(count)
        after, before = np.minimum(frame + 1, count - 1), frame + 1 - gap
        before = np.where((before < gap) | (frame == count - 1), after, before)
        # The first frames have no change: motion2 takes the zero at the end, and motion3 the first there is.
        before[:gap] = after[:gap] = count if name == "motion2" else min(gap, count)
        motion = xp.minimum(changes[..., before], changes[..., after])
        if name == "motion2":
            return motion
        motion = blend * motion + (1 - blend) * motion.clip(None, blend_from)
        return (motion + motion[..., (frame - 1).clip(0)]) / 2 if averaged else motion

    neighbours = 2 * gap - 1 + (averaged and name == "motion3")
    return Feature(None if is_zero else Call(MOTION, options={"gap": gap}), value, neighbours)


def _cambi(metric: str, name: str, given: Options, setup: Setup) -> Feature:
    chosen = _with_defaults(given, **CAMBI_DEFAULTS)
    if chosen["eotf"] not in EOTFS:
        raise LackingError(f"the option eotf={chosen['eotf']}")
    most = chosen["cambi_max_val"]
    return Feature(cambi_call(metric, chosen, setup), lambda sums: cambi_score(sums).clip(None, most))


def _speed(metric: str, name: str, given: Options, setup: Setup) -> Feature:
    chosen = _with_defaults(
        given, speed_prescale=1.0, speed_prescale_method="nearest", speed_sigma_nn=0.29, speed_nn_floor=0.0,
        speed_weight_var_mode=0, speed_max_val=1000.0, speed_kernelscale=1.0,
    )  # fmt: skip
    prescale, method, noise, floor, mode, most, _ = chosen.values()
    if prescale != 1 and method != "bilinear":
        raise LackingError(f"the option speed_prescale_method={method}")
    settings, video = speed.Settings(prescale, noise, floor, _SPEED_MIXES[mode]), setup.format

    def value(sums: Any) -> Any:
        """A plane without a score counts as 0, and for the mean it takes the other's."""
        scores, regular = sums[..., :2], sums[..., 2:]
        planes = {"u": scores[..., 0], "v": scores[..., 1], "uv": scores.sum(-1) / regular.sum(-1).clip(1)}
        return planes[name.rpartition("_")[2]].clip(None, most)

    if video.chroma == "grey":
        return Feature(None, value)
    if video.chroma not in ("420", "422", "444"):
        raise GpuqaError(
            f"{metric} is not defined on {video.pix_fmt}; convert to 4:2:0, 4:2:2 or 4:4:4 first"
        )
    sides = [
        side >> shift for side, shift in zip((video.width, video.height), video.chroma_shift, strict=True)
    ]
    if settings.scaled(min(sides)) < (least := speed.BLOCK * speed.STRIDE):
        raise GpuqaError(
            Message(
                "too_small",
                None,
                "{metric} needs chroma of at least {least} samples per side with this model, not "
                "{width}x{height}; leave it out, or give the display's size with --scale",
                metric=metric,
                least=round(least / prescale),
                width=sides[0],
                height=sides[1],
            )
        )
    return Feature(Call(SPEED, (0, 1, 2), settings._asdict()), value)
