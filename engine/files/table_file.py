"""A table of observations, from a file as people save it or from pandas. It knows where each cell came from."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats
from assimilab.engine.files.cells import CellError, Marks, read_numbers
from assimilab.engine.files.text import decode, read_bounded

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 128 * 2**20, 1_000_000, 200
VALUE = ("value", "values", "obs value", "obsvalue", "observed value", "observation", "observed", "obs")
ERROR = ("error", "obs error", "observation error", "std", "stddev", "std dev", "standard deviation", "sigma", "sd")
VARIANCE = ("variance", "error variance", "obs variance")
_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADER = 100
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_NOT_TEXT = {b"PK\3\4": "a workbook or a zip file", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}
_NOT_TEXT |= dict.fromkeys((b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"), "NetCDF") | {b"GRIB": "GRIB"}


def plain_name(name: object) -> str:
    """Without its case, its unit in brackets, and the choice between spaces and underscores."""
    return " ".join(re.sub(r"[_\ufeff]", " ", _UNIT.sub("", str(name)[:200])).casefold().strip("#'\" ").split())


class Table:
    """Columns of text, or of what pandas held. `rows` are the numbers by which a person would find them."""

    def __init__(
        self, name: str, header: Sequence[str], columns: Sequence[np.ndarray], rows: Sequence[int], delimiter: str
    ) -> None:
        self.name, self.header, self.columns = name, list(header), list(columns)
        self.rows, self._delimiter = np.array(rows, dtype=np.int64), delimiter

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def of(cls, source: "Table | pd.DataFrame | str | os.PathLike[str]") -> "Table":
        import pandas as pd

        if isinstance(source, Table):
            return source
        if isinstance(source, str | os.PathLike):
            return parse_table(read_bounded(source, "table", MAX_BYTES), os.fspath(source))
        if not isinstance(source, pd.DataFrame):
            raise InputError(f"Observations must be a pandas DataFrame or a path, not a {type(source).__name__}.")
        if len(source) > MAX_ROWS:
            raise InputError(f"The table has {len(source):,} rows; the limit is {MAX_ROWS:,}.")
        named = [name for name in source.index.names if name is not None and name not in source.columns]
        frame = source.reset_index(named) if named else source
        columns = [_from_pandas(column) for _, column in frame.items()]
        return cls("the table", list(map(str, frame.columns)), columns, range(len(frame)), ",")

    def find(self, names: Iterable[object]) -> int | None:
        """The column with the first of these names that any has."""
        header = [plain_name(each) for each in self.header]
        for name in map(plain_name, names):
            if header.count(name) > 1:
                raise InputError(f"{self.name} has {header.count(name)} columns named {quoted(name)}; keep one.")
            if name in header:
                return header.index(name)
        return None

    def unit(self, column: int) -> str:
        """What its heading has in brackets."""
        found = _UNIT.search(self.header[column][:200])
        return found[1].strip() if found else ""

    def texts(self, column: int) -> list[str]:
        cells = self.columns[column]
        return cells.tolist() if cells.dtype == object else [f"{each:.15g}" for each in cells.tolist()]

    def numbers(self, column: int, compass: str = "") -> Floats:
        """NaN where one is missing."""
        cells = self.columns[column]
        if cells.dtype != object:
            if np.isinf(cells).any():
                raise self.refusal(int(np.isinf(cells).argmax()), column, "it is infinite")
            return cells.copy()
        return self.read(column, lambda distinct: read_numbers(distinct, self._delimiter, lambda: self._marks, compass))

    def read(
        self, column: int, reader: Callable[[Iterable[str]], Mapping[str, float]], cells: list[str] | None = None
    ) -> Floats:
        """Numbers, by a reader of distinct cells: the column's, unless others stand in for them."""
        cells = self.texts(column) if cells is None else cells
        try:
            return np.fromiter(map(reader(dict.fromkeys(cells)).__getitem__, cells), float, len(cells))
        except CellError as error:
            raise self.refusal(cells.index(error.cell), column, str(error)) from None

    def refusal(self, index: int, column: int, cause: str) -> InputError:
        return InputError(f"In {self.name}, row {self.rows[index]}, column {quoted(self.header[column])}: {cause}.")

    @lazy
    def _marks(self) -> Marks:
        return Marks.of({cell for column in self.columns if column.dtype == object for cell in column})


def _from_pandas(column: "pd.Series") -> np.ndarray:
    if column.dtype.kind in "iuf":
        if column.dtype == np.float32:  # As it prints: 0.1, not 0.10000000149.
            return column.to_numpy().astype(str).astype(float)
        return column.to_numpy(float, na_value=np.nan)
    cells = (each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in column)
    return np.array([each.strip() for each in cells], dtype=object)


def parse_table(content: bytes, name: str, most_rows: int = MAX_ROWS) -> Table:
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{name} is {kind}, not a table of text. Save the observations as CSV.")
    text = decode(content)
    if "\0" in text:
        raise InputError(f"{name} is not text, or is cut off in the middle of a character.")
    lines = text.split("\n", _LINES_BEFORE_HEADER)
    first, delimiter, header = _find_header(lines[:_LINES_BEFORE_HEADER], name)
    while not header[-1]:
        header.pop()
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns; the limit is {MAX_COLUMNS}.")
    rows, numbers = [], []
    for number, cells in _records("\n".join(lines[first + 1 :]), delimiter, first + 1, name):
        if not any(cells) or cells[: len(header)] == header or _is_comment(cells, header):
            continue
        if len(cells) < len(header) or any(cells[len(header) :]):
            hint = (
                "Is the file cut off?"
                if len(cells) < len(header)
                else f"Is a {quoted(delimiter)} part of a number or a name?"
            )
            if len(cells) > len(header) or _lacks_what_counts(header[len(cells) :]):
                raise InputError(
                    f"In {name}, row {number} has {plural(len(cells), 'cell')}, but the header has {len(header)}. "
                    + hint
                )
        rows.append([*cells, *[""] * len(header)][: len(header)])
        numbers.append(number)
        if len(rows) > most_rows:
            raise InputError(f"{name} has more rows than the limit of {most_rows:,}.")
    columns = [np.array([row[index] for row in rows], dtype=object) for index in range(len(header))]
    return Table(name, header, columns, numbers, delimiter)


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """A name may begin with #, but then its row is whole."""
    return cells[0].startswith("#") and sum(map(bool, cells)) < len(header) - 1


def _lacks_what_counts(absent: list[str]) -> bool:
    """Some programs leave out a row's last cells if they are empty. That is believed only of remarks."""
    return any(not re.search(r"note|comment|remark|flag", name, re.IGNORECASE) for name in absent)


def _find_header(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    """The first line that names values and their errors; failing that, values alone."""
    split = [
        (number, delimiter, cells)
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if len(cells := _cells_of(line, delimiter)) > 1
    ]
    for needed in ((VALUE, ERROR + VARIANCE), (VALUE,)):
        fitting = [each for each in split if all(set(map(plain_name, each[2])) & set(names) for names in needed)]
        if fitting:  # A title in words can look like a header that spaces part, and a header's comment like a header.
            return min(fitting, key=lambda each: (each[1] == " ", lines[each[0]].lstrip().startswith("#")))
    if not any(map(str.strip, lines)):
        raise InputError(f"{name} is empty.")
    raise InputError(f"{name} has no header with a column named value in its first {_LINES_BEFORE_HEADER} lines.")


def _cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return next(_records(line.lstrip("# " * line.startswith("#")), delimiter, 0, ""), (0, []))[1]
    except InputError:
        return []


def _records(text: str, delimiter: str, lines_before: int, name: str) -> Iterator[tuple[int, list[str]]]:
    lines: Any = io.StringIO(text)
    lines = (line.strip().replace("\t", " ") for line in lines) if delimiter == " " else lines
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), lines_before + 1
    try:
        for cells in reader:
            if reader.line_num + lines_before > number and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            yield number, [cell.strip(" \t\n\u200b\ufeff\u202f") for cell in cells]
            number = lines_before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"In {name}, row {number} cannot be read: {error}.") from None
