"""Compile every Triton kernel for real GPUs, with none at hand, and print what the binaries use.

    python scripts/triton_resources.py [--targets sm_89,gfx942] [--bits 8,10] [--unaligned] [--json FILE]

The real launchers run on 1080p planes, against a stand-in for the driver that only names the target. So the
code is what a GPU would get.
"""

import argparse
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import triton
from gpuqa_kernels.cuda import tiling
from triton.backends.compiler import GPUTarget

from gpuqa.cli.console import print_table
from gpuqa.core.outputs import overwriting, write_json
from gpuqa.metrics import BACKENDS
from gpuqa.metrics.listing import OPERATIONS
from gpuqa.operations.verify import Case


class Gpu(NamedTuple):
    """A target, and what a quarter of one of its multiprocessors holds."""

    target: GPUTarget
    registers_for_each_lane: int
    most_warps: int


GPUS = {
    "sm_80": Gpu(GPUTarget("cuda", 80, 32), 512, 16),
    "sm_89": Gpu(GPUTarget("cuda", 89, 32), 512, 12),
    "sm_90": Gpu(GPUTarget("cuda", 90, 32), 512, 16),
    "sm_120": Gpu(GPUTarget("cuda", 120, 32), 512, 12),
    "gfx942": Gpu(GPUTarget("hip", "gfx942", 64), 512, 8),
}
_REGISTER_GRAIN = 8


class Usage(NamedTuple):
    kernel: str
    samples: str
    target: str
    registers: int
    spilled_bytes: int
    occupancy: float
    widest_load_bytes: int


def compiled_kernels(name: str, bits: int, aligned: bool) -> Iterator[Any]:
    """Each binary that the backend launches for planes of this depth."""
    binaries = {}
    run = triton.JITFunction.run

    def compile_only(kernel: Any, *values: Any, **named: Any) -> None:
        binary = run(kernel, *values, **named | {"warmup": True})
        binaries[binary.hash] = binary

    driver = SimpleNamespace(
        get_current_device=lambda: name,
        get_current_stream=lambda device: None,
        get_current_target=lambda: GPUS[name].target,
    )
    triton.runtime.driver.set_active(driver)
    height, width = (1080, 1920) if aligned else (1079, 1919)
    case = Case("flat", height, width, bits, frames=1)
    with (
        mock.patch.object(triton.JITFunction, "run", compile_only),
        mock.patch.object(tiling, "WARP_LANES", GPUS[name].target.warp_size),
    ):
        for kernel in BACKENDS.get("triton").kernels_for(OPERATIONS.values()):
            operation = OPERATIONS[kernel.operations[-1]]
            for options in operation.cases:
                kernel.function(case.frames_for(operation, options, "cpu"))
    yield from binaries.values()


def usage(binary: Any, name: str) -> Usage:
    gpu = GPUS[name]
    registers, spilled, widest = (_nvidia_usage if gpu.target.backend == "cuda" else _amd_usage)(binary)
    warps = gpu.registers_for_each_lane // (triton.cdiv(registers, _REGISTER_GRAIN) * _REGISTER_GRAIN)
    signature = binary.src.signature
    kernel = binary.name.removesuffix("_kernel") + (
        " with halving" if binary.name == "ssim_kernel" and signature["halves"] == "*fp32" else ""
    )
    samples = signature.get("ref", "*").removeprefix("*")
    return Usage(kernel, samples, name, registers, spilled, min(1.0, warps / gpu.most_warps), widest)


def _nvidia_usage(binary: Any) -> tuple[int, int, int]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "kernel.cubin"
        path.write_bytes(binary.asm["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", str(path)]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    loads = re.findall(r"ld\.global\S*?(?:\.v(\d))?\.[bsuf](\d+)", binary.asm["ptx"])
    widest = max((int(count or 1) * int(bits) // 8 for count, bits in loads), default=0)
    return _number("REG:", listing), _number("STACK:", listing) + _number("LOCAL:", listing), widest


def _amd_usage(binary: Any) -> tuple[int, int, int]:
    listing = binary.asm["amdgcn"]
    loads = re.findall(r"(?:global|buffer)_load_[us]?(byte|short|dword)x?(\d?)", listing)
    sizes = [{"byte": 1, "short": 2, "dword": 4}[unit] * int(count or 1) for unit, count in loads]
    return (
        _number(".vgpr_count:", listing),
        _number(".private_segment_fixed_size:", listing),
        max([0, *sizes]),
    )


def _number(label: str, listing: str) -> int:
    return int(re.findall(rf"{re.escape(label)}\s*(\d+)", listing)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--targets", default=",".join(GPUS))
    parser.add_argument("--bits", default="8,10")
    parser.add_argument("--unaligned", action="store_true", help="compile for an odd frame size")
    parser.add_argument("--json", type=Path)
    arguments = parser.parse_args()
    if triton.knobs.runtime.interpret:
        parser.error("unset TRITON_INTERPRET: the interpreter compiles nothing")
    if unknown := set(arguments.targets.split(",")) - set(GPUS):
        parser.error(f"unknown target {unknown.pop()}; choose from {', '.join(GPUS)}")
    rows = sorted(
        {
            usage(binary, name)
            for name in arguments.targets.split(",")
            for bits in arguments.bits.split(",")
            for binary in compiled_kernels(name, int(bits), not arguments.unaligned)
        }
    )
    cells = [[f"{cell:.0%}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    print_table([field.replace("_", " ") for field in Usage._fields], cells, text_columns=3)
    if arguments.json:
        with overwriting():
            write_json(arguments.json, [row._asdict() for row in rows])


if __name__ == "__main__":
    main()
