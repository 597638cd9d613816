"""Plug-ins can do all that built-in metrics can, through the names that `gpuqa.metrics` exports."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import torch

import gpuqa
from gpuqa import metrics
from gpuqa.metrics import (
    Call,
    Column,
    Link,
    Metric,
    Operation,
    Option,
    PlaneMetric,
    Recipe,
    StreamMetric,
    to_float,
)

declared = partial(dict, name="mine", description="", columns=(Column("mine", "", "lower"),))


@pytest.fixture(scope="module")
def orange(encode):
    """One colour, in RGB and under two matrices."""
    source = "color=0xC86432:s=64x48:r=30:d=0.1,format=rgb24"
    filters = [
        "format=gbrp",
        *(
            f"scale=out_color_matrix={name},format=yuv420p,setparams=colorspace={name}"
            for name in ("bt709", "smpte170m")
        ),
    ]
    return [encode(source, "orange.mkv", f"-vf {chain} -c:v ffv1", before="-f lavfi") for chain in filters]


@pytest.mark.parametrize(("reference", "distorted"), [(0, 0), (0, 1), (1, 0), (1, 2), (2, 1)])
def test_a_metric_of_rgb_gets_each_file_by_its_own_matrix(register, orange, reference, distorted):
    columns = tuple(Column(f"{side}_{channel}", "", "zero") for side in ("ref", "dist") for channel in "rgb")

    def means(ref, dist, plane):
        return to_float(torch.cat([ref, dist], 1)).mean((2, 3))

    register(PlaneMetric(**declared(columns=columns), measure=means, picture="rgb"))
    summary = gpuqa.compare(orange[reference], orange[distorted], "mine,psnr").results[0].summary
    assert [summary[column.name]["mean"] for column in columns] == pytest.approx([200, 100, 50] * 2, abs=2.5)


def test_a_metric_of_rgb_works_on_tensors(register):
    register(
        PlaneMetric(**declared(), measure=lambda ref, dist, plane: dist[:, 0].mean((1, 2)), picture="rgb")
    )
    picture = torch.arange(6.0).view(2, 3, 1, 1).expand(2, 3, 4, 4)
    assert metrics.score("mine", picture, picture, data_range=9).tolist() == [0, 3]


def test_weights_are_opened_once_and_closed(register, orange):
    events = []

    @contextmanager
    def weights(options, device):
        events.append(("open", options["gain"], device))
        yield options["gain"]
        events.append("close")

    def measure(ref, dist, plane):
        return torch.full((len(ref),), plane.resource * plane.fps)

    register(PlaneMetric(**declared(), measure=measure, open=weights, options={"gain": Option(1, "", int)}))
    found = gpuqa.compare(orange[1], orange[1:], "mine", metric_options={"mine": {"gain": "2"}}, device="cpu")
    assert [result.summary["mine_v"]["mean"] for result in found.results] == [60, 60]
    assert events == [("open", 2, "cpu"), "close"]


def test_a_metric_can_do_without_a_reference(register, orange):
    def level(ref, dist, plane):
        return to_float(dist).mean((1, 2))

    register(PlaneMetric(**declared(), measure=level, needs_reference=False, planes=("y",)))
    luma = 16 + 219 / 255 * (0.2126 * 200 + 0.7152 * 100 + 0.0722 * 50)
    assert gpuqa.compare(orange[1], metrics="mine").results[0].summary["mine_y"]["mean"] == pytest.approx(
        luma, abs=1.5
    )


def test_a_stream_is_told_of_the_video_and_can_pool_it(register, orange):
    class Clock:
        frames = 0

        def start(self, setup, device):
            self.fps, self.notes = setup.fps, [f"{device} sees {setup.format.pix_fmt}"]

        def update(self, ref, dist):
            self.frames += len(ref)

        def finish(self):
            return {"mine": np.arange(self.frames) / float(self.fps)}

        def pooled(self, scored):
            return {"mine": float(scored.sum() / self.fps)}

        def close(self):
            pass

    column = Column("mine", "s", "lower", has_global=True)
    register(StreamMetric(**declared(columns=(column,)), open=lambda *_: Clock(), picture="rgb"))
    (result,) = gpuqa.compare(*orange[1:], "mine", device="cpu").results
    assert (result.summary["mine"]["global"], result.notes[-1], result.note_codes[-1]) == (
        0.1,
        "cpu sees yuv444p",
        "other",
    )


def test_an_operation_can_bring_its_own_kernel_and_see_earlier_frames(register, moving_clip):
    def change(frames):
        return (frames.dist[0].long() - frames.earlier[0].dist[0].long()).sum((1, 2))

    def quick(frames):
        return frames.dist[0].sum((1, 2), int) - frames.earlier[0].dist[0].sum((1, 2), int)

    operation = Operation(name="change", definition=change, kernels=(Link("numba", quick),), earlier=1)

    class Change(Metric):
        def recipe(self, setup, options):
            return Recipe(self.columns, [Call(operation)], lambda sums: {"mine": sums[0][:, 0]}, neighbours=1)

    register(Change(**declared(), operations=(operation,), needs_reference=False))
    fast, plain = (
        gpuqa.compare(moving_clip, None, "mine", device="cpu", backend=name) for name in ("auto", "torch")
    )
    assert (fast.backends, plain.backends) == ({"mine": "numba"}, {"mine": "torch"})
    assert fast.results[0].per_frame["mine"].tolist() == plain.results[0].per_frame["mine"].tolist()


def test_stored_scores_expire_with_the_files_that_a_metric_lists(register, orange, tmp_path):
    weights = tmp_path / "gain"
    options = {"folder": Option("", "")}

    def measure(ref, dist, plane):
        return torch.zeros(len(ref))

    register(
        PlaneMetric(
            **declared(), measure=measure, options=options, files=lambda given: [f"{given['folder']}/gain"]
        )
    )
    how = {
        "out": tmp_path / "out",
        "metrics": "mine",
        "metric_options": {"mine": {"folder": str(tmp_path)}},
        "jobs": 1,
    }
    reused = []
    for content in ("1", "1", "2"):
        weights.write_text(content)
        reused.append(gpuqa.batch([orange[1:]], **how).reused)
    assert reused == [0, 1, 0]
