"""A file of observations, known by its content: a table of text, DART's obs_seq, or IODA's NetCDF."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from assimilab.engine.core.errors import InputError
from assimilab.engine.files import ioda
from assimilab.engine.files.gridded_file import kind_of, on_disk, soundly
from assimilab.engine.files.headings import VALUE
from assimilab.engine.files.obs_seq import is_obs_seq, parse_obs_seq
from assimilab.engine.files.table import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, Table
from assimilab.engine.files.text import decoded, read_bounded
from assimilab.engine.files.text_table import parse_text
from assimilab.engine.files.zarr_store import zarr_kind

_NOT_TEXT = {b"PK\3\4": "a workbook or a zip file", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}
_NOT_TEXT |= {b"GRIB": "GRIB", b"BUFR": "BUFR", b"PAR1": "Parquet"}


class TableFile:
    """Its content is kept, because how it is read depends on settings."""

    def __init__(self, name: str, content: bytes, most_rows: int = MAX_ROWS) -> None:
        self.name, self._content, self._most_rows = name, content, most_rows
        self._latest: tuple[tuple[str, Sequence[str]], Table] | None = None

    def table(self, encoding: str = "", values: Sequence[str] = VALUE) -> Table:
        """`values` are the names that the column of values may have."""
        if self._latest is None or self._latest[0] != (encoding, values):
            self._latest = (encoding, values), ioda.by_observation(self._read(encoding, values), self._most_rows)
        return self._latest[1]

    def _read(self, encoding: str, values: Sequence[str]) -> Table:
        name, content, most_rows = self.name, self._content, self._most_rows
        for start, kind in _NOT_TEXT.items():
            if content.startswith(start):
                raise InputError(f"{name} is {kind}, not a table of text. Save the observations as CSV.")
        if content[4:16] == b"obs_sequence":
            raise InputError(
                f"{name} is DART's obs_seq in its binary form. Its obs_sequence_tool can write it as text."
            )
        if kind_of(content[:1024]).startswith("NETCDF"):
            with on_disk(content) as path:
                return soundly(path, name, MAX_COLUMNS * most_rows, partial(ioda.read_ioda, path, name, most_rows))
        try:
            text, found = decoded(content, encoding)
        except InputError as error:
            raise InputError(f"{name} cannot be read: {error}, as table.encoding has it.") from None
        if "\0" in text:
            raise InputError(f"{name} is not text, or is cut off in the middle of a character.")
        if is_obs_seq(text):
            return parse_obs_seq(text, name, most_rows)
        is_guess = not encoding and not found.startswith("utf")
        return parse_text(text, name, found + " (assumed; table.encoding sets it)" * is_guess, values, most_rows)


def as_table(source: Any, encoding: str = "", values: Sequence[str] = VALUE) -> Table:
    """From a path, a `TableFile`, or pandas."""
    import pandas as pd

    if isinstance(source, str | os.PathLike):
        source = TableFile(os.fspath(source), read_bounded(source, "table", MAX_BYTES))
    if isinstance(source, TableFile):
        return source.table(encoding, values)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"Observations must be a pandas DataFrame or a path, not a {type(source).__name__}.")
    return ioda.by_observation(Table.of_frame(source), MAX_ROWS)


def is_gridded(path: Path) -> bool:
    """Whether it is NetCDF, Zarr or GRIB, and not of observations. A damaged one counts, so as to be named later."""
    import netCDF4

    def holds_observations() -> bool:
        with netCDF4.Dataset(path) as file:
            return ioda.holds_observations(file)

    if not path.is_file():  # Reading a pipe would use it up.
        return bool(zarr_kind(path))
    start = read_bounded(path, "file", 1024, only_start=True)
    if not kind_of(start).startswith("NETCDF"):
        return start.startswith(b"GRIB") or (not start and path.suffix.lower() in (".nc", ".nc4", ".grib", ".grib2"))
    try:
        return not soundly(path, str(path), MAX_COLUMNS * MAX_ROWS, holds_observations)
    except InputError:
        return True
