"""The colour space by which a file is read, and whether two of them mean nearly the same."""

from typing import NamedTuple

import numpy as np
from gpuqa_kernels.perceptual.primaries import PRIMARIES, Primaries

from gpuqa.video.colour import MATRIX_CODES, Colour
from gpuqa.video.conversion.curves import Curves, as_srgb, read_profile
from gpuqa.video.metadata import NO_METADATA, ColourMetadata

IPT = "Dolby Vision's IPT"
HDR = "pq", "hlg"

# How a display shows video, by the code points of ITU-T H.273. Cameras' curves all go to BT.1886.
_TRANSFERS = {13: "srgb", 16: "pq", 18: "hlg"} | dict.fromkeys((1, 4, 5, 6, 7, 11, 12, 14, 15), "bt1886")
_GAMMAS = {8: 1.0, 17: 2.6}
# In x or y. The primaries of SD lie within 0.02 of BT.709's, and the green of P3 is 0.09 away.
_SAME_PRIMARIES, _NEAR_PRIMARIES = 0.002, 0.03
# In sRGB's signal. At mid grey, a gamma of 2.4 is 0.03 away, one of 1.96 is 0.044, and one of 1.8 is 0.07.
_SAME_CURVE, _NEAR_CURVE = 0.002, 0.05


class ColourSpace(NamedTuple):
    """What is not stated is empty."""

    matrix: str = ""  # One of `MATRIX_CODES`, "rgb", or the name of one that gpuqa cannot convert.
    transfer: str = ""  # srgb, bt1886, pq or hlg, or words for any other.
    primaries: Primaries = ""
    curves: Curves | None = None  # What `transfer` stands for, if a table can turn it into sRGB's.
    is_assumed: bool = False  # Whether the primaries are only those of an untagged picture.

    @classmethod
    def of(cls, colour: Colour, metadata: ColourMetadata = NO_METADATA) -> "ColourSpace":
        """HDR tags come first, since a profile beside them is for older viewers. Then a profile does."""
        if metadata.is_ipt:
            return cls(IPT, "pq", "bt2020")
        matrix, primaries, transfer = (
            "" if name in ("unknown", "0", "3") else name for name in colour.tag_names().values()
        )
        matrix = "rgb" if colour.rgb else colour.matrix_name or matrix
        primaries, transfer = primaries.replace("240m", "170m"), _TRANSFERS.get(colour.transfer, transfer)
        if transfer not in HDR and metadata.icc_profile and (profile := read_profile(metadata.icc_profile)):
            return cls(matrix, *_of_profile(metadata.icc_profile, profile.name, profile.chromaticities))
        primaries_stated = primaries or _named(metadata.chromaticities)
        if not (gamma := metadata.gamma or _GAMMAS.get(colour.transfer)):
            return cls(matrix, transfer, primaries_stated)
        if abs(gamma - 2.2) < 0.02:  # PNG asks writers of sRGB to state this one.
            return cls(matrix, "srgb", primaries_stated)
        return cls(matrix, f"gamma {gamma:.3g}", primaries_stated, gamma)

    def completed_by(self, other: "ColourSpace") -> "ColourSpace":
        matrix = self.matrix or ("" if other.matrix == "rgb" else other.matrix)
        curve, gamut = self if self.transfer else other, self if self.primaries else other
        return ColourSpace(matrix, curve.transfer, gamut.primaries, curve.curves, gamut.is_assumed)

    def without_curves(self) -> "ColourSpace":
        """With sRGB's curve in place of a gamma or a profile's."""
        return self._replace(transfer="srgb", curves=None) if self.curves else self

    @property
    def has_other_matrix(self) -> bool:
        return self.matrix not in ("", "rgb", *MATRIX_CODES)

    @property
    def is_ordinary(self) -> bool:
        """Whether its curve is nearly that of sRGB."""
        if self.curves is None:
            return self.transfer in ("", "srgb", "bt1886")
        grey = as_srgb(self.curves, np.array([0.5]))
        return "sRGB" in self.transfer if grey is None else bool(np.abs(grey - 0.5).max() < _NEAR_CURVE)

    @property
    def is_wide(self) -> bool:
        return _distance(self.primaries, "bt709") > _NEAR_PRIMARIES

    def conflicts(self, other: "ColourSpace") -> list[str]:
        """The fields in which they are so unlike that equal samples are plainly other colours."""
        is_same_curve = self.curves == other.curves if self.curves else self.transfer == other.transfer
        unlike = {
            "matrix": self.matrix != other.matrix and (self.has_other_matrix or other.has_other_matrix),
            "transfer": not (is_same_curve or (self.is_ordinary and other.is_ordinary) or self._fits(other)),
            "primaries": _distance(self.usual_primaries, other.usual_primaries) > _NEAR_PRIMARIES,
        }
        return [field for field, differs in unlike.items() if differs]

    def _fits(self, other: "ColourSpace") -> bool:
        """Two profiles can differ in their bytes alone."""
        tables = [own.curves and as_srgb(own.curves, np.linspace(0, 1, 256)) for own in (self, other)]
        arrays = [table for table in tables if isinstance(table, np.ndarray)]
        return len(arrays) == 2 and bool(np.abs(arrays[0] - arrays[1]).max() < _SAME_CURVE)

    @property
    def usual_primaries(self) -> Primaries:
        return self.primaries or ("bt2020" if self.transfer in HDR or self.matrix == "bt2020" else "bt709")

    def to_dict(self) -> dict[str, str | list[float] | None]:
        primaries = self.primaries if isinstance(self.primaries, str) else list(self.primaries)
        return {
            "matrix": self.matrix or None,
            "transfer": self.transfer or None,
            "primaries": primaries or None,
        }

    def describe(self, field: str) -> str:
        if field == "primaries":
            primaries = self.usual_primaries
            return f"{primaries} primaries" if isinstance(primaries, str) else "primaries of its own"
        if field == "matrix":
            return f"{self.matrix} matrix"
        transfer = self.transfer.upper() if self.transfer in HDR else self.transfer
        return f"{'SDR' if self.is_ordinary else transfer} transfer"


def _of_profile(
    data: bytes, name: str, chromaticities: tuple[float, ...] | None
) -> tuple[str, Primaries, Curves | None]:
    signal = np.linspace(0, 1, 256)
    if (found := as_srgb(data, signal)) is not None and np.abs(found - signal).max() < _SAME_CURVE:
        return "srgb", _named(chromaticities) or "bt709", None
    return f"ICC profile {name!r}", _named(chromaticities) or "bt709", data


def _named(chromaticities: tuple[float, ...] | None) -> Primaries:
    if not chromaticities:
        return ""
    names = (name for name in PRIMARIES if _distance(name, chromaticities) < _SAME_PRIMARIES)
    return next(names, chromaticities)


def _distance(first: Primaries, second: Primaries) -> float:
    """Infinite if one is a tag that gpuqa has no figures for."""
    places = [PRIMARIES.get(own or "bt709") if isinstance(own, str) else own for own in (first, second)]
    if first == second or places[0] is None or places[1] is None:
        return 0 if first == second else np.inf
    return max(abs(own - other) for own, other in zip(places[0], places[1], strict=True))
