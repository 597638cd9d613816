"""A grid of threads, and the way that they take through a program."""

import math

import numpy as np

from tests.standins.ptx.memory import GARBAGE, GlobalMemory, PrivateMemory
from tests.standins.ptx.parsing import PtxError, parse
from tests.standins.ptx.steps import COLLECTIVE, make_step, reader


class Grid:
    """The state of a launch. A register that is the same in all threads is an array of one value."""

    def __init__(self, program, arguments, spans, blocks, block_threads, shared_bytes):
        count = math.prod(blocks) * block_threads
        self.threads, self.block_threads = np.arange(count), block_threads
        block, thread = np.divmod(self.threads, block_threads)
        sides = (*blocks, 1, 1)[:3]
        known = {"%tid.x": thread, "%laneid": thread % 32, "%ntid.x": [block_threads]}
        for axis, side, index in zip("xyz", sides, np.unravel_index(block, sides, order="F"), strict=True):
            known |= {f"%ctaid.{axis}": index, f"%nctaid.{axis}": [side]}
        self.registers = {name: np.array(value, np.uint32) for name, value in known.items()}
        self.registers |= {name: np.array([table.ctypes.data]) for name, table in program.tables.items()}
        self.registers |= dict(zip(program.parameters, arguments, strict=False))  # Triton adds unused ones.
        tables = [(table.ctypes.data, table.nbytes) for table in program.tables.values()]
        self.memories = {
            "global": GlobalMemory([*spans, *tables]),
            "shared": PrivateMemory("shared", shared_bytes, count, block_threads),
            "local": PrivateMemory("local", program.local_bytes, count, 1),
        }

    def everywhere(self, values):
        return values if len(values) > 1 else values.repeat(len(self.threads))

    def undefined(self, kind):
        return np.full(kind.itemsize, 1 if kind.kind == "b" else GARBAGE, np.uint8).view(kind)


class Kernel:
    """Each instruction is decoded when a thread first reaches it."""

    def __init__(self, ptx, error_seed=None):
        self._program = program = parse(ptx)._replace(error_seed=error_seed)
        self._steps = [None] * len(program.instructions)
        self._guards = [each.guard and reader(each.guard, np.dtype(bool)) for each in program.instructions]

    def launch(self, arguments, spans, blocks, block_threads, shared_bytes):
        """`arguments` are arrays of one value. Gives those of the `spans` of memory that were written."""
        grid = Grid(self._program, arguments, spans, blocks, block_threads, shared_bytes)
        waiting, at_barrier = {0: np.ones(len(grid.threads), bool)}, {}
        with np.errstate(all="ignore"):
            while waiting:  # The threads that are furthest behind go first, so that the ways join again.
                self._advance(grid, min(waiting), waiting, at_barrier)
        if at_barrier:
            stuck = self._program.instructions[min(at_barrier)]
            raise PtxError(f"only some threads of a block reach `{stuck.text}`")
        return grid.memories["global"].written

    def _advance(self, grid, at, waiting, at_barrier):
        """Run the threads that wait at an instruction, until they branch or meet others."""
        instructions, here = self._program.instructions, waiting.pop(at)
        active = None if here.all() else here
        while at not in waiting:
            instruction, mask = instructions[at], active
            if guard := self._guards[at]:
                mask = guard(grid) if active is None else guard(grid) & active
            if instruction.name in ("bra", "ret", "exit"):
                leaving = here if mask is None else here & mask
                if instruction.name == "bra":
                    _join(waiting, self._program.labels[instruction.operands[0]], leaving)
                return _join(waiting, at + 1, here & ~leaving)
            if active is not None and instruction.name in COLLECTIVE:
                if at in at_barrier:
                    return _join(waiting, at, here | at_barrier.pop(at))
                by_block = here.reshape(-1, grid.block_threads)
                if (by_block.any(1) != by_block.all(1)).any():
                    return _join(at_barrier, at, here)
            try:
                self._steps[at] = step = self._steps[at] or make_step(instruction, self._program)
                step(grid, mask)
            except PtxError as error:
                raise PtxError(f"{error}, in `{instruction.text}`") from None
            at += 1
        return _join(waiting, at, here)


def _join(waiting, at, threads):
    if threads.any():
        waiting[at] = waiting[at] | threads if at in waiting else threads
