"""What 0.1.0 offered still works: its names, arguments, flags, keys and plug-ins."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

import gpuqa
from gpuqa.metrics import BACKENDS, METRICS, Backend, Column, Kernel, Plane, PlaneMetric

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "0.1.0" / "surface.json").read_text())
# The defaults that changed. The changelog has their upgrade steps.
RELEASED["names"]["gpuqa.video.PairingOptions"][6] = "*offset=None"
for flags in RELEASED["flags"].values():
    flags |= {"--offset": "None"} if "--offset" in flags else {}
RELEASED["flags"]["bdrate"]["--method"] = "pchip"
surface = runpy.run_path(str(HERE / "surface.py"))


def takes_all(now, before):
    """Whether every call that `before` allowed means the same `now`."""
    if before is None:
        return True
    now = [
        each.partition("=")[0] if each.partition("=")[0] in before else each for each in now
    ]  # Now optional.
    positional = [each for each in before if not each.startswith("*")]
    added = [each for each in now if each not in before]
    kept = now[: len(positional)] == positional and set(before) <= set(now)
    return kept and all("=" in each or each.startswith("**") for each in added)


def test_the_check_of_signatures_can_fail():
    assert takes_all(["a", "b=1", "*c=2"], ["a", "b=1"])
    for now in (["b=1", "a"], ["a", "b=2"], ["a", "b=1", "c"], ["a"], ["a", "*b=1"]):
        assert not takes_all(now, ["a", "b=1"])


def test_names_and_their_arguments():
    now = surface["names"]()
    assert [name for name in RELEASED["names"] if name not in now] == []
    assert [name for name, before in RELEASED["names"].items() if not takes_all(now[name], before)] == []


def test_commands_with_their_flags_and_defaults():
    now = surface["flags"]()
    for command, flags in RELEASED["flags"].items():
        assert {flag: now[command].get(flag) for flag in flags} == flags


@pytest.mark.parametrize(
    ("part", "find"), [("keys", "experiment_keys"), ("groups", "plugin_groups"), ("columns", "columns")]
)
def test_experiment_keys_plugin_groups_and_columns(part, find):
    now = surface[find]()
    for name, before in RELEASED[part].items():
        assert [each for each in before if each not in now[name]] == []


@pytest.fixture
def register(monkeypatch):
    for registry in (METRICS, BACKENDS):
        monkeypatch.setattr(registry, "_items", dict(registry._items))
    return lambda item: (BACKENDS if isinstance(item, Backend) else METRICS).register(item)


def test_the_plugin_that_came_with_it(register, tmp_path):
    plugin = runpy.run_path(str(HERE / "0.1.0" / "plugin.py"))
    for name in ("CHANGED", "FLICKER", "NUMPY"):
        register(plugin[name])
    ref = np.full((3, 16, 16), 100, np.uint8)
    dist = ref.copy()
    dist[1, :4], dist[2, :8] = 108, 101
    ref.tofile(tmp_path / "ref.gray")
    dist.tofile(tmp_path / "dist.gray")
    options = {
        "size": "16x16",
        "backend": "numpy",
        "metric_options": {"changed": {"tolerance": 2}},
        "start": 1,
    }
    scored = gpuqa.compare(tmp_path / "ref.gray", tmp_path / "dist.gray", "changed,flicker,psnr", **options)
    assert scored.backends == {"changed": "torch", "flicker": "torch", "psnr": "numpy"}
    found = [scored.results[0].per_frame[name].tolist() for name in ("changed_y", "flicker", "mse_y")]
    assert found == [[25, 0], [2, 1.5], [16, 0.5]]


def test_a_plugin_can_build_on_a_built_in_operation_and_kernel(register):
    psnr, ours = METRICS.get("psnr"), BACKENDS.get("numba").kernels
    register(
        PlaneMetric(
            name="rmse",
            description="",
            columns=(Column("rmse", "levels", "lower"),),
            operation=psnr.operation,
            measure=psnr.measure,
            finish=lambda sums, plane: [(sums[:, 0] / plane.samples).sqrt()],
        )
    )
    (kernel,) = (each for each in ours if each.operations == ("differences",))
    wrapped = Kernel(("differences",), lambda ref, dist, plane: kernel.run(ref, dist, plane))
    register(Backend(name="wrapped", description="", kernels=(wrapped,)))
    black = torch.zeros(2, 8, 8, dtype=torch.uint8)
    assert gpuqa.metrics.score("rmse", black, black + 3, backend="wrapped").tolist() == [3, 3]
    assert psnr.measure(black, black + 3, Plane(8, 8, 255))[0].tolist() == [576, -192, 192, 3, 3]
