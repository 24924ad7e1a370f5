"""The arrays on which every filter works.

A filter is a kernel `analyse(mean, anomalies, batch, near)` that updates its first two arguments in place.
Both are held in blocks of eight grid points, padded with zeros: the mean as (block, 1, 8) and the
anomalies, member minus mean, as (block, member, 8). The covariance is P = X X' / (m - 1).
"""

from typing import NamedTuple

import numpy as np
from numba import types

from assimilab.engine.compiled.kernel import Floats, Integers, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, splat
from assimilab.engine.filters.localization import Neighbours


class Batch(NamedTuple):
    """The observations of one time."""

    column: Integers
    """(observation): which value of the state each one measures."""
    value: Floats
    variance: Floats
    order: Integers
    """The observations to use, in turn. The others are missing or withheld."""
    perturbation: Floats
    """(member, observation): centred noise of variance one, for the filters that perturb observations."""


_BLOCKS, _LINKS = types.float64[:, :, ::1], types.uint32[:, ::1]
_INTEGERS, _FLOATS = types.int64[::1], types.float64[::1]
ANALYSE = types.void(
    _BLOCKS,
    _BLOCKS,
    types.NamedTuple((_INTEGERS, _FLOATS, _FLOATS, _INTEGERS, types.float64[:, ::1]), Batch),
    types.NamedTuple((_BLOCKS, _LINKS, _LINKS, _LINKS, _LINKS), Neighbours),
)


@kernel
def pack(rows: Floats, blocks: Floats) -> None:
    """Copy (row, point) into (block, row, 8). The padding is left as it is."""
    points = rows.shape[1]
    for block in range(points // LANES):
        for row in range(rows.shape[0]):
            for lane in range(LANES):
                blocks[block, row, lane] = rows[row, block * LANES + lane]
    for row in range(rows.shape[0]):
        for point in range(points - points % LANES, points):
            blocks[point // LANES, row, point % LANES] = rows[row, point]


@kernel
def unpack(blocks: Floats, rows: Floats) -> None:
    """The inverse of `pack`."""
    points = rows.shape[1]
    for block in range(points // LANES):
        for row in range(rows.shape[0]):
            for lane in range(LANES):
                rows[row, block * LANES + lane] = blocks[block, row, lane]
    for row in range(rows.shape[0]):
        for point in range(points - points % LANES, points):
            rows[row, point] = blocks[point // LANES, row, point % LANES]


@kernel
def split(members: Floats, mean: Floats, anomalies: Floats) -> None:
    """The mean and the anomalies of packed members."""
    whole, centre, departure = lanes(members), lanes(mean), lanes(anomalies)
    blocks, count = whole.shape
    for block in range(blocks):
        total = splat(0.0)
        for member in range(count):
            total += whole[block, member]
        average = total / count
        centre[block, 0] = average
        for member in range(count):
            departure[block, member] = whole[block, member] - average


@kernel
def sum_of_squares(anomalies: Floats, block: int) -> Floats:
    """Over the members, in one block of anomalies that are viewed as lanes."""
    total = splat(0.0)
    for member in range(anomalies.shape[1]):
        total += anomalies[block, member] * anomalies[block, member]
    return total


@kernel
def whiten(mean: Floats, anomalies: Floats, batch: Batch) -> tuple[Floats, Floats]:
    """S = R^(-1/2) Y / sqrt(m-1) as (observation, member), and e = R^(-1/2) d / sqrt(m-1).

    Both are zero for an observation that is not used, which thus has no effect.
    """
    members = anomalies.shape[1]
    scaled, innovation = np.zeros((len(batch.column), members)), np.zeros(len(batch.column))
    for observation in batch.order:
        block, lane = batch.column[observation] // LANES, batch.column[observation] % LANES
        scale = 1 / np.sqrt((members - 1) * batch.variance[observation])
        innovation[observation] = scale * (batch.value[observation] - mean[block, 0, lane])
        for member in range(members):
            scaled[observation, member] = scale * anomalies[block, member, lane]
    return scaled, innovation
