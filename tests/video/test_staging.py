"""The CUDA upload path, on a simulated device that does all its work as late as CUDA would allow."""

from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import av
import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from gpuqa import GpuqaError
from gpuqa.video import VideoFormat, default_batch_size
from gpuqa.video.devices.cuda_staging import CudaStager
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading import nvdec


class LateStream:
    def __init__(self, device=None):
        self.work, self.done = [], 0

    def run_until(self, position):
        while self.done < position:
            self.done += 1
            self.work[self.done - 1]()

    def wait_stream(self, other):
        position = len(other.work)
        self.work.append(lambda: other.run_until(position))

    def record_event(self, event):
        event.record(self)
        return event


class LateEvent:
    def __init__(self, blocking=False):
        self.synchronize = lambda: None

    def record(self, stream):
        position = len(stream.work)
        self.synchronize = lambda: stream.run_until(position)


@pytest.fixture
def late_cuda(monkeypatch):
    state = SimpleNamespace(compute=LateStream(), pinned=[], on_device=[])
    state.current = state.compute
    real_empty = torch.empty

    @contextmanager
    def use(stream):
        before, state.current = state.current, stream
        yield
        state.current = before

    def empty(*shape, pin_memory=False, **options):
        (state.pinned if pin_memory else state.on_device).append(shape)
        return real_empty(*shape, **options)

    for name, stand_in in {
        "Stream": LateStream,
        "Event": LateEvent,
        "stream": use,
        "device": nullcontext,
    }.items():
        monkeypatch.setattr(torch.cuda, name, stand_in)
    for name in ("current_stream", "default_stream"):
        monkeypatch.setattr(torch.cuda, name, lambda device=None: state.current)
    monkeypatch.setattr(torch, "empty", empty)
    monkeypatch.setattr(torch.Tensor, "record_stream", lambda tensor, stream: None)
    return state


def pictures(video_format, count):
    generator = np.random.default_rng(0)
    return [
        tuple(
            generator.integers(0, video_format.peak, shape).astype(video_format.dtype)
            for shape in video_format.plane_shapes
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("video_format", [VideoFormat(9, 5), VideoFormat(8, 6, "422", 10)])
@pytest.mark.parametrize("recycle", [False, True])
@pytest.mark.parametrize("eager_copies", [False, True])
def test_buffers_are_reused_only_when_they_are_free(
    late_cuda, monkeypatch, video_format, recycle, eager_copies
):
    """A late copy could read a refilled pinned buffer, and an eager one overwrite unread frames."""
    copy = torch.Tensor.copy_

    def queue_copy(target, source, non_blocking=False):
        assert non_blocking == (late_cuda.current is not late_cuda.compute)
        if non_blocking and not eager_copies:
            late_cuda.current.work.append(lambda: copy(target, source))
        else:
            copy(target, source)

    monkeypatch.setattr(torch.Tensor, "copy_", queue_copy)
    stager, given, seen = (
        CudaStager(video_format, torch.device("cpu"), capacity=2, recycle=recycle),
        pictures(video_format, 20),
        [],
    )
    for first in range(0, 20, 2):
        for planes in given[first : first + 2]:
            stager.add(Frame(0, 0, 0, Picture(planes, video_format)))
        batch = stager.batch(0, 2)
        late_cuda.compute.work.append(
            lambda batch=batch: seen.append([plane.clone() for plane in batch.planes])
        )
        stager.clear()
        # The host runs ahead of the device, by a bounded number of batches.
        assert min(first // 2 + 1, 3) <= first // 2 + 1 - len(seen) <= 4
    late_cuda.compute.run_until(len(late_cuda.compute.work))
    assert (len(late_cuda.pinned), len(late_cuda.on_device)) == (3, 3 if recycle else 10)
    for position, planes in enumerate(given):
        for ours, theirs in zip(seen[position // 2], planes, strict=True):
            np.testing.assert_array_equal(ours[position % 2].numpy(), theirs)


@pytest.mark.parametrize("resident", [0, 1, 3])
def test_frames_from_nvdec_and_from_software_make_the_same_batch(late_cuda, resident):
    video_format = VideoFormat(8, 6, bits=10)
    stager, given = (
        CudaStager(video_format, torch.device("cpu"), capacity=3, recycle=True),
        pictures(video_format, 3),
    )
    for position, planes in enumerate(given):
        planes = tuple(map(torch.from_numpy, planes)) if position < resident else planes
        stager.add(Frame(0, 0, 0, Picture(planes, video_format)))
    for position, plane in enumerate(stager.batch(1, 3).planes):
        np.testing.assert_array_equal(plane.numpy(), [planes[position] for planes in given[1:]])
    assert bool(late_cuda.pinned) == (resident < 3)


def test_batches_land_on_a_fake_cuda_device(late_cuda):
    video_format, device = VideoFormat(9, 5, bits=12), torch.device("cuda", 0)
    with FakeTensorMode(allow_non_fake_inputs=True):
        stager = CudaStager(video_format, device, capacity=4, recycle=True)
        for planes in pictures(video_format, 3):
            stager.add(Frame(0, 0, 0, Picture(planes, video_format)))
        planes = stager.batch(0, 3).planes
    assert [(plane.device, plane.dtype) for plane in planes] == [(device, torch.uint16)] * 3
    assert [plane.shape for plane in planes] == [(3, 5, 9), (3, 3, 5), (3, 3, 5)]


def test_the_batch_fits_the_free_memory(monkeypatch):
    sizes = []
    for free in (24 << 30, 1 << 30, 1 << 20):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device, free=free: (free, 24 << 30))
        sizes.append(default_batch_size(VideoFormat(1920, 1080), "cuda"))
    assert sizes == [16, 4, 1]


@pytest.mark.parametrize(("surface", "bits"), [("nv12", 8), ("p010le", 10), ("p016le", 12), ("p016le", 16)])
def test_nvdec_surfaces_become_planar_low_bits(late_cuda, surface, bits):
    """PyAV exports host frames through the same DLPack code as CUDA ones."""
    video_format = VideoFormat(20, 6, bits=bits)
    (planes,) = pictures(video_format, 1)
    frame = av.VideoFrame(20, 6, surface)
    stored = (planes[0], np.stack(planes[1:], axis=-1))
    for plane, samples in zip(frame.planes, stored, strict=True):
        torch.from_dlpack(plane.__dlpack__()).copy_(torch.from_numpy(samples << (-bits % 8)))
    on_gpu = SimpleNamespace(sw_format=frame.format, width=20, height=6, planes=frame.planes, color_range=0)
    picture = nvdec.Nvdec(torch.device("cuda", 0)).picture(on_gpu, Picture((), video_format))
    assert picture.format == video_format
    for ours, theirs in zip(picture.planes, planes, strict=True):
        np.testing.assert_array_equal(ours.numpy(), theirs)


def test_nvdec_needs_a_gpu():
    with pytest.raises(GpuqaError, match="--nvdec needs an NVIDIA GPU"):
        nvdec.Nvdec(torch.device("cpu"))
