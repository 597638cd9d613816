"""`selftest` must reach every branch of the launchers, and every binary, that real videos do."""

import itertools
import pkgutil
import sys
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import gpuqa_kernels
import pytest
import torch
from gpuqa_kernels.frames import Frames

from gpuqa import GpuqaError
from gpuqa.metrics import METRICS
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.listing import OPERATIONS
from gpuqa.metrics.runtime import selftest
from gpuqa.metrics.runtime.plan import plan_metrics
from gpuqa.operations.verify import Case
from gpuqa.video import FrameBatch, VideoFormat, default_batch_size, sample_dtype
from gpuqa.video.colour import UNTAGGED, Colour
from gpuqa.video.conversion.converter import Conversion, Converter

triton = pytest.importorskip("triton")

from tests.standins.ptx.launching import use_target  # noqa: E402

SIZES = (352, 288), (854, 480), (1280, 720), (1920, 1080), (3840, 2160)
SSIM = [
    kernel for kernel in selftest.TRITON.kernels_for(OPERATIONS.values()) if kernel.operations == ("ssim",)
]
LAUNCHERS = str(Path(gpuqa_kernels.__file__).with_name("cuda"))


@pytest.fixture
def tracing(monkeypatch):
    """Collects the launchers' bytecode that runs, and what Triton would compile. Nothing is launched."""
    use_target(monkeypatch)

    @contextmanager
    def trace():
        def launch(jitted, *values, grid, warmup, **named):
            *_, bind = jitted.device_caches["sm_89"]
            reached.add(f"{jitted.__name__} for {bind(*values, **named)[1]}")

        def follow(frame, event, _):
            if not frame.f_code.co_filename.startswith(LAUNCHERS):
                return None
            frame.f_trace_opcodes = True
            reached.add(f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno} at {frame.f_lasti}")
            return follow

        reached, before = set(), sys.gettrace()
        monkeypatch.setattr(triton.JITFunction, "run", launch)
        sys.settrace(follow)
        try:
            yield reached
        finally:
            sys.settrace(before)

    return trace


def real_frames(operation):
    """What any metric asks of the operation, on a batch of each usual format. The planes hold no data."""
    for metric in (each for each in METRICS if operation in each.operations):
        for video in (VideoFormat(*size, bits=bits) for size in SIZES for bits in (8, 10)):
            try:
                plan = plan_metrics([metric.name], Setup(video, fps=Fraction(30)), {})
            except GpuqaError:  # Too small, or the wrong kind of video.
                continue
            for call in (each for each in plan.pictures[0].calls if each.operation is operation):
                shapes = ((default_batch_size(video, "mps"), *video.plane_shapes[at]) for at in call.planes)
                planes = [torch.empty(shape, dtype=sample_dtype(video), device="meta") for shape in shapes]
                earlier = [Frames(planes, planes, video.peak)] * operation.earlier_frames(call.options)
                yield Frames(planes, planes, video.peak, call.options, earlier=earlier, colour=UNTAGGED)


def converted_frames(operation):
    """What ladder rungs, deeper encodes and RGB sources ask of a conversion."""
    asked = []

    class Recording(Converter):
        def _run(self, called, planes, bits, options):
            frames = Frames(planes, planes, 2**bits - 1, options)
            asked.extend([frames] * (called is operation))
            return called.function(frames)

    stored = [VideoFormat(*size, bits=bits) for size in SIZES[1:] for bits in (8, 10)]
    for video in [*stored, VideoFormat(1920, 1080, "444", full_range=True)]:
        planes = tuple(
            torch.empty((4, *shape), dtype=sample_dtype(video), device="meta") for shape in video.plane_shapes
        )
        for bits, is_full, rgb in itertools.product(range(video.bits, 11, 2), (False, True), (False, True)):
            conversion = Conversion(VideoFormat(1920, 1080, bits=bits, full_range=is_full), "bt709", rgb=rgb)
            Recording(conversion).batch(FrameBatch(planes, video, Colour(rgb=video.chroma == "444")))
    return asked


def layout_only(case, device):
    padded = (
        (case.frames, case.height + extra, case.width + extra) for extra in (case.padding, 2 * case.padding)
    )
    planes = (torch.empty(shape, dtype=getattr(torch, case.dtype), device="meta") for shape in padded)
    return tuple(plane[:, : case.height, : case.width] for plane in planes)


def unreached(trial, tracing):
    operation = trial.operations[-1]
    asked = converted_frames(operation) if operation.gives_plane else real_frames(operation)
    real = {repr((each.ref, each.options)): each for each in asked}.values()
    tested = [
        case.frames_for(operation, options, "meta")
        for options in trial.option_sets()
        for case in {
            replace(each, content="flat") for each in selftest.kernel_cases(trial, options, depths=(8, 10))
        }
    ]
    pkgutil.resolve_name(trial.kernel.function.target)  # Or its import would count as reached.
    reached = []
    for runs in (real, tested):
        with tracing() as found:
            for frames in runs:
                trial.kernel.function(frames)
        reached.append(found)
    assert any(" for " in each for each in reached[0])
    return sorted(reached[0] - reached[1])


@pytest.fixture(autouse=True)
def pictures_hold_no_data(monkeypatch):
    monkeypatch.setattr(Case, "pictures", layout_only)


def test_selftest_reaches_all_that_real_sizes_do(triton_trial, tracing):
    assert unreached(triton_trial, tracing) == []


@pytest.mark.parametrize("triton_trial", SSIM, ids=["ssim"], indirect=True)
def test_without_a_real_height_it_would_miss_ssim_s_tall_bands(triton_trial, tracing, monkeypatch):
    monkeypatch.setattr(selftest, "_REAL_HEIGHT", 0)
    assert {each.partition(":")[0] for each in unreached(triton_trial, tracing)} == {"ssim.py"}
