"""The unit that a header states for its bitrates."""

import re
import unicodedata

from gpuqa.analysis.tables.names import column_key, label_key

KBPS = "kbit/s"

_KILOBITS = {"": 1e-3, "k": 1, "m": 1e3, "g": 1e6, "ki": 1.024, "mi": 1024**2 / 1e3, "gi": 1024**3 / 1e3}
_PREFIX = r"(?<![a-z])(?P<prefix>kilo|mega|giga|[kmg]i?|)[ _]?"
_PER_SECOND = r"(?:ps|\ ?/\ ?s(?:ec(?:ond)?)?|_s(?:ec)?|[ _]per[ _]s(?:ec(?:ond)?)?)"
_RATE = re.compile(rf"{_PREFIX}(?P<unit>b|bits?|bytes?)(?P<time>{_PER_SECOND})(?![a-z])", re.IGNORECASE)
_BITS = re.compile(rf"{_PREFIX}(?P<unit>bits)(?P<time>)(?![a-z]|[ _]per|\ ?/)", re.IGNORECASE)
_PER_PIXEL = re.compile(r"(?<![a-z])(bpp|bits?([ _]per[ _]|/)(pixel|px))(?![a-z])", re.IGNORECASE)


def bitrate_unit(header: str) -> tuple[float, str]:
    """The factor that brings the values to a unit, and that unit: empty for a bitrate that states none."""
    header = unicodedata.normalize("NFKC", header)
    if _PER_PIXEL.search(header):
        return 1, "bit/pixel"
    if found := _RATE.search(header) or _BITS.search(header):
        prefix, unit, time = found.groups()
        # In capitals, KBPS is bits by custom, but KB/S could be either. It then matches only itself.
        if unit == "B" and time.isupper() and time != "PS":
            return 1, found[0]
        is_bytes = unit.lower().startswith("byte") or (unit == "B" and time != "PS")
        prefix = prefix.lower()
        return _KILOBITS[prefix if len(prefix) < 3 else prefix[0]] * (8 if is_bytes else 1), KBPS
    # Letter case tells kB from kb, so a unit in brackets is kept as it was typed.
    if bracketed := re.search(r"[(\[](.+?)[)\]]", header):
        return 1, bracketed[1].strip()
    return 1, "" if "rate" in column_key(header) else label_key(header)
