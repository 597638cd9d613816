"""What a batch's workers need. This imports little, so that they can start loading first."""

from gpuqa.devices import may_have_gpu_driver


def worker_modules(device: str) -> list[str]:
    needs_torch = device != "cpu" and may_have_gpu_driver()
    return [
        *["torch"] * needs_torch,
        "gpuqa.batching.task",
        "gpuqa.video.reading.images",
        "gpuqa_kernels.cpu.native.launch",
    ]
