"""The one metric interface, by a metric that needs chroma, earlier frames and the reference's own work."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

import gpuqa
from gpuqa.metrics import Column, Metric, MetricSet
from gpuqa.metrics.interface import Recipe
from gpuqa.operations.interface import Call, Operation
from gpuqa.video import VideoFormat


def means(planes):
    return sum(torch.as_tensor(plane).double().mean((1, 2)) for plane in planes)


@pytest.fixture
def calls(register):
    """Registers two metrics on the same operations. Gives the frames that each operation has seen."""
    seen = {"change": [], "level": [], "facts": []}

    def change(frames):
        seen["change"] += frames.numbers
        return means(frames.ref) - means(frames.earlier[1].ref)

    def level(frames):
        seen["level"] += frames.numbers
        seen["facts"] += [(seconds, frames.colour.transfer) for seconds in frames.seconds]
        return means(frames.dist)

    operations = (
        Operation(name="change", definition=change, reads="ref", with_chroma=True, earlier=2),
        Operation(name="level", definition=level, reads="dist"),
    )

    @dataclass(frozen=True, kw_only=True)
    class Both(Metric):
        def recipe(self, setup, options):
            wanted = [Call(operations[0], (0, 1, 2)), Call(operations[1])]
            return Recipe(self.columns, wanted, lambda sums: {self.name: sum(sums)[:, 0]}, neighbours=2)

    for name in ("one", "two"):
        register(Both(name=name, description="", columns=(Column(name, "", "lower"),), operations=operations))
    return seen


@pytest.mark.parametrize("batch_size", [1, 2, 3, 7])
def test_earlier_frames_cross_batches_and_start_as_zeros(calls, batches, run_set, batch_size):
    ref, dist = batches(VideoFormat(16, 12), 7)
    levels = means(ref.planes).numpy()
    expected = levels - np.r_[0, 0, levels[:-2]] + means(dist.planes[:1]).numpy()
    np.testing.assert_allclose(run_set(["one"], ref, dist, batch_size)["one"], expected)


def test_work_is_shared_by_metrics_and_by_files_and_neighbours_get_only_what_they_must(
    calls, moving_clip, encode
):
    files = [encode(moving_clip, f"{crf}.mp4", f"-crf {crf}") for crf in (20, 35)]
    whole = [
        gpuqa.compare(moving_clip, path, "one", device="cpu").results[0].per_frame["one"] for path in files
    ]
    for seen in calls.values():
        seen.clear()
    part = gpuqa.compare(moving_clip, files, "one,two", start=10, every=20, device="cpu")
    for result, expected in zip(part.results, whole, strict=True):
        np.testing.assert_allclose(result.per_frame["two"], expected[10::20])
    assert calls["change"] == [*range(8, 13), *range(28, 33)]
    assert calls["level"] == [10, 10, 30, 30]


def test_a_file_that_starts_late_scores_beside_others_as_it_does_alone(calls, moving_clip, encode):
    late = encode(moving_clip, "late.mp4", "-vf trim=start_frame=4,setpts=PTS-STARTPTS")
    together, alone = (
        gpuqa.compare(moving_clip, files, "one", offset="auto", device="cpu").results[-1].per_frame["one"]
        for files in ([moving_clip, late], [late])
    )
    np.testing.assert_array_equal(together, alone)


def test_operations_see_each_frame_s_time_and_colour(calls, moving_clip, encode):
    source = encode(
        moving_clip, "pq.mkv", "-vf select='eq(n,0)+eq(n,5)',setparams=color_trc=smpte2084 -c:v ffv1"
    )
    gpuqa.compare(source, source, "one", device="cpu")
    assert calls["facts"] == [(0, 16), (pytest.approx(0.2), 16)]


def test_a_metric_that_is_of_no_kind_is_refused(register):
    register(Metric(name="bare", description="", columns=(Column("bare", "", "lower"),)))
    with pytest.raises(gpuqa.GpuqaError, match="has no recipe"):
        MetricSet(["bare"], VideoFormat(8, 8), device="cpu")
