"""From a kernel's Python source to machine code that needs neither Numba nor the interpreter."""

import functools
import re
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from gpuqa_kernels.cpu.native import filters, lanes, memory, vector
from gpuqa_kernels.cpu.native.simd import Build, Inlined, Job, Raster, Samples
from gpuqa_kernels.cpu.native.target import ENTRY_POINT, LANES, target_machine
from gpuqa_kernels.cpu.native.vector import Vector

# Nothing may raise or allocate, so that the compiled code stands alone.
_OPTIONS = {"error_model": "numpy", "boundscheck": False, "debug": False, "_nrt": False}
_SHORT = Vector(types.int16, 2 * LANES), Vector(types.int32, LANES)
_WIDE = Vector(types.int32, LANES), Vector(types.int64, LANES // 2)
_VARIANTS = {
    "uint8": Samples(types.uint8, *_SHORT),
    "uint10": Samples(types.uint16, *_SHORT),
    "uint16": Samples(types.uint16, *_WIDE),
    "int32": Samples(types.int32, *_WIDE),
    "float32": Samples(types.float32, *_WIDE),
}


_SIMD = ModuleType("simd")
for _part in (types, vector, memory, lanes, filters):
    vars(_SIMD).update({name: value for name, value in vars(_part).items() if not name.startswith("_")})


@functools.cache
def _jitted(part: Inlined) -> Any:
    """The function for Numba, with the real things in place of `simd` and of the parts that it calls."""
    source = part.function
    named = {name: source.__globals__.get(name) for name in source.__code__.co_names}
    used = {name: _jitted(value) for name, value in named.items() if isinstance(value, Inlined)}
    names = source.__globals__ | used | {"simd": _SIMD}
    cells = [cell.cell_contents for cell in source.__closure__ or ()]
    closure = tuple(CellType(_jitted(value) if isinstance(value, Inlined) else value) for value in cells)
    function = FunctionType(source.__code__, names, closure=closure)
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def compile_kernel(build: Build, variant: str) -> bytes:
    return target_machine().emit_object(_with_aligned_stack(optimised_module(build, variant)))


def _with_aligned_stack(module: llvm.ModuleRef) -> llvm.ModuleRef:
    """LLVM spills vectors to a stack that is aligned to only 16 bytes, so most straddle two cache lines."""
    text = re.sub(r"^(define .*) \{$", r'\1 "stackrealign" {', str(module), flags=re.MULTILINE)
    flag = '!llvm.module.flags = !{!1000000}\n!1000000 = !{i32 1, !"override-stack-alignment", i32 64}'
    return llvm.parse_assembly(f"{text}\n{flag}")


def optimised_module(build: Build, variant: str) -> llvm.ModuleRef:
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    samples = _VARIANTS[variant]
    kernel = _jitted(build(samples))
    signature = types.void(types.CPointer(types.int64), types.CPointer(types.float64))
    compiled = numba.cfunc(signature, **_OPTIONS)(_over_frames(kernel, samples.stored))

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
        raise RuntimeError(f"{build.__module__} calls {', '.join(outside)}, which may not be loaded")
    return module


def _over_frames(kernel: Callable[..., None], sample: types.Type) -> Callable[..., None]:
    def entry(call: Any, settings: Any) -> None:
        """`call` is laid out in `launch`."""
        scratch, height, width, top, bottom = call[8], call[9], call[10], call[13], call[14]
        for frame in range(call[11], call[12]):
            ref = Raster(memory.pointer(call[0] + frame * call[1], sample), call[2])
            dist = Raster(memory.pointer(call[3] + frame * call[4], sample), call[5])
            out, others = call[6] + frame * call[7], memory.moved(call, 8 * 15)
            kernel(ref, dist, Job(height, width, top, bottom, out, scratch, settings, frame, others))

    return entry
