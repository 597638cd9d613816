"""The processor that kernels are compiled for."""

import functools
import os

import llvmlite.binding as llvm


@functools.cache
def processor() -> tuple[str, str]:
    """LLVM's name for this processor, and its features. Numba's own variables override them."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    return llvm.get_host_cpu_name(), features


def has_feature(name: str) -> bool:
    return f"+{name}" in processor()[1].split(",")


ENTRY_POINT = "gpuqa_kernel"
LANES = 16 if has_feature("avx512bw") else 8
"""32-bit values in a register, or in two on processors with 128-bit registers."""


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    name, features = processor()
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)
