"""Real worker processes, whose GPUs fail as CUDA's do."""

import pytest

from gpuqa.core.errors import GpuError
from gpuqa.jobs.executor import Failure
from gpuqa.jobs.local import LocalPool
from tests.standins.broken_context import CudaTask


def results_of(pool, tasks):
    with pool:
        return [result for finished in pool.run(tasks) for _, result in finished]


def test_a_worker_with_a_broken_context_is_replaced_and_its_task_runs_again(tmp_path):
    tasks = [CudaTask(breaks_once=tmp_path / "broke" if number == 3 else None) for number in range(40)]
    results = results_of(LocalPool(4, device="cpu"), tasks)
    assert [type(each) for each in results] == [int] * 40 and (tmp_path / "broke").exists()


def test_a_task_that_breaks_every_worker_costs_only_itself():
    results = results_of(
        LocalPool(2, device="cpu"), [CudaTask(breaks_always=number == 5) for number in range(20)]
    )
    (failure,) = [each for each in results if isinstance(each, Failure)]
    assert len(results) == 20 and "illegal memory access" in failure.message


@pytest.fixture
def devices_used(monkeypatch):
    """Runs tasks on a pool with two GPUs, each with room for two workers. The first GPU is full."""
    monkeypatch.setattr("gpuqa.jobs.local.gpu_slots", lambda device: ["cuda:0", "cuda:1"] * 2)

    class Task:
        def run(self, worker):
            device = worker._device
            if device == "cuda:0":
                raise GpuError("CUDA error: out of memory")
            return device

    return lambda jobs, device: results_of(LocalPool(jobs, device=device), [Task() for _ in range(jobs)])


@pytest.mark.parametrize(
    ("jobs", "expected"),
    [(1, ["cuda:1"]), (3, ["cpu", "cuda:1", "cuda:1"]), (4, ["cpu"] * 2 + ["cuda:1"] * 2)],
)
def test_under_auto_workers_leave_a_gpu_that_keeps_failing(devices_used, jobs, expected):
    with pytest.warns(RuntimeWarning, match="in place of cuda:0: CUDA error: out of memory") as warned:
        assert sorted(devices_used(jobs, "auto")) == expected
    assert len(warned) == 1


def test_a_gpu_that_the_user_named_is_not_left(devices_used):
    (failure,) = devices_used(1, "cuda")
    assert failure.message == "CUDA error: out of memory"
