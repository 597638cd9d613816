"""A table's cells, as names or as numbers, with errors that say which cell is wrong."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from gpuqa.analysis.tables.names import bare_key, cell_key, is_summary, label_key
from gpuqa.analysis.tables.numbers import cell_text, is_missing, proven_marks, readings
from gpuqa.core import GpuqaError, unknown_name

_MOST_SPELLINGS_NOTED = 20


@dataclass
class UserTable:
    """Rows of cleaned text under `names`. `lines` holds each row's line in the file, counted from 1.

    A workbook has no `delimiter`.
    `roles` has the columns that the user named by hand, and `ignored` those that the user rules out.
    """

    path: Path
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    line_name: str = "line"
    headed: bool = True
    roles: dict[str, list[int]] = field(default_factory=dict)
    ignored: set[int] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)  # By name, from a row under the header.
    _noted: set[str] = field(default_factory=set, repr=False)

    def free(self, taken: Collection[int | None] = ()) -> list[int]:
        """The columns that are not `taken`, and that the user has said nothing of."""
        settled = {*taken, *self.ignored, *(column for named in self.roles.values() for column in named)}
        return [column for column in range(len(self.names)) if column not in settled]

    def named(self, name: str) -> int | None:
        """The column that a user means by `name`."""
        for key in (label_key, bare_key):
            matches = [column for column, own in enumerate(self.names) if key(own) == key(name)]
            if len(matches) == 1:
                return matches[0]
        return None

    def must_have(self, name: str) -> int:
        if (column := self.named(name)) is None:
            raise GpuqaError(f"{self.path}: {unknown_name('column', name, self.names)}")
        return column

    def role(self, role: str, keys: Sequence[str]) -> list[int]:
        """The columns named by hand for a role, or else the one that `find` gives, if any."""
        return self.roles.get(role) or [column for column in [self.find(keys)] if column is not None]

    def one(self, role: str, keys: Sequence[str]) -> int | None:
        columns = self.role(role, keys)
        if columns[1:]:
            raise GpuqaError(f"--column {role}: names {len(columns)} columns; name one")
        return columns[0] if columns else None

    def lacks(self, role: str, name: str = "") -> GpuqaError:
        found = ", ".join(map(repr, self.names[:12])) + ", ..." * (len(self.names) > 12)
        return GpuqaError(
            f"{self.path}: has no column {name or role!r}, only {found}; name one with --column {role}=NAME"
        )

    def headers(self, columns: Iterable[int]) -> list[str]:
        return [self.names[column] for column in columns]

    def add(self, name: str, cells: Sequence[str]) -> None:
        self.names = [*self.names, name]
        self.rows = [[*row, cell] for row, cell in zip(self.rows, cells, strict=True)]

    def find(self, keys: Sequence[str]) -> int | None:
        """The column named by the earliest of `keys` that names one."""
        own = {column: bare_key(self.names[column]) for column in self.free()}
        for key in keys:
            matches = [column for column in own if own[column] == key.replace("_", "")]
            if len(matches) > 1:
                raise GpuqaError(f"{self.path}: {len(matches)} columns are named {key!r}; keep one")
            if matches:
                return matches[0]
        return None

    def require(self, keys: Sequence[str]) -> int:
        column = self.find(keys)
        if column is None:
            found = ", ".join(map(repr, self.names[:12]))
            raise GpuqaError(f"{self.path}: has no column {keys[0]!r}, only {found}; add or rename one")
        return column

    def add_numbers(self, name: str, values: Iterable[float]) -> None:
        _ = self._proven_marks  # Numbers from another file must not settle this one's decimal mark.
        self.add(name, [cell_text(float(value), self.decimal) for value in values])

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def error(self, row: SupportsIndex, column: int, problem: str) -> GpuqaError:
        place = f"{self.line_name} {self.lines[row]}, column {self.names[column]!r}"
        return GpuqaError(f"{self.path}: {place}: {problem}")

    def note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self.notes.append(f"{self.path}: {text}")

    def keep(self, rows: Collection[int]) -> None:
        self.rows, self.lines = [self.rows[row] for row in rows], [self.lines[row] for row in rows]

    def drop_summaries(self, column: int) -> None:
        """Leave out the rows that have a name such as "Average" in a column of viewers or sequences."""
        cells = self.cells(column)
        totals = dict.fromkeys(filter(is_summary, dict.fromkeys(cells)))
        if totals and (kept := [row for row, cell in enumerate(cells) if cell not in totals]):
            for name in totals:
                self.note(f"the rows named {name!r} are left out as a summary of other rows")
            self.keep(kept)

    def labels(self, column: int, *, blanks: bool = False) -> list[str]:
        """A column of names. Spellings of one name become its commonest, with a note."""
        cells = self.cells(column)
        if "" in cells and not blanks:
            raise self.error(cells.index(""), column, "is empty; give every row its name (no merged cells)")
        commonest: dict[str, str] = {}
        spelling = {}
        counts = Counter(cells)
        for cell in sorted(counts, key=counts.__getitem__, reverse=True):
            if (usual := commonest.setdefault(label_key(cell), cell)) != cell:
                spelling[cell] = usual
        for cell, usual in islice(spelling.items(), _MOST_SPELLINGS_NOTED):
            self.note(f"{cell!r} is read as {usual!r}")
        return [spelling.get(cell, cell) for cell in cells] if spelling else cells

    def joined(self, columns: Sequence[int]) -> list[str]:
        """The name that several columns give each row together. Only the first must be filled."""
        parts = [self.labels(column, blanks=column != columns[0]) for column in columns]
        if len(parts) == 1:
            return parts[0]
        join = lru_cache(maxsize=1 << 17)(lambda *row: " ".join(filter(None, row)))
        return list(map(join, *parts)) if parts else [""] * len(self.rows)

    def keys(self, column: int) -> list[str]:
        """The `cell_key` of each cell of a column."""
        cells = self.cells(column)
        keys = {cell: cell_key(cell) for cell in set(cells)}
        return [keys[cell] for cell in cells]

    def holds_numbers(self, column: int) -> bool:
        """Whether most filled cells are numbers: a stray word is then a mistake, which `numbers` reports."""
        counts = Counter(cell for cell in self.cells(column) if not is_missing(cell))
        numeric = sum(count for cell, count in counts.items() if readings(cell))
        return numeric > 0 and 2 * numeric >= counts.total()

    def numbers(self, column: int) -> np.ndarray:
        """A column of finite numbers, with NaN for a cell that is empty or says "n/a"."""
        cells = self.cells(column)
        numbers, unclear = dict.fromkeys(cells, np.nan), list[str]()
        filled = [cell for cell in numbers if not is_missing(cell)]
        for cell in filled:
            values = readings(cell)
            if not values or (self.decimal and self.decimal not in values):
                kind = f"number with the decimal mark {self.decimal!r}" if values else "finite number"
                raise self.error(cells.index(cell), column, f"{cell!r} is not a {kind}; correct or empty it")
            numbers[cell] = next(iter(values.values()))
            if len(set(values.values())) > 1:
                unclear.append(cell)
        if unclear:
            mark = self.decimal or self._decimal_mark(column, unclear, len(filled))
            numbers.update((cell, readings(cell)[mark]) for cell in unclear)
        return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))

    @cached_property
    def _proven_marks(self) -> set[str]:
        return set().union(*(proven_marks(self.cells(column)) for column in range(len(self.names))))

    def _decimal_mark(self, column: int, unclear: list[str], distinct_values: int) -> str:
        """Decide whether "1,200" is 1200 or 1.2: by its own column, then by the file, or not at all."""
        for marks in (proven_marks(self.cells(column)), self._proven_marks):
            if len(marks) == 1 and self.delimiter:  # A workbook's numbers say nothing of its text.
                return next(iter(marks))
        used = {"." if "." in cell else "," for cell in unclear}
        if not self._proven_marks and used == {"."} and self.delimiter == ",":
            return "."
        if used == {"," if self.delimiter == ";" else "."} and len(unclear) == distinct_values:
            # Every value has three digits after the file's usual decimal mark, so those are decimals.
            value = readings(unclear[0])[mark := used.pop()]
            self.note(
                f"{unclear[0]!r} in {self.names[column]!r} is read as {value:g}; --decimal changes that"
            )
            return mark
        either = " or ".join(f"{value:g}" for value in readings(unclear[0]).values())
        problem = f"{unclear[0]!r} could be {either}; name the decimal mark with --decimal . or --decimal ,"
        raise self.error(self.cells(column).index(unclear[0]), column, problem)
