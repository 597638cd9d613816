"""Pushing frames through the cvvdp package, which would rather pull them from a clip of known length."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pycvvdp
import torch
from gpuqa_kernels.perceptual.primaries import Primaries, of_both, to_xyz
from pycvvdp.cvvdp_metric import cvvdp_frame_buffers
from pycvvdp.video_source import video_source_dm

from gpuqa.core import GpuqaError
from gpuqa.metrics.builtin.light import rgb_signal
from gpuqa.video import FrameBatch, VideoFormat

_CHANNELS, _TEMPORAL_CHANNELS, _COLOUR_SPACE = 4, 2, "DKLd65"
_PEAKS_WHEN_MIXED = {"sRGB": 203, "HLG": 1000}  # In cd/m2: the usual levels for converting to PQ.
# The package shows all SDR by sRGB's curve.
_EOTFS = {"pq": "PQ", "hlg": "HLG", "bt1886": "sRGB", "srgb": "sRGB"}


class _NewestPair(video_source_dm):
    """Answers for any frame with the pair in hand."""

    def __init__(self, displays: Sequence[Any], video: VideoFormat, fps: float) -> None:
        """`displays` show the reference and the distorted video."""
        super().__init__(displays[0])
        self._displays = displays
        self._video, self._fps, self.length = video, fps, 1
        self.pair: list[torch.Tensor] = []

    def get_video_size(self) -> tuple[int, int, int]:
        return self._video.height, self._video.width, self.length

    def get_frames_per_second(self) -> float:
        return self._fps

    def get_reference_frame(self, frame: int, device: torch.device, colorspace: str) -> torch.Tensor:
        return self._displays[0].source_2_target_colorspace(self.pair[0], colorspace)

    def get_test_frame(self, frame: int, device: torch.device, colorspace: str) -> torch.Tensor:
        return self._displays[1].source_2_target_colorspace(self.pair[1], colorspace)


class CvvdpStream:
    """Holds a quarter of a second of frames, for the temporal filters, and a few numbers for each frame."""

    backend = "cvvdp"

    def __init__(
        self, video: VideoFormat, to_rgb: Mapping[str, Any], light: Mapping[str, Any], display: str,
        fps: float, settings: Mapping[str, Any],
    ) -> None:  # fmt: skip
        self._video, self._to_rgb, self._display = video, to_rgb, display
        transfers = of_both(light, "transfer")
        sides = zip(transfers, of_both(light, "primaries"), strict=True)
        is_mixed = _EOTFS[transfers[0]] != _EOTFS[transfers[1]]
        self._source = _NewestPair([_photometry(display, *side, is_mixed) for side in sides], video, fps)
        self._buffers, self._errors = cvvdp_frame_buffers(), list[np.ndarray]()
        shown = {"transfer": _EOTFS[light["transfer"]].lower(), "display": display, "fps": round(fps, 3)}
        self.settings = {**settings, **light, **shown}

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None:
        try:
            for at in range(len(ref)):
                signals = (
                    rgb_signal(side[at : at + 1].planes, self._to_rgb, self._video.peak)
                    for side in (ref, dist)
                )
                self._source.pair = [signal.clamp_(0, 1).float()[:, :, None] for signal in signals]
                self._add_pair(ref.device)
        except torch.OutOfMemoryError:  # A smaller batch would need as much, and the filters have moved on.
            raise GpuqaError(
                f"{ref.device} has too little memory for cvvdp; use --scale, or --device cpu"
            ) from None

    def _add_pair(self, device: torch.device) -> None:
        source = self._source
        if not self._errors:
            self._model = model = pycvvdp.cvvdp(
                self._display, source.dm_photometry, quiet=True, device=device
            )
            self._as_still = float(model.predict_video_source(source)[0])  # This also builds its pyramid.
            model.F = model.get_temporal_filters(source.get_frames_per_second())[0]
            model.filter_len, source.length = len(model.F[0]), 2
        model = self._model
        channels = model.read_block_of_frames(
            source, _CHANNELS, self._buffers, 1, _COLOUR_SPACE, len(self._errors), 1
        )
        errors, _ = model.process_block_of_frames(
            channels, source.get_video_size(), _TEMPORAL_CHANNELS, model.lpyr, False
        )
        self._errors.append(errors[0, :, 0].cpu().numpy().copy())

    def finish(self) -> dict[str, np.ndarray]:
        """Each frame's value is that of a clip in which all frames had its error."""
        return {"cvvdp": np.array([self._pooled(errors[None]) for errors in self._errors])}

    def pooled(self, scored: np.ndarray) -> dict[str, float]:
        return {"cvvdp": self._pooled(np.array(self._errors)[scored])}

    def _pooled(self, errors: np.ndarray) -> float:
        """Of `[frames, channel, band]`. Alone, a frame would be taken for a still, so it is given twice."""
        if len(self._errors) == 1:
            return self._as_still
        clip = torch.tensor(
            errors.repeat(math.ceil(2 / len(errors)), 0), dtype=torch.float32, device=self._model.device
        )
        return float(self._model.do_pooling_and_jods(clip.transpose(0, 1)[None]))

    def close(self) -> None:
        self._buffers, self._source.pair = None, []


def _photometry(display: str, transfer: str, primaries: Primaries, is_mixed: bool) -> Any:
    """The named display, set to show this video, whatever it would take by default."""
    try:
        photometry = pycvvdp.vvdp_display_photometry.load(display, [])
    except pycvvdp.vq_exception:
        raise GpuqaError(
            f"cvvdp has no display {display!r}; give one from its display_models.json, such as standard_fhd"
        ) from None
    photometry.EOTF = _EOTFS[transfer]
    if is_mixed:
        photometry.Y_peak = min(photometry.Y_peak, _PEAKS_WHEN_MIXED.get(photometry.EOTF, math.inf))
    if primaries in ("bt709", "bt2020"):  # The package's own rounding of these.
        own = pycvvdp.vvdp_display_photo_eotf(
            1, source_colorspace="sRGB" if primaries == "bt709" else "BT.2020-PQ"
        )
        photometry.rgb2xyz_list = own.rgb2xyz_list
    else:
        photometry.rgb2xyz_list = to_xyz(primaries).tolist()
    return photometry
