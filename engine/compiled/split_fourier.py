"""The Fourier transform of one complex series, split so that all eight lanes work on it (Bailey 1990).

The series is taken as a table of rows by columns. Its columns are transformed, turned by the `twiddles` and
transposed, and then its rows are transformed. Values lie in groups of eight, as in `fourier.py`; `value_places` and
`wavenumbers` say which lies where. The length is a power of two, from `SHORTEST` on.
"""

from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.fourier import WIDTH, fft, get, inverse_fft, place_of, put, times, turns_of
from assimilab.engine.compiled.kernel import inner_kernel, jitable
from assimilab.engine.compiled.lanes import LANES, transpose
from assimilab.engine.core.types import Floats, Integers

SHORTEST = LANES * LANES


class FourierTables(NamedTuple):
    down: Floats
    """The turns of a column's transform."""
    across: Floats
    twiddles: Floats


@jitable
def _rows(length: int) -> int:
    rows = LANES
    while rows * rows < length:
        rows *= 2
    return rows


def _grouped(table: np.ndarray) -> np.ndarray:
    """A table, flat and in the order in which it is held: eight columns at a time."""
    return table.reshape(len(table), -1, LANES).swapaxes(0, 1).ravel()


def value_places(length: int) -> Integers:
    """Where each value's real part lies. Its imaginary part is eight further on."""
    group, lane = np.divmod(np.argsort(_grouped(np.arange(length).reshape(_rows(length), -1))), LANES)
    return group * WIDTH + lane


def wavenumbers(length: int) -> Integers:
    """Those of a transformed series, in order. They run from minus half the length."""
    rows, columns = _rows(length), length // _rows(length)
    table = place_of(np.arange(rows), rows) + rows * place_of(np.arange(columns), columns)[:, None]
    return (_grouped(table) + length // 2) % length - length // 2


def flat_tables(length: int) -> Floats:
    """A `FourierTables`, flat, so that it can be among a model's constants."""
    rows, columns = _rows(length), length // _rows(length)
    twiddles = turns_of(length)[_grouped(np.outer(place_of(np.arange(rows), rows), np.arange(columns)))]
    parts = turns_of(rows), turns_of(columns), twiddles.reshape(-1, LANES, 2).swapaxes(1, 2)
    return np.concatenate([each.ravel() for each in parts])


@jitable
def tables_in(numbers: Floats, length: int) -> FourierTables:
    rows = _rows(length)
    end = 2 * (rows + length // rows)
    return FourierTables(numbers[: 2 * rows].reshape(-1, 2), numbers[2 * rows : end].reshape(-1, 2), numbers[end:])


@inner_kernel
def split_fft(series: Floats, waves: Floats, tables: FourierTables) -> None:
    """The `series` is spoilt. Neither direction divides by the length."""
    for start in range(0, len(series), len(tables.down) * WIDTH):
        fft(series, start, WIDTH, tables.down)
    _turn(series, tables.twiddles, 1.0)
    _transpose(series, waves, len(tables.down), len(tables.across))
    for start in range(0, len(waves), len(tables.across) * WIDTH):
        fft(waves, start, WIDTH, tables.across)


@inner_kernel
def inverse_split_fft(waves: Floats, series: Floats, tables: FourierTables) -> None:
    """The `waves` are spoilt."""
    for start in range(0, len(waves), len(tables.across) * WIDTH):
        inverse_fft(waves, start, WIDTH, tables.across)
    _transpose(waves, series, len(tables.across), len(tables.down))
    _turn(series, tables.twiddles, -1.0)
    for start in range(0, len(series), len(tables.down) * WIDTH):
        inverse_fft(series, start, WIDTH, tables.down)


@inner_kernel
def _turn(series: Floats, twiddles: Floats, direction: float) -> None:
    for at in range(0, len(series), WIDTH):
        (real, imaginary), (cosine, sine) = get(series, at), get(twiddles, at)
        put(series, at, *times(real, imaginary, cosine, direction * sine))


@inner_kernel
def _transpose(source: Floats, target: Floats, rows: int, columns: int) -> None:
    for column in range(0, columns, LANES):
        for row in range(0, rows, LANES):
            start, at = (column // LANES * rows + row) * WIDTH, (row // LANES * columns + column) * WIDTH
            transpose(source, start, target, at, WIDTH)
            transpose(source, start + LANES, target, at + LANES, WIDTH)
