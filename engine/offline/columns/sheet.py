"""A table while it is read: its columns by what they hold, and for each row why it is skipped, if it is."""

import copy
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.cells import CellError, NumberReader, split_suffix
from assimilab.engine.files.headings import VALUE, Heading, plain_name
from assimilab.engine.files.table_file import as_table
from assimilab.engine.files.units import is_unit
from assimilab.engine.offline.reading import NONE, ReadingSettings, listed, paired

ROLES = (
    "value error variance variable unit lat lon x y site time date hour lead level pressure height altitude depth model"
)
ROLES += " station flag passive"
_NINES = [float(f"{'9' * count}.{end}") for count in range(2, 10) for end in ("0", "9", "99", "999")]
_CODES = np.array([*_NINES, 7777, 8888, 888888, 32767, 32768, 65535, 1e10, 1e11, 2**31 - 1, 2**31])
_CODES = np.concatenate([_CODES, -_CODES, [-9.9, -9.99, -9.999, 9.999]])
HUGE = 1e19
_CELLS_AT_ONCE = 50_000


def is_code(numbers: Floats) -> np.ndarray:
    """Whether each is one of the weather services' codes for a missing value. Some are also real values."""
    return np.isin(numbers, _CODES) | (np.abs(numbers) > HUGE)


class Column(NamedTuple):
    place: int
    heading: str
    name: str
    note: str
    """What its heading says beyond the name, or the line of units does."""


class Parsed(NamedTuple):
    """A column's cells as numbers, which are NaN where they are missing or at fault."""

    column: Column
    numbers: Floats
    errors: dict[int, CellError]
    """By row."""
    suffixes: np.ndarray | None = None
    """What follows each number, such as a flag or a unit."""


class Sheet:
    def __init__(self, source: Any, settings: ReadingSettings) -> None:
        self.settings, stated = settings, {role.lower(): name for role, name in paired(settings.table.columns).items()}
        if unknown := [role for role in stated if role not in ROLES.split()]:
            raise InputError(f"table.columns must name {either(ROLES.split())}, not {quoted(unknown[0])}.")
        encoding = "".join(listed(settings.table.encoding))
        self.table = table = as_table(source, encoding, (stated["value"],) if "value" in stated else VALUE)
        headings = map(Heading.of, table.header)
        self.columns = [
            Column(n, table.header[n], name, note or table.notes.get(n, "")) for n, (name, note) in enumerate(headings)
        ]
        self._stated = {role: None if name == NONE else self._called(name) for role, name in stated.items()}
        self.reasons, self.problems = np.full((2, len(table)), "", dtype=object)
        """Of one kind for many rows; and the particulars."""
        self.is_live = np.ones(len(table), bool)
        for index, (reason, particulars) in table.faults.items():
            self.reasons[index], self.problems[index], self.is_live[index] = reason, f"It {particulars}", False
        self._is_whole = self.is_live.copy()
        self.shown: dict[str, Any] = {}
        """For the report: what was made of the columns that are `replaced` there."""
        self.replaced: set[int] = set()
        self.said: dict[str, list[str]] = {}
        self.warnings: list[str] = []

    def __len__(self) -> int:
        return len(self.table)

    def part(self, rows: Integers) -> "Sheet":
        """Some rows of one that has been read."""
        found = copy.copy(self)
        found.table = replace(
            self.table, columns=[each[rows] for each in self.table.columns], rows=self.table.rows[rows]
        )
        found.reasons, found.problems, found.is_live = self.reasons[rows], self.problems[rows], self.is_live[rows]
        found.shown = {name: np.asarray(cells)[rows] for name, cells in self.shown.items()}
        return found

    def say(self, topic: str, words: str) -> None:
        if words not in self.said.setdefault(topic, []):
            self.said[topic].append(words)

    def is_stated(self, role: str) -> bool:
        return role in self._stated

    @property
    def free(self) -> list[Column]:
        """Those to which the user has given no role."""
        return [each for each in self.columns if each not in self._stated.values()]

    def find(self, role: str, names: Iterable[str] = (), is_note: Callable[[str], object] = is_unit) -> Column | None:
        """That which table.columns names for this role, or else that with the first of these names that any has."""
        if role in self._stated:
            return self._stated[role]
        free, names = [(plain_name(each.name), each) for each in self.free], list(names)
        for name in map(plain_name, names):
            if len(found := [each for plain, each in free if plain == name]) > 1:
                raise InputError(f"{self.table.name} has {len(found)} columns named {quoted(name)}; keep one.")
            if found:
                return found[0]
        for _, each in free:
            if heading := Heading(each.name, each.note).as_one_of(names, is_note):
                return each._replace(name=heading.name, note=heading.note)
        return None

    def missing(self, name: str, because: str = "") -> InputError:
        has = ", ".join(map(quoted, self.table.header[:12]))
        return InputError(
            f"{self.table.name} needs a column {quoted(name)}{because}; it has {has}. table.columns can name another."
        )

    def texts(self, column: Column) -> list[str]:
        return self.table.texts(column.place)

    def parse(self, column: Column, read: Callable[[Any], float], cells: Sequence[Hashable] | None = None) -> Parsed:
        """Each distinct cell is read once: of the column, or of those that stand in for it."""
        cells = self.texts(column) if cells is None else cells
        found, errors = dict.fromkeys(cells, np.nan), {}
        with stage(f"Reading column {quoted(column.heading)}", len(found)) as advance:
            for count, cell in enumerate(found, 1):
                try:
                    found[cell] = read(cell)
                except CellError as error:
                    errors[cell] = error.with_traceback(None)
                if not count % _CELLS_AT_ONCE:
                    advance(_CELLS_AT_ONCE)
        numbers = np.where(self._is_whole, np.fromiter(map(found.__getitem__, cells), float, len(cells)), np.nan)
        return Parsed(
            column, numbers, {row: errors[cell] for row, cell in enumerate(cells) if cell in errors} if errors else {}
        )

    def parse_numbers(self, column: Column, compass: str = "", suffixed: bool = False) -> Parsed:
        """With a `compass` they are angles. If `suffixed`, a flag or a unit may follow each."""
        cells, table = self.table.columns[column.place], self.table
        if cells.dtype != object:
            errors = {int(row): CellError("inf", "is not a number") for row in np.flatnonzero(np.isinf(cells))}
            found = Parsed(column, np.where(np.isinf(cells), np.nan, cells), errors)
        else:
            decimal = {"point": ".", "comma": ","}.get(self.settings.table.decimal, "")
            reader, suffixes = NumberReader(cells, table.delimiter, lambda: table.marks, decimal), {}

            def with_suffix(cell: str) -> float:
                try:
                    return reader.number(cell)
                except CellError:
                    number, suffix = split_suffix(cell)
                    if not (is_unit(suffix) or re.fullmatch(r"[^\W\d_]{1,2}|[*#?]", suffix)):
                        raise
                    suffixes[cell] = suffix
                    return reader.number(number)

            found = self.parse(
                column,
                (lambda cell: reader.angle(cell, compass)) if compass else with_suffix if suffixed else reader.number,
            )
            if suffixes:
                found = found._replace(suffixes=np.array([suffixes.get(cell, "") for cell in cells], dtype=object))
        found.numbers[np.isin(found.numbers, list(map(float, listed(self.settings.table.missing))))] = np.nan
        return found

    def accept(self, parsed: Parsed, among: np.ndarray | bool = True) -> Floats:
        """A cell at fault costs its row; but the table, if no cell can be read, or half have two readings."""
        counts = self.is_live & among
        if faulty := {row: error for row, error in parsed.errors.items() if counts[row]}:
            readable = np.count_nonzero(np.isfinite(parsed.numbers) & among)
            doubts = [row for row, error in faulty.items() if error.is_doubt]
            if not readable or len(doubts) >= readable:
                first = next(iter(doubts or faulty))
                raise self.refusal(first, parsed.column, str(faulty[first]))
            for row, error in faulty.items():
                self.reasons[row], self.problems[row] = f"its {quoted(parsed.column.heading)} {error.cause}", str(error)
            self.is_live[list(faulty)] = False
        return parsed.numbers

    def numbers(self, column: Column, compass: str = "") -> Floats:
        return self.accept(self.parse_numbers(column, compass))

    def leave_out(self, which: np.ndarray, reason: str, problem: str = "") -> Integers:
        """`which` are flags or indices. It gives the rows that were not left out already."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        rows = rows[self.is_live[rows]]
        self.reasons[rows], self.problems[rows], self.is_live[rows] = reason, problem, False
        return rows

    def reject(self, faults: Iterable[tuple[np.ndarray, str]], column: Column, reason: str, rest: bool = False) -> None:
        """Leave out each set of rows, with its problem.

        If they are all that was left, refuse the table, unless a `rest`, skipped for other reasons, was sound.
        """
        hit = [
            (int(rows[0]), problem) for which, problem in faults if len(rows := self.leave_out(which, reason, problem))
        ]
        if hit and not (rest or self.is_live.any()):
            raise self.refusal(min(hit)[0], column, min(hit)[1])

    def refusal(self, index: int, column: Column, cause: str) -> InputError:
        return InputError(
            f"In {self.table.name}, row {self.table.rows[index]}, column {quoted(column.heading)}: {cause}."
        )

    def _called(self, name: str) -> Column:
        found = [each for each in self.columns if each.heading == name]
        if not (found := found or [each for each in self.columns if plain_name(each.name) == plain_name(name)]):
            has = ", ".join(map(quoted, self.table.header[:12]))
            raise InputError(f"table.columns names {quoted(name)}, but {self.table.name} has {has}.")
        return found[0]


def groups(*keys: Any) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each combination of these columns' cells, with the indices of its rows. A key may be one value for all rows."""
    import pandas as pd

    codes = np.zeros(len(keys[0]), np.int64)
    columns = [
        np.broadcast_to(np.asarray(key, dtype=None if isinstance(key, np.ndarray) else object), codes.shape)
        for key in keys
    ]
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
        yield tuple(column[rows[0]] for column in columns), rows
