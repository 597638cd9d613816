"""From the text of a PTX module to its entry's instructions."""

import re
from typing import NamedTuple

import numpy as np

TYPES = {"pred": np.dtype(bool)} | {
    f"{letter}{8 * size}": np.dtype(f"{kind}{size}")
    for letter, kind in zip("busf", "uuif", strict=True)
    for size in (1, 2, 4, 8)
    if (kind, size) != ("f", 1)
}


class PtxError(Exception):
    """A fault of the kernel, or an instruction that is not known here."""


class Instruction(NamedTuple):
    text: str
    guard: str | None  # A predicate, perhaps after "!".
    name: str
    modifiers: list[str]
    types: list[np.dtype]
    operands: list[str]


class Program(NamedTuple):
    parameters: list[str]
    instructions: list[Instruction]
    labels: dict[str, int]
    register_bytes: dict[str, int]  # By name, without the number.
    local_bytes: int
    tables: dict[str, np.ndarray]  # Constants in global memory, such as the digits of 2 / pi.
    error_seed: int | None = None  # For the approximate instructions, which are exact without one.


def parse(ptx):
    text = re.sub(r"//.*|^\s*\.(loc|file)\s.*", "", ptx.partition(".section")[0], flags=re.MULTILINE)
    head, _, body = text[text.index(".entry") :].partition("{")
    instructions, labels = [], {}
    for statement in body.partition(".func")[0].split(";"):
        statement = statement.strip()
        while start := re.match(r"[{}]\s*|([$\w]+):(?!:)\s*", statement):
            labels[start[1]] = len(instructions)
            statement = statement[start.end() :]
        if statement and not statement.startswith("."):
            instructions.append(_instruction(" ".join(statement.split())))
    declared = re.findall(r"\.reg\s+\.(\w+)\s+([^;<]+)", body)
    sizes = {name.strip(): TYPES[kind].itemsize for kind, names in declared for name in names.split(",")}
    local = sum(map(int, re.findall(r"\.local .*\[(\d+)\]", body)))
    return Program(re.findall(r"\w+_param_\d+", head), instructions, labels, sizes, local, _tables(text))


def _instruction(text):
    guard, opcode, rest = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", text).groups()
    name, *modifiers = opcode.replace("::cta", "").split(".")
    operands = [each.strip() for each in re.findall(r"\{[^}]*\}|\[[^\]]*\]|[^,\s][^,]*", rest)]
    return Instruction(text, guard, name, modifiers, [TYPES[m] for m in modifiers if m in TYPES], operands)


def _tables(text):
    found = re.findall(r"\.global \.align \d+ \.b8 (\w+)\[(\d+)\] = \{([^}]*)\}", text)
    given = ((name, int(size), np.array(values.split(","), np.uint8)) for name, size, values in found)
    return {name: np.pad(values, (0, size - len(values))) for name, size, values in given}


def members(operand):
    """The registers of a vector `{a, b}`, or the one register."""
    return [each.strip() for each in operand.strip("{}").split(",")]
