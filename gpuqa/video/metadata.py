"""What a file says of its colours besides the tags of its frames."""

from typing import Any, NamedTuple


class Mastering(NamedTuple):
    """The display that HDR video was graded on."""

    primaries: tuple[float, ...] | None  # The x and y of red, green, blue and white.
    min_luminance: float | None  # In cd/m2.
    max_luminance: float | None


class ColourMetadata(NamedTuple):
    icc_profile: bytes | None = None
    gamma: float | None = None  # A PNG's, as the exponent from samples to light.
    chromaticities: tuple[float, ...] | None = None  # A PNG's, in the order of `Mastering.primaries`.
    mastering: Mastering | None = None
    light_levels: tuple[int, int] | None = None  # MaxCLL and MaxFALL, in cd/m2.
    hdr10_plus: bool = False
    dolby_vision: bool = False
    is_ipt: bool = False  # Dolby Vision's profile 5, whose samples mean nothing without its metadata.

    def hdr_kinds(self) -> list[str]:
        """The kinds of HDR metadata that it has, in words."""
        kinds = {
            "mastering display": self.mastering,
            "light levels": self.light_levels and any(self.light_levels),
            "HDR10+": self.hdr10_plus,
            "Dolby Vision": self.dolby_vision,
        }
        return [name for name, is_present in kinds.items() if is_present]

    def to_dict(self) -> dict[str, Any]:
        max_cll, max_fall = self.light_levels or (None, None)
        return {
            "icc_profile": self.icc_profile is not None,
            "gamma": self.gamma,
            "mastering_display": self.mastering and self.mastering._asdict(),
            "max_cll": max_cll,
            "max_fall": max_fall,
            "hdr10_plus": self.hdr10_plus,
            "dolby_vision": self.dolby_vision,
        }


NO_METADATA = ColourMetadata()
