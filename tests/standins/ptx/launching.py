"""Makes `kernel[grid](...)` compile for a real GPU, and then run the PTX here."""

import functools
from types import SimpleNamespace

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget

from tests.standins.ptx.grid import Kernel

_SCALARS = {
    "fp32": "f4",
    "fp64": "f8",
    "i1": "u1",
    "u1": "u1",
    "i32": "i4",
    "i64": "i8",
    "u32": "u4",
    "u64": "u8",
}
_compile = functools.partial(triton.JITFunction.run, warmup=True)
_kernel = functools.cache(Kernel)


def use_target(monkeypatch, capability=89):
    driver = SimpleNamespace(
        get_current_device=lambda: f"sm_{capability}",  # Triton keeps its binaries by device.
        get_current_stream=lambda device: None,
        get_current_target=lambda: GPUTarget("cuda", capability, 32),
    )
    monkeypatch.setattr(triton.runtime.driver, "_active", driver)


def run_ptx(jitted, *values, grid, warmup=False, edit=lambda ptx: ptx, error_seed=None, **named):
    """In place of `JITFunction.run`. Gives the tensors that the kernel wrote to."""
    binary = _compile(jitted, *values, grid=grid, **named)
    given = dict(zip(jitted.arg_names, values, strict=False)) | named
    passed = [pair for name, kind in binary.src.signature.items() for pair in _flat(kind, given.get(name))]
    tensors = [value for _, value in passed if torch.is_tensor(value)]
    arguments = [
        np.array([value.data_ptr()]) if torch.is_tensor(value) else np.array([value], _SCALARS[kind])
        for kind, value in passed
    ]
    written = _kernel(edit(binary.asm["ptx"]), error_seed).launch(
        arguments, [*map(_span, tensors)], grid, 32 * binary.metadata.num_warps, binary.metadata.shared
    )
    return [tensor for tensor in tensors if _span(tensor) in written]


def _flat(kind, value):
    if isinstance(kind, tuple):
        return [pair for each in zip(kind, value, strict=True) for pair in _flat(*each)]
    return [] if kind == "constexpr" else [(kind, value)]


def _span(tensor):
    """From its first element to its last, which is stricter than its storage."""
    last = sum((size - 1) * stride for size, stride in zip(tensor.shape, tensor.stride(), strict=True))
    return tensor.data_ptr(), (last + 1) * tensor.element_size() if tensor.numel() else 0
