"""A table of observations, whatever it was read from. It knows where each cell came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Integers
from assimilab.engine.files.cells import Marks

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 128 * 2**20, 1_000_000, 200
_CELLS_SAMPLED = 20_000


@dataclass
class Table:
    """Each column holds text, or else numbers."""

    name: str
    header: list[str]
    columns: list[np.ndarray]
    rows: Integers
    """The numbers by which a person would find them."""
    form: str
    """In words: how it was saved."""
    delimiter: str = ","
    faults: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    """By index, the rows that could not be taken apart: a reason, and its particulars."""
    notes: Mapping[int, str] = field(default_factory=dict)
    """By column, what a line of units below the header says."""

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def of_columns(cls, name: str, columns: Mapping[str, Sequence | np.ndarray], form: str) -> "Table":
        arrays = [each if isinstance(each, np.ndarray) else np.array(each, dtype=object) for each in columns.values()]
        return cls(name, list(columns), arrays, np.arange(len(arrays[0])) + 1, form)

    @classmethod
    def of_frame(cls, source: "pd.DataFrame") -> "Table":
        check_rows("The table", len(source), MAX_ROWS)
        named = [name for name in source.index.names if name is not None and name not in source.columns]
        frame = source.reset_index(named) if named else source
        columns = [_from_pandas(column) for _, column in frame.items()]
        return cls("the table", list(map(str, frame.columns)), columns, np.arange(len(frame)), "pandas")

    def texts(self, column: int) -> list[str]:
        cells = self.columns[column]
        return cells.tolist() if cells.dtype == object else [f"{each:.15g}" for each in cells.tolist()]

    @lazy
    def marks(self) -> Marks:
        """Of all its columns; in a long table, of rows spread through it."""
        step = 1 + len(self) // _CELLS_SAMPLED
        return Marks.of({cell for column in self.columns if column.dtype == object for cell in column[::step]})


def check_rows(name: str, rows: int, most: int) -> None:
    if rows > most:
        raise InputError(f"{name} has more rows than the limit of {most:,}.")


def as_printed(numbers: np.ndarray) -> np.ndarray:
    """In double precision: 0.1, not 0.10000000149."""
    return numbers.astype(str).astype(float) if numbers.dtype == np.float32 else numbers.astype(float)


def as_texts(cells: Iterable[object]) -> np.ndarray:
    texts = (each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in cells)
    return np.array([each.strip() for each in texts], dtype=object)


def _from_pandas(column: "pd.Series") -> np.ndarray:
    if column.dtype.kind not in "iuf":
        return as_texts(column.tolist())
    return as_printed(column.to_numpy() if column.dtype == np.float32 else column.to_numpy(float, na_value=np.nan))
