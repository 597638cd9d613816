"""Each instruction as a function of the grid, and of a mask of the threads that take part (None for all)."""

import math

import numpy as np

from tests.standins.ptx.arithmetic import U32, computation
from tests.standins.ptx.parsing import TYPES, PtxError, members

COLLECTIVE = {"bar", "barrier", "shfl", "redux", "ldmatrix"}

_UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}
_COMBINING = {
    "add": np.add,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "exch": lambda old, new: new,
}


def make_step(instruction, program):
    name, operands = instruction.name, instruction.operands
    if name in ("bar", "barrier", "fence", "membar"):
        return lambda grid, mask: None
    if name in ("call", "trap"):
        raise PtxError(f"{name} is not known here")
    if "cc" in instruction.modifiers or name in ("addc", "subc", "madc"):
        return _with_carry(instruction, program)
    if name == "mov" and "," in operands[0] + operands[1]:
        return _repack(instruction, program)
    return _MAKERS.get(name, _compute)(instruction, program)


def reader(operand, kind):
    """A function of the grid, which gives an operand as `kind`."""
    if operand.startswith("!"):
        plain = reader(operand[1:], kind)
        return lambda grid: ~plain(grid)
    if operand == "global_smem" or operand.startswith("__local_depot"):
        operand = "0"
    if operand[0] in "-0123456789":
        number = int(operand[2:], 16) if operand[:2] in ("0f", "0d") else int(operand.rstrip("U"), 0)
        bits = np.array([number % 2**64], np.uint64)
        constant = bits != 0 if kind.kind == "b" else _as(bits, kind)
        return lambda grid: constant

    def read(grid):
        value = grid.registers.get(operand)
        return grid.undefined(kind) if value is None else value if value.dtype is kind else _as(value, kind)

    return read


def _as(value, kind):
    """The same bits. A signed value that grows keeps its sign."""
    if value.itemsize != kind.itemsize:
        value = value.view(_UNSIGNED[value.itemsize]) if value.dtype.kind == "f" else value
        value = value.astype(_UNSIGNED[kind.itemsize])
    return value.view(kind)


def _writer(operand, program):
    if operand == "_":
        return lambda grid, mask, value: None
    sizes = program.register_bytes
    size = sizes.get(operand) or sizes[operand.rstrip("0123456789")]

    def write(grid, mask, value):
        value = value if value.itemsize == size else _as(value, _UNSIGNED[size])
        if mask is not None:
            old = grid.registers.get(operand)
            value = np.where(
                mask, value, grid.undefined(value.dtype) if old is None else _as(old, value.dtype)
            )
        grid.registers[operand] = value

    return write


def _compute(instruction, program):
    function, kinds = computation(instruction, program.error_seed)
    result, *sources = instruction.operands
    if len(sources) != len(kinds) or "|" in result:
        raise PtxError("this form is not known here")
    write, reads = _writer(result, program), [*map(reader, (each.strip("{ }") for each in sources), kinds)]
    return lambda grid, mask: write(grid, mask, function(*[read(grid) for read in reads]))


def _with_carry(instruction, program):
    name, modifiers, (result, *sources) = instruction.name, instruction.modifiers, instruction.operands
    kind = _UNSIGNED[instruction.types[0].itemsize]
    write, reads = _writer(result, program), [reader(each, kind) for each in sources]
    bits, sign = 8 * kind.itemsize, -1 if name.startswith("sub") else 1

    def step(grid, mask):
        *factors, last = (read(grid).astype(object) for read in reads)
        first = math.prod(factors) >> bits * ("hi" in modifiers) & 2**bits - 1
        carry = grid.registers.get("carry", 0)
        total = first + sign * (last + carry * name.endswith("c"))
        write(grid, mask, (total % 2**bits).astype(kind))
        if "cc" in modifiers:
            grid.registers["carry"] = np.where(True if mask is None else mask, total >> bits != 0, carry)

    return step


def _repack(instruction, program):
    """One register from several narrow ones, or the reverse."""
    results, sources = map(members, instruction.operands)
    whole = _UNSIGNED[instruction.types[0].itemsize]
    reads = [reader(each, _UNSIGNED[whole.itemsize // len(sources)]) for each in sources]
    writes, part = [_writer(each, program) for each in results], _UNSIGNED[whole.itemsize // len(results)]

    def step(grid, mask):
        joined = np.stack(np.broadcast_arrays(*[read(grid) for read in reads]), 1)
        for write, values in zip(writes, joined.view(part).T, strict=True):
            write(grid, mask, values.copy())

    return step


def _access(instruction, operand, count, writes):
    """A function that checks the addresses, and gives the threads that take part, an array and indexes."""
    space = next((each for each in instruction.modifiers if each in ("shared", "local")), "global")
    base, _, offset = operand.strip("[] ").partition("+")
    read, offset = reader(base.strip(), TYPES["s32" if space == "shared" else "s64"]), int(offset or 0)
    kind = instruction.types[-1]
    size = count * kind.itemsize

    def access(grid, mask):
        threads = grid.threads if mask is None else np.flatnonzero(grid.everywhere(mask))
        if not len(threads):
            return threads, np.empty(0, kind), threads
        addresses = grid.everywhere(read(grid))
        addresses = (addresses if mask is None else addresses[threads]) + offset
        if size > 1 and np.bitwise_or.reduce(addresses) % size:
            raise PtxError(f"an address is not aligned to {size} bytes")
        return threads, *grid.memories[space].locate(addresses, threads, size, kind, writes)

    return access


def _load(instruction, program):
    results, address = instruction.operands[:2]
    writes, kind = [_writer(each, program) for each in members(results)], instruction.types[-1]
    if "param" in instruction.modifiers:
        read = reader(address.strip("[] "), kind)
        return lambda grid, mask: writes[0](grid, mask, read(grid))
    access = _access(instruction, address, len(writes), writes=False)

    def step(grid, mask):
        threads, memory, indexes = access(grid, mask)
        for place, write in enumerate(writes):
            values = np.zeros(len(grid.threads), kind)
            values[threads] = memory[place:][indexes]
            write(grid, mask, values)

    return step


def _store(instruction, program):
    address, sources = instruction.operands[:2]
    reads = [reader(each, instruction.types[-1]) for each in members(sources)]
    access = _access(instruction, address, len(reads), writes=True)

    def step(grid, mask):
        threads, memory, indexes = access(grid, mask)
        for place, read in enumerate(reads):
            memory[place:][indexes] = grid.everywhere(read(grid))[threads]

    return step


def _load_matrices(instruction, program):
    """Eight lanes each name a row of 16 bytes, and every lane gets four of those bytes."""
    if "trans" in instruction.modifiers:
        raise PtxError("trans is not known here")
    writes = [_writer(each, program) for each in members(instruction.operands[0])]
    access = _access(instruction._replace(types=[U32]), instruction.operands[1], 4, writes=False)

    def step(grid, mask):
        lanes, rows = grid.threads % 32, np.zeros_like(grid.threads)
        naming = lanes < 8 * len(writes)
        threads, memory, indexes = access(grid, naming if mask is None else naming & mask)
        rows[threads] = indexes
        for matrix, write in enumerate(writes):
            write(grid, mask, memory[rows[grid.threads - lanes + 8 * matrix + lanes // 4] + lanes % 4])

    return step


def _combining(instruction):
    found = [_COMBINING[each] for each in instruction.modifiers if each in _COMBINING]
    if not found:
        raise PtxError("this form is not known here")
    return found[0]


def _atomic(instruction, program):
    *results, address, source = instruction.operands
    kind, combine = instruction.types[-1], _combining(instruction)
    read, access = reader(source.strip("{ }"), kind), _access(instruction, address, 1, writes=True)
    write = _writer(results[0].strip("{ }") if results else "_", program)

    def step(grid, mask):
        threads, memory, indexes = access(grid, mask)
        values, before = grid.everywhere(read(grid))[threads], np.zeros(len(grid.threads), kind)
        before[threads] = memory[indexes]  # Where threads share an address, each sees its first value.
        if isinstance(combine, np.ufunc):
            combine.at(memory, indexes, values)
        else:
            memory[indexes] = values
        write(grid, mask, before)

    return step


def _shuffle(instruction, program):
    result, source, amount, limits = instruction.operands[:4]
    write, read, read_amount = _writer(result, program), reader(source, U32), reader(amount, U32)
    mode = instruction.modifiers[1]
    if int(limits, 0) != (0 if mode == "up" else 31):
        raise PtxError("parts of a warp are not known here")

    def step(grid, mask):
        lanes, by = grid.threads & 31, read_amount(grid) & 31
        other = (
            by
            if mode == "idx"
            else lanes ^ by
            if mode == "bfly"
            else lanes - by
            if mode == "up"
            else lanes + by
        )
        other = np.where((other >= 0) & (other < 32), other, lanes)
        write(grid, mask, grid.everywhere(read(grid))[grid.threads - lanes + other])

    return step


def _reduce_warp(instruction, program):
    kind, combine = instruction.types[-1], _combining(instruction)
    write, read = _writer(instruction.operands[0], program), reader(instruction.operands[1], kind)

    def step(grid, mask):
        write(grid, mask, combine.reduce(grid.everywhere(read(grid)).reshape(-1, 32), 1, kind).repeat(32))

    return step


_MAKERS = {
    "ld": _load,
    "st": _store,
    "ldmatrix": _load_matrices,
    "atom": _atomic,
    "red": _atomic,
    "shfl": _shuffle,
    "redux": _reduce_warp,
}
