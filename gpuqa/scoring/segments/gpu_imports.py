"""What workers on a GPU need. The fork server loads it once for them all, and starts no GPU."""

import importlib
from contextlib import suppress

with suppress(Exception):  # Whatever fails here fails again in a worker, which knows what to do about it.
    for _name in (
        "torch",
        "gpuqa.operations.verify",
        "gpuqa.video.staging.cuda",
        "gpuqa_kernels.cuda.tiling",
    ):
        importlib.import_module(_name)
    importlib.import_module(
        "triton.runtime.cache"
    ).triton_key()  # It hashes all of Triton, once in a process.
