"""Spherical harmonic transforms of eight states at once, one in each lane.

A field is the sum over 0 <= m <= n of c(m, n) P(m, n) exp(i m lon), with its conjugate for m > 0; P has mean square
one. Both stages are small matrix products. Legendre's is halved by the mirror in the equator. Fourier's is quartered by
the half turn and a reflection, for which longitudes are counted from half a column west of the first.
"""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, multiply_add, zero_blocks
from assimilab.engine.core.sphere import Sphere
from assimilab.engine.core.types import Floats

FIELDS_IN, FIELDS_OUT = 8, 10
"""How many go to the grid, and how many come back."""
ROWS_AT_ONCE = 4


def legendre(truncation: int, latitudes: Floats) -> Floats:
    """P(m, m + k) as (m, k, latitude), up to degree `truncation` + 1 and zero beyond."""
    from scipy.special import gammaln, lpmv

    m, k = np.ogrid[: truncation + 1, : truncation + 2]
    scale = (-1.0) ** m * np.sqrt(2 * (m + k) + 1) * np.exp((gammaln(k + 1) - gammaln(2 * m + k + 1)) / 2)
    values = (scale * (m + k <= truncation + 1))[..., None] * lpmv(
        m[..., None], (m + k)[..., None], np.sin(np.radians(latitudes))
    )
    return np.where(np.abs(values) < 1e-15, 0, values)  # Subnormal numbers would be slow in single precision.


def waves(grid: Sphere, truncation: int, longitudes: Floats) -> Floats:
    """What the real and the imaginary part of a coefficient each give: (m, part, longitude)."""
    m = np.arange(truncation + 1)[:, None]
    angles = m * np.radians(longitudes + grid.longitudes[1] / 2)
    return np.where(m, 2, 1)[:, None] * np.stack([np.cos(angles), -np.sin(angles)], axis=1)


def coefficients(grid: Sphere, truncation: int, field: Floats) -> Floats:
    """(m, k, part) of one field, in plain NumPy: for setting a model up."""
    zonal = waves(grid, truncation, grid.longitudes) @ (grid.areas * field).reshape(grid.shape).T
    zonal[1:] /= 2
    return legendre(truncation, grid.latitudes) @ zonal.swapaxes(1, 2)


def series_at(grid: Sphere, truncation: int, positions: Floats) -> Floats:
    """What each coefficient, in the order (m, n, part), adds at each position: (position, coefficient)."""
    both = legendre(truncation, positions[:, 0])[:, :, None] * waves(grid, truncation, positions[:, 1])[:, None]
    return (
        both[np.add.outer(np.arange(truncation + 1), np.arange(truncation + 2)) <= truncation]
        .reshape(-1, len(positions))
        .T
    )


def matrices(grid: Sphere, truncation: int) -> list[Floats]:
    """Those of a `Transform`, in its order."""

    def by_parity(table: Floats) -> Floats:
        """(a, index, b) as (a, parity, index // 2, b), padded with zeros to whole blocks of rows."""
        padded = np.pad(table, ((0, 0), (0, -table.shape[1] % (2 * ROWS_AT_ONCE)), (0, 0)))
        return padded.reshape(len(table), -1, 2, table.shape[2]).swapaxes(1, 2)

    half = grid.rows // 2
    north = by_parity(legendre(truncation, grid.latitudes[half:]))
    quarter = by_parity(waves(grid, truncation, grid.longitudes[:half]).swapaxes(0, 1)).reshape(4, -1, half)
    back = quarter / 2
    back[::2, 0] *= 2  # Wave zero has no conjugate.
    return [north.swapaxes(2, 3), north * grid.areas.reshape(grid.shape)[half:, 0], quarter.swapaxes(1, 2), back]


class Transform(NamedTuple):
    to_latitudes: Floats  # (m, parity of k, northern row, k // 2)
    from_latitudes: Floats  # (m, parity of k, k // 2, northern row)
    to_longitudes: Floats  # (2 part + parity of m, column of the first quarter, m // 2)
    from_longitudes: Floats  # (2 part + parity of m, m // 2, column of the first quarter)
    # The rest is scratch, in lanes.
    going: Floats  # (k, FIELDS_IN part + field): the coefficients of one m, on their way to the grid
    coming: Floats  # (k, FIELDS_OUT part + field): and back from it
    halves: Floats  # (parity, northern row, FIELDS_OUT part + field)
    zonal: Floats  # (row, m, part, field)
    circle: Floats  # (quarter, column in it, field): one row of the grid; see `column_of`


@kernel
def new_transform(tables: tuple[Floats, Floats, Floats, Floats], precision: Any) -> Transform:
    half, depth, orders = tables[0].shape[2], 2 * tables[0].shape[3], 2 * tables[2].shape[2]
    orders += 1  # Else all rows would fall into one set of the cache.
    return Transform(
        tables[0],
        tables[1],
        tables[2],
        tables[3],
        zero_lanes((depth, 2 * FIELDS_IN), precision),
        zero_lanes((depth, 2 * FIELDS_OUT), precision),
        zero_lanes((2, half, 2 * FIELDS_OUT), precision),
        zero_lanes((2 * half, orders, 2, FIELDS_OUT), precision),
        zero_lanes((4, half, FIELDS_OUT), precision),
    )


@kernel
def zero_lanes(shape: tuple[int, ...], precision: Any) -> Floats:
    count = 1
    for length in shape:
        count *= length
    return zero_blocks(count, 1).reshape(-1).view(precision)[: count * LANES].reshape(shape + (LANES,))  # noqa: RUF005


@inner_kernel
def column_of(quarter: int, index: int, columns: int) -> int:
    """The quarters are the first, its half turn, and the reflections of those two."""
    turned = index + (quarter & 1) * (columns // 2)
    return columns - 1 - turned if quarter & 2 else turned


@inner_kernel
def multiply(matrix: Floats, rows: int, depth: int, source: Floats, target: Floats) -> None:
    """target = matrix[:rows, :depth] source, where the last two hold lanes in an even number of columns.

    Eight sums at a time stay in registers. Rows are written up to the next multiple of ROWS_AT_ONCE.
    """
    for row in range(0, rows, ROWS_AT_ONCE):
        a, b, c, d = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        for column in range(0, source.shape[1], 2):
            x, y = source[0, column], source[0, column + 1]
            ax, ay, bx, by = a[0] * x, a[0] * y, b[0] * x, b[0] * y
            cx, cy, dx, dy = c[0] * x, c[0] * y, d[0] * x, d[0] * y
            for k in range(np.uint64(1), np.uint64(depth)):
                x, y = source[k, column], source[k, column + 1]
                ax, ay = multiply_add(a[k], x, ax), multiply_add(a[k], y, ay)
                bx, by = multiply_add(b[k], x, bx), multiply_add(b[k], y, by)
                cx, cy = multiply_add(c[k], x, cx), multiply_add(c[k], y, cy)
                dx, dy = multiply_add(d[k], x, dx), multiply_add(d[k], y, dy)
            target[row, column], target[row, column + 1] = ax, ay
            target[row + 1, column], target[row + 1, column + 1] = bx, by
            target[row + 2, column], target[row + 2, column + 1] = cx, cy
            target[row + 3, column], target[row + 3, column + 1] = dx, dy


@inner_kernel
def to_rows(transform: Transform, m: int) -> None:
    """From `going` into `zonal`."""
    halves, zonal, matrix = lanes(transform.halves), lanes(transform.zonal), transform.to_latitudes[m]
    half, degrees = halves.shape[1], len(transform.to_latitudes) + 1 - m
    for parity in range(2):
        multiply(matrix[parity], half, (degrees + 1 - parity) // 2, lanes(transform.going)[parity::2], halves[parity])
    for row in range(half):
        north, south = zonal[half + row, m], zonal[half - 1 - row, m]
        for part in range(2):
            for field in range(FIELDS_IN):
                even, odd = halves[0, row, FIELDS_IN * part + field], halves[1, row, FIELDS_IN * part + field]
                north[part, field], south[part, field] = even + odd, even - odd


@inner_kernel
def from_rows(transform: Transform, m: int) -> None:
    """From `zonal` into `coming`."""
    halves, zonal, matrix = lanes(transform.halves), lanes(transform.zonal), transform.from_latitudes[m]
    half, degrees = halves.shape[1], len(transform.to_latitudes) + 1 - m
    for row in range(half):
        north, south = zonal[half + row, m], zonal[half - 1 - row, m]
        for part in range(2):
            for field in range(FIELDS_OUT):
                one, other, at = north[part, field], south[part, field], FIELDS_OUT * part + field
                halves[0, row, at], halves[1, row, at] = one + other, one - other
    for parity in range(2):
        multiply(matrix[parity], (degrees + 1 - parity) // 2, half, halves[parity], lanes(transform.coming)[parity::2])


@inner_kernel
def to_circle(transform: Transform, row: int) -> None:
    """From that row of `zonal` into `circle`."""
    circle, zonal, orders = lanes(transform.circle), lanes(transform.zonal)[row], len(transform.to_latitudes)
    for quarter in range(4):
        source = zonal[quarter & 1 :: 2, quarter >> 1, :FIELDS_IN]
        multiply(transform.to_longitudes[quarter], circle.shape[1], orders // 2, source, circle[quarter])
    _fold(circle, FIELDS_IN)


@inner_kernel
def from_circle(transform: Transform, row: int) -> None:
    """From `circle` into that row of `zonal`."""
    circle, zonal, orders = lanes(transform.circle), lanes(transform.zonal)[row], len(transform.to_latitudes)
    _fold(circle, FIELDS_OUT)
    for quarter in range(4):
        target = zonal[quarter & 1 :: 2, quarter >> 1]
        multiply(transform.from_longitudes[quarter], orders // 2, circle.shape[1], circle[quarter], target)


@inner_kernel
def _fold(circle: Floats, fields: int) -> None:
    """Between the four quarters and their four symmetric parts; the same sums serve both ways."""
    for index in range(circle.shape[1]):
        for field in range(fields):
            a, b = circle[0, index, field], circle[1, index, field]
            c, d = circle[2, index, field], circle[3, index, field]
            circle[0, index, field], circle[1, index, field] = (a + b) + (c + d), (a - b) + (c - d)
            circle[2, index, field], circle[3, index, field] = (a + b) - (c + d), (a - b) - (c - d)


def reading_at(grid: Sphere, truncation: int, cosines: Floats) -> Floats:
    """Weights on the grid that sum a field's series at a position, from the cosine of its angle to each point."""
    return grid.areas * np.polynomial.legendre.legval(cosines, 2 * np.arange(truncation + 1) + 1)
