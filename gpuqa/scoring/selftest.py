"""Checking and timing the whole way of a frame, on clips that are made for it."""

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics import calls_per_second, find_metrics
from gpuqa.operations import Case, one_line
from gpuqa.scoring.files import compare
from gpuqa.scoring.results import Result
from gpuqa.video import FrameBatch, VideoFormat, default_batch_size

_CLIP_BYTES, _LEAST_FRAMES, _MOST_FRAMES = 256 << 20, 3, 100
_FPS = 25
# Relative and absolute. The kernels' own checks are finer, and a wrong frame is far beyond it.
_TOLERANCE = 1e-4, 1e-3


def upload_row(gpu: torch.device, video: VideoFormat) -> dict[str, Any]:
    """The rate at which one batch goes from pinned memory to the GPU."""
    row: dict[str, Any] = {"device": str(gpu), "fault": None, "gigabytes_per_second": None}
    try:
        shape = default_batch_size(video, gpu), video.frame_bytes
        with torch.cuda.device(gpu):
            pinned = torch.empty(shape, dtype=torch.uint8, pin_memory=True)
        copy = partial(torch.empty_like(pinned, device=gpu).copy_, pinned, non_blocking=True)
        return row | {"gigabytes_per_second": pinned.nbytes * calls_per_second(copy, gpu) / 1e9}
    except RuntimeError as error:
        return row | {"fault": one_line(error)}


def end_to_end_rows(
    gpus: Sequence[torch.device], video: VideoFormat, metrics: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """`compare` on Y4M and on H.264, on the CPU and then on each GPU, which must give the CPU's scores."""
    from gpuqa.video import write_video  # It needs PyAV, which `upload_row` does not.

    with tempfile.TemporaryDirectory(prefix="gpuqa-selftest-") as folder:
        y4m, h264 = Path(folder) / "clip.y4m", Path(folder) / "clip.mp4"
        frames = min(max(_CLIP_BYTES // video.frame_bytes, _LEAST_FRAMES), _MOST_FRAMES)
        if not all(
            metric.operations for metric in find_metrics(metrics)
        ):  # These can take seconds for a frame.
            frames = _LEAST_FRAMES
        write_video(y4m, _panning(video, frames), _FPS)
        _encode(h264, video, frames)
        for kind, path in (("y4m", y4m), ("h264", h264)):
            decoders = [False, True] if path is h264 and not torch.version.hip else [False]
            expected = None
            for device, nvdec in [
                (torch.device("cpu"), False),
                *((gpu, decoder) for gpu in gpus for decoder in decoders),
            ]:
                row = {"device": str(device), "input": kind, "nvdec": nvdec, "metrics": list(metrics)}
                row |= {"fault": None, "frames_per_second": None, "notes": []}
                # Each frame meets the next, so one file serves as both.
                score = partial(
                    compare, path, path, metrics, device=device, nvdec=nvdec, offset=1, shortest=True
                )
                try:
                    found, rate = _timed(score, device)
                except (GpuqaError, RuntimeError) as error:
                    if expected is None:
                        raise
                    yield row | {"fault": one_line(error)}
                    continue
                expected = expected or found
                added = (Message.of(note) for note in found.notes if note not in expected.notes)
                notes = [note.with_path(str(path), path.name) for note in added]
                row |= {"fault": _difference(found, expected), "notes": notes}
                fell_back = nvdec and found.decoded_on != "nvdec"  # The rate is then that of another decoder.
                yield row | {"frames_per_second": None if fell_back else rate}


def _timed(score: partial[Any], device: torch.device) -> tuple[Result, float]:
    results: list[Result] = []
    calls = calls_per_second(lambda: results.extend(score().results), device)
    return results[-1], calls * results[-1].frames


def _difference(found: Result, expected: Result) -> str | None:
    for column, on_cpu in expected.per_frame.items():
        scores = found.per_frame[column]
        if len(scores) != len(on_cpu):
            return f"scored {len(scores)} frames where the CPU scores {len(on_cpu)}"
        for at in np.flatnonzero(~np.isclose(scores, on_cpu, *_TOLERANCE))[:1]:
            return f"gave {column} {scores[at]:.6g} for frame {at}, where the CPU gives {on_cpu[at]:.6g}"
    return None


def _panning(video: VideoFormat, frames: int) -> Iterator[FrameBatch]:
    """Ever faster, so that no two pairs of frames have the same scores."""
    picture = Case("banded", video.height, video.width, frames=1).pictures("cpu")[0].numpy()
    for number in range(frames):
        luma = np.roll(picture, number * (number + 1) // 2, axis=2)
        yield FrameBatch((luma, luma[:, ::2, ::2], 255 - luma[:, ::2, ::2]), video)


def _encode(path: Path, video: VideoFormat, frames: int) -> None:
    import av

    from gpuqa.video import to_av_frames

    with av.open(f"file:{path}", "w") as container:
        options = {"preset": "superfast", "crf": "28"}
        stream = container.add_stream("libx264", _FPS, options, width=video.width, height=video.height)
        for number, batch in enumerate(_panning(video, frames)):
            (frame,) = to_av_frames(batch)
            frame.pts = number
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
