"""Checks the CPU kernels for the processor that NUMBA_CPU_NAME names, or compiles them for aarch64.

`test_other_processors.py` runs this, and reads the JSON that it prints.
"""

import argparse
import json
import re
from unittest import mock

import llvmlite.binding as llvm
import torch
from gpuqa_kernels.cpu.native import compiler, lanes, launch

from gpuqa.metrics.runtime.selftest import kernel_cases, kernel_fault, plan_checks

AARCH64 = "aarch64-unknown-linux-gnu"
LOADED_EVERYWHERE = {"memcpy", "memmove", "memset"}


def builds_of(trial, depths):
    """The code that the launcher asks for. None of it runs."""
    asked = []
    with mock.patch.object(launch, "native_function", lambda *key: asked.append(key) or (lambda *_: None)):
        for options in trial.option_sets():
            for case in {
                (each.bits, each.dtype): each for each in kernel_cases(trial, options, depths)
            }.values():
                trial.kernel.function(case.frames_for(trial.operations[-1], options, "cpu"))
    return dict.fromkeys(asked)


def fault_on_aarch64(build, variant):
    """Numba writes the code as for a processor with no features, and LLVM goes on from there."""
    machine = llvm.Target.from_triple(AARCH64).create_target_machine("neoverse-n1", opt=3)

    def parse_for_aarch64(text, parse=llvm.parse_assembly):
        module = parse(text)
        module.triple, module.data_layout = AARCH64, str(machine.target_data)
        return module

    with (
        mock.patch.object(compiler, "target_machine", lambda: machine),
        mock.patch.object(compiler, "llvm", mock.Mock(wraps=llvm, parse_assembly=parse_for_aarch64)),
    ):
        module = compiler.optimised_module(build, variant)
    if foreign := [each.name for each in module.functions if each.name.startswith("llvm.x86")]:
        return f"uses {foreign[0]}"  # LLVM would end the process.
    assembly = machine.emit_assembly(module)
    called = set(re.findall(r"\bbl\s+(\S+)", assembly)) - LOADED_EVERYWHERE
    if missing := called - {each.name for each in module.functions if not each.is_declaration}:
        return f"calls {missing.pop()}"
    return None if re.search(r"\b[vq]\d+\b", assembly) else "has no vector code"


def faults_on_aarch64(trials, depths):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    builds = {trial.name: builds_of(trial, depths) for trial in trials}
    faults = {key: fault_on_aarch64(*key) for key in set().union(*builds.values())}
    return {
        name: next(filter(None, map(faults.get, keys)), None) if keys else "has no code"
        for name, keys in builds.items()
    }


def plant_fault_in_avx2(call=lanes.call):
    def with_a_wrong_operand(builder, name, result, *operands, **flags):
        return call(builder, name, result, *(operands[:1] * 2 if "avx2" in name else operands), **flags)

    lanes.call = with_a_wrong_operand


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("job", choices=["check", "aarch64"])
    parser.add_argument("--depths", type=int, nargs="+", default=[8])
    parser.add_argument("--metrics", nargs="+", default=[])
    parser.add_argument("--plant", action="store_true")
    given = parser.parse_args()
    trials, _ = plan_checks([torch.device("cpu")], "numba", given.metrics)
    if given.plant:
        plant_fault_in_avx2()
    if given.job == "check":
        print(json.dumps({trial.name: kernel_fault(trial, given.depths) for trial in trials}))
    else:
        print(json.dumps(faults_on_aarch64(trials, given.depths)))
