"""A table of text, as people save it. Every line below its header that is no comment becomes a row."""

import re
from collections.abc import Sequence

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.files.cells import PLAIN
from assimilab.engine.files.headings import ERROR, VARIANCE, is_among, plain_name
from assimilab.engine.files.ioda import group_of
from assimilab.engine.files.records import records, split
from assimilab.engine.files.table import MAX_COLUMNS, Table, check_rows
from assimilab.engine.files.units import is_unit

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LINES_BEFORE_HEADER, _LINES_AT_ONCE = 100, 20_000


def parse_text(text: str, name: str, encoding: str, values: Sequence[str], most_rows: int) -> Table:
    """`values` are the names that the column of values may have; `encoding` is words for a person."""
    lines = text.split("\n")
    first, delimiter, header = _find_header(lines[:_LINES_BEFORE_HEADER], name, values)
    while not header[-1]:
        header.pop()
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns; the limit is {MAX_COLUMNS}.")
    if len(lines) > most_rows:  # At once, and not after reading that many.
        check_rows(name, sum(line[:1] != "#" and line[-1:].isdigit() for line in lines[first + 1 :]), most_rows)
    rows = _Rows(name, header, delimiter, values)
    with stage("Reading rows", len(lines)) as advance:
        for count, (index, cells) in enumerate(records(lines, first + 1, delimiter, len(header)), 1):
            rows.add(index + 1, cells, is_unfinished=index == len(lines) - 1)
            if not count % _LINES_AT_ONCE:
                check_rows(name, len(rows.numbers), most_rows)
                advance(_LINES_AT_ONCE)
    check_rows(name, len(rows.numbers), most_rows)
    if rows.are_misunderstood:
        index, (_, particulars) = next(iter(rows.faults.items()))
        raise InputError(f"In {name}, row {rows.numbers[index]} {particulars}")
    width, form = len(header), f"text in {encoding}, parted by {_DELIMITERS[delimiter]}"
    columns = [np.array(rows.cells[index::width], dtype=object) for index in range(width)]
    return Table(
        name, header, columns, np.array(rows.numbers, dtype=np.int64), form, delimiter, rows.faults, rows.notes
    )


class _Rows:
    def __init__(self, name: str, header: list[str], delimiter: str, values: Sequence[str]) -> None:
        self._name, self._header, self._delimiter = name, header, delimiter
        self._value_names = {*map(plain_name, values)}
        self._units: list[str] = []
        self.cells: list[str] = []
        self.numbers: list[int] = []
        self.faults: dict[int, tuple[str, str]] = {}
        self.notes: dict[int, str] = {}

    @property
    def are_misunderstood(self) -> bool:
        """If most have too many cells, the delimiter is in the numbers, and those that fit may do so by chance."""
        surplus = sum(reason == "too many cells" for reason, _ in self.faults.values())
        return 0 < len(self.faults) == len(self.numbers) or 2 * surplus > len(self.numbers) + 1

    def add(self, number: int, cells: list[str], is_unfinished: bool) -> None:
        width = len(self._header)
        is_plain = len(cells) == width and (cells[-1][:1].isdigit() or _has_a_number(cells)) and self.numbers
        if not is_plain and self._is_no_row(number, cells):
            return
        if len(cells) != width and (fault := self._fault(cells)):
            if is_unfinished and len(cells) < width and _has_a_number(cells):
                raise InputError(f"In {self._name}, row {number} {fault[1]}")
            self.faults[len(self.numbers)] = fault
        self.cells += cells if len(cells) == width else [*cells, *[""] * width][:width]
        self.numbers.append(number)

    def _is_no_row(self, number: int, cells: list[str]) -> bool:
        header = self._header
        bare = [cells[0].lstrip("# "), *cells[1 : len(header)]] if cells else []
        if not any(cells) or cells == ["```"] or bare in (header, self._units):
            return True
        is_whole = len(cells) >= len(header) and not any(cells[len(header) :])
        if is_whole and not self.numbers and not self._units and _are_units(bare, header):
            self._units, self.notes = bare, {index: cell.strip("()[]") for index, cell in enumerate(bare) if cell}
            return True
        if cells[0].startswith("#"):  # A name may begin with # too, but numbers then follow it.
            return not (is_whole and _has_a_number(cells)) and sum(bool(PLAIN.fullmatch(each)) for each in cells) < 2
        if len(cells) > 2 and not _has_a_number(cells) and self._value_names & {*map(plain_name, cells)}:
            if [cell.casefold() for cell in bare] == [cell.casefold() for cell in header]:
                return True
            raise InputError(f"In {self._name}, row {number} is another header; give each table as a file of its own.")
        return False

    def _fault(self, cells: list[str]) -> tuple[str, str] | None:
        width = len(self._header)
        counts = f"has {plural(len(cells), 'cell')}, but the header has {width}."
        if any(cells[width:]):
            return "too many cells", f"{counts} Is a {quoted(self._delimiter)} part of a number or a name?"
        # Some programs leave out a row's last cells if they are empty. That is believed only of remarks.
        if any(not re.search(r"(?i)note|comment|remark|flag", name) for name in self._header[len(cells) :]):
            return "too few cells", f"{counts} Is the file cut off?"
        return None


def _has_a_number(cells: list[str]) -> bool:
    return any(cell.lstrip("+-−.")[:1].isdigit() for cell in cells)


def _are_units(cells: list[str], header: list[str]) -> bool:
    """As ERDDAP and the buoys' tables have them, on the line below the names. A station may be called K too."""
    numbers = [cell for cell in cells if _has_a_number([cell])]
    if any(not re.fullmatch(r"1|0\.001|1e-0?3( .*)?|1/\w+|1 ?(σ|sigma).*", cell) for cell in numbers):
        return False
    named = [
        name
        for name, cell in zip(header, cells, strict=True)
        if cell not in ("M", "MM", "1") and is_unit(cell.strip("[]"))
    ]
    return any(
        not re.search(r"(?i)stat|stn|name|id|var|par|unit|flag|qc|type|note", name) or is_among(name, VARIANCE)
        for name in named
    )


def _find_header(lines: list[str], name: str, values: Sequence[str]) -> tuple[int, str, list[str]]:
    """The first line that names values and their errors; failing that, values alone."""
    candidates = [
        (number, delimiter, cells)
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if len(cells := split(line[:100_000].lstrip("# " * line.startswith("#")), delimiter)) > 1
    ]

    def names(cells: list[str], wanted: Sequence[str]) -> bool:
        return any(is_among(group_of(cell) or cell, wanted) for cell in cells[: 10 * MAX_COLUMNS] if cell[:1].isalpha())

    with_values = [each for each in candidates if names(each[2], values)]
    if fitting := [each for each in with_values if names(each[2], ERROR + VARIANCE)] or with_values:
        # A title in words can look like a header that spaces part, and a header's comment like a header.
        return min(fitting, key=lambda each: (each[1] == " ", lines[each[0]].lstrip().startswith("#")))
    if not any(map(str.strip, lines)):
        raise InputError(f"{name} is empty.")
    raise InputError(
        f"{name} has no header with a column named {values[0]} in its first {_LINES_BEFORE_HEADER} lines. "
        "If its values have another name, set table.columns to value=NAME."
    )
