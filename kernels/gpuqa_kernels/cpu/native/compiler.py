"""From a kernel's Python source to machine code that needs neither Numba nor the interpreter."""

import importlib
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from gpuqa_kernels.cpu.native.cache import ENTRY_POINT
from gpuqa_kernels.cpu.native.job import OPTIONS, VARIANTS, Job, Picture
from gpuqa_kernels.cpu.native.memory import pointer
from gpuqa_kernels.cpu.native.target import target_machine


def compile_kernel(operation: str, variant: str) -> bytes:
    return target_machine().emit_object(optimised_module(operation, variant))


def optimised_module(operation: str, variant: str) -> llvm.ModuleRef:
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    samples = VARIANTS[variant]
    kernel = importlib.import_module(f"gpuqa_kernels.cpu.{operation}").build(samples)
    signature = types.void(types.CPointer(types.int64), types.CPointer(types.float64))
    compiled = numba.cfunc(signature, **OPTIONS)(_over_frames(kernel, samples.stored))

    # With all else private, LLVM sees that nothing raises, and drops the calls into Python that report it.
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == compiled.native_name:
            symbol.name = ENTRY_POINT
        elif not symbol.is_declaration and not symbol.name.startswith("llvm."):
            symbol.linkage = "internal"
    builder = llvm.create_pass_builder(target_machine(), llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    outside = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if outside:
        raise RuntimeError(f"the {operation} kernel calls {', '.join(outside)}, which may not be loaded")
    return module


def _over_frames(kernel: Callable[..., None], sample: types.Type) -> Callable[..., None]:
    def entry(call: Any, settings: Any) -> None:
        """`call` is laid out in `threads`."""
        scratch, height, width, top, bottom = call[8], call[9], call[10], call[13], call[14]
        for frame in range(call[11], call[12]):
            ref = Picture(pointer(call[0] + frame * call[1], sample), call[2])
            dist = Picture(pointer(call[3] + frame * call[4], sample), call[5])
            out = call[6] + frame * call[7]
            kernel(ref, dist, Job(height, width, top, bottom, out, scratch, settings))

    return entry
