"""From libvmaf's options and the encode's format to what the operation needs. The rules are libvmaf's."""

from typing import Any

import numpy as np
from gpuqa_kernels.vmaf.cambi import MASK_SIDE, MOST_WINDOW, STEPS, Settings

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.interface import Setup
from gpuqa.operations import Options

DEFAULTS: dict[str, Any] = {
    "enc_width": 0,
    "enc_height": 0,
    "enc_bitdepth": 0,
    "window_size": 65,  # At 3840x2160, where it is about one degree.
    "topk": 0.6,
    "tvi_threshold": 0.019,
    "cambi_vis_lum_threshold": 0.0,
    "eotf": "bt1886",
    "cambi_high_res_speedup": 0,
    "cambi_max_val": 1000.0,
}
_LEAST_LONG_SIDE, _LEAST_SHORT_SIDE = 216, 32
_HALVED_FROM = {1080: 1920 * 1080, 1440: 2560 * 1440, 2160: 3840 * 2160}
_BLACK, _WHITE, _PEAK = 64, 940, 1023


def _bt1886(signal: np.ndarray) -> np.ndarray:
    """On a display of 0.01 to 300 cd/m²."""
    black, white = 0.01 ** (1 / 2.4), 300 ** (1 / 2.4)
    return (black + signal * (white - black)) ** 2.4


def _pq(signal: np.ndarray) -> np.ndarray:
    """SMPTE ST 2084."""
    power = signal ** (1 / 78.84375)
    return 10000 * ((power - 0.8359375).clip(0) / (18.8515625 - 18.6875 * power)) ** (1 / 0.1593017578125)


EOTFS = {"bt1886": _bt1886, "pq": _pq}


def encode_settings(name: str, setup: Setup, options: Options) -> tuple[dict[str, int], list[Message]]:
    """Where the encode differs from the frames that are scored, as libvmaf's options; and a note on that."""
    scored, encoded = setup.format, setup.encoded or setup.format
    if (options["enc_width"] is None) != (options["enc_height"] is None):
        raise GpuqaError(f"{name}: enc_width and enc_height go together; give both, or neither")
    width, height = options["enc_width"] or encoded.width, options["enc_height"] or encoded.height
    bits, settings, facts = options["enc_bitdepth"] or encoded.bits, dict[str, int](), []
    if (width, height) != (scored.width, scored.height) and width <= scored.width and height <= scored.height:
        settings |= {"enc_width": width, "enc_height": height}
        facts.append(f"{width}x{height}")
    if bits != scored.bits:
        settings |= {"enc_bitdepth": bits}
        facts.append(f"{bits}-bit")
    note = "{metric}: banding is measured for an encode that is {encode}"
    return settings, [
        Message("banding_of_encode", None, note, metric=name, encode=" and ".join(facts))
    ] * bool(settings)


def cambi_settings(given: Options, width: int, height: int, bits: int, name: str = "cambi") -> Settings:
    scaled = 0 < given["enc_width"] <= width and 0 < given["enc_height"] <= height
    if scaled:
        width, height = int(given["enc_width"]), int(given["enc_height"])
    if max(width, height) < _LEAST_LONG_SIDE or min(width, height) < _LEAST_SHORT_SIDE:
        raise GpuqaError(
            f"{name} needs an encode of at least {_LEAST_LONG_SIDE}x{_LEAST_SHORT_SIDE} to measure banding, "
            f"not {width}x{height}; leave it out, or use larger video"
        )
    halved = width * height >= _HALVED_FROM.get(given["cambi_high_res_speedup"], np.inf)
    window = int(given["window_size"]) * (width + height) // (3840 + 2160)
    window = ((window + 1) // 2 if halved else window) | 1
    if window > MOST_WINDOW:
        raise GpuqaError(
            Message(
                "too_large",
                None,
                "{metric} cannot measure banding at {width}x{height}; give a smaller --scale",
                metric=name,
                width=width,
                height=height,
            )
        )
    blocks = (width // 64) * (height // 64)
    most_textured = (MASK_SIDE**2 + 3 * (max(blocks - 1, 0).bit_length() - 11) - 1) // 2
    return Settings(
        size=(width, height) if scaled else None,
        dithered=(given["enc_bitdepth"] or bits) < 10,
        least_flat=most_textured + 1,
        halved=halved,
        window=window,
        visible=_visible_levels(given["eotf"], given["tvi_threshold"], given["cambi_vis_lum_threshold"]),
        share=given["topk"],
    )


def _visible_levels(eotf: str, least_contrast: float, least_luminance: float) -> tuple[tuple[int, int], ...]:
    """A step shows from where it is bright enough until its Weber contrast gets too small."""
    luminance = EOTFS[eotf](np.linspace(0, 1, _WHITE - _BLACK + 1))
    dark = int((luminance < least_luminance).sum())
    spans = []
    for step in range(1, STEPS + 1):
        shows = luminance[step:] - luminance[:-step] > least_contrast * luminance[:-step]
        highest = _PEAK if shows.all() else _BLACK + int(shows.argmin()) - 1 if shows[0] else 0
        # libvmaf compares a level that it has raised by STEPS.
        spans.append((_BLACK + dark + 1 - step - STEPS if dark else 0, highest))
    return tuple(spans)
