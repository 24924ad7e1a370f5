"""The arrays on which a filter's kernel works.

A kernel `analyse(mean, anomalies, observations, localization, parameters, memory)` updates its first two arguments in
place. Both are held in blocks of eight grid points, padded with zeros: the mean as (block, 1, 8) and the anomalies,
member minus mean, as (block, member, 8). The covariance is P = X X' / (m - 1). `parameters` and `memory` are flat
arrays whose meaning is the filter's own; what it writes into `memory` is there in the next cycle.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, jitable, kernel
from assimilab.engine.compiled.lanes import (
    LANES,
    blocks_of,
    copy_values,
    lane_sum,
    lanes,
    load,
    multiply_add,
    splat,
    store,
    zero_blocks,
)
from assimilab.engine.compiled.signatures import BLOCKS, INDICES, LINKS, ROWS, VALUES, WHOLE, named_tuple, nothing_from
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.localization import Neighbours


class Observations(NamedTuple):
    """The observations of one time."""

    column: Integers
    """(observation): which value of the state each one measures."""
    value: Floats
    variance: Floats
    order: Integers
    """The observations to use, in turn. The others are missing or withheld."""
    perturbation: Floats = np.empty((0, 0))
    """(member, observation): centred noise of variance one, for the filters that perturb observations."""
    gradual_inflation: Floats = np.empty((0, 1, LANES))
    """(link, 1, 8): what a serial filter multiplies the anomalies by before each observation; usually empty."""
    cycle: int = 0
    first_anomalies: Floats = np.empty((0, 1, LANES))
    """Those that the cycle's first observation met, if a serial filter is taken up part way; usually empty."""
    seed: int = 0
    """With the cycle, it fixes what a kernel draws after `reseed`."""
    uninflated: Floats = np.empty((0, 1, LANES))
    """The state's anomalies as they were before inflation, if they are known."""


OBSERVATIONS = named_tuple(Observations, INDICES, VALUES, VALUES, INDICES, ROWS, BLOCKS, WHOLE, BLOCKS, WHOLE, BLOCKS)
NEIGHBOURS = named_tuple(Neighbours, BLOCKS, LINKS, LINKS, LINKS, LINKS, LINKS)
ANALYSE = nothing_from(BLOCKS, BLOCKS, OBSERVATIONS, NEIGHBOURS, VALUES, VALUES)


@kernel
def in_order(observations: Observations, order: Integers) -> Observations:
    return resumed(observations, order, observations.first_anomalies)


@kernel
def resumed(observations: Observations, order: Integers, first_anomalies: Floats) -> Observations:
    """For a serial filter that has taken other observations of this cycle already."""
    column, value, variance, _, perturbation, gradual, cycle, _, seed, uninflated = observations
    return Observations(column, value, variance, order, perturbation, gradual, cycle, first_anomalies, seed, uninflated)


@kernel
def unchanged(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """The analysis is the background."""


@jitable
def mark_failure(mean: Floats) -> None:
    """No exception can cross the loop, so this is how a stage stops it."""
    mean[0, 0, 0] = np.nan


@jitable
def has_failed(mean: Floats) -> bool:
    return math.isnan(mean[0, 0, 0])


@inner_kernel
def locate(observations: Observations, observation: int) -> tuple[int, int]:
    """The block and the lane of the value that an observation measures."""
    column = np.uint64(observations.column[observation])
    return column // np.uint64(LANES), column % np.uint64(LANES)  # type: ignore[return-value]


@inner_kernel
def pack(rows: Floats, blocks: Floats) -> None:
    """Copy (row, point) into (block, row, 8). The padding is left as it is."""
    (count, points), packed = rows.shape, lanes(blocks)
    whole, rest = divmod(points, LANES)
    for block in range(whole):
        for row in range(count):
            packed[block, row] = load(rows, row * points + block * LANES)
    for row in range(count if rest else 0):
        copy_values(rows, row * points + whole * LANES, blocks, (whole * count + row) * LANES, rest)


@inner_kernel
def unpack(blocks: Floats, rows: Floats) -> None:
    """The inverse of `pack`."""
    (count, points), packed = rows.shape, lanes(blocks)
    whole, rest = divmod(points, LANES)
    for block in range(whole):
        for row in range(count):
            store(rows, row * points + block * LANES, packed[block, row])
    for row in range(count if rest else 0):
        copy_values(blocks, (whole * count + row) * LANES, rows, row * points + whole * LANES, rest)


def in_blocks(rows: Floats) -> Floats:
    blocks = zero_blocks(blocks_of(rows.shape[1]), len(rows))
    pack(np.array(rows, dtype=float, order="C"), blocks)
    return blocks


@inner_kernel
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
def members_of(mean: Floats, anomalies: Floats) -> Floats:
    """The inverse of `split`."""
    members = zero_blocks(len(mean), anomalies.shape[1])
    whole, centre, departure = lanes(members), lanes(mean), lanes(anomalies)
    for block in range(len(whole)):
        for member in range(whole.shape[1]):
            whole[block, member] = centre[block, 0] + departure[block, member]
    return members


@kernel
def split_rows(rows: Floats, blocks: int) -> tuple[Floats, Floats]:
    """The mean and the anomalies of members (member, value), in at least as many blocks as they fill."""
    mean, anomalies = zero_blocks(blocks, 1), zero_blocks(blocks, len(rows))
    pack(rows, anomalies)
    split(anomalies, mean, anomalies)
    return mean, anomalies


@kernel
def join_rows(mean: Floats, anomalies: Floats, rows: Floats) -> None:
    """The inverse of `split_rows`."""
    unpack(members_of(mean, anomalies), rows)


@kernel
def copied(blocks: Floats) -> Floats:
    found = zero_blocks(blocks.shape[0], blocks.shape[1])
    copy_values(blocks, 0, found, 0, blocks.size)
    return found


@inner_kernel
def sum_of_squares(anomalies: Floats, block: int) -> Floats:
    """Over the members, in one block of anomalies that are viewed as lanes."""
    total = splat(0.0)
    for member in range(anomalies.shape[1]):
        total += anomalies[block, member] * anomalies[block, member]
    return total


@inner_kernel
def products_with(block: Floats, values: Floats) -> Floats:
    """The sum over the members of one block, viewed as lanes, times their values. Four sums go side by side."""
    a = b = c = d = splat(0.0)
    whole = len(values) - len(values) % 4
    for first in range(0, whole, 4):
        a, b = multiply_add(values[first], block[first], a), multiply_add(values[first + 1], block[first + 1], b)
        c, d = (
            multiply_add(values[first + 2], block[first + 2], c),
            multiply_add(values[first + 3], block[first + 3], d),
        )
    for member in range(whole, len(values)):
        a = multiply_add(values[member], block[member], a)
    return (a + b) + (c + d)


@inner_kernel
def error_and_spread(mean: Floats, anomalies: Floats, truth: Floats, norm: Floats, points: int) -> tuple[float, float]:
    """The roots of the means of (mean - truth)^2 and of the variance, with divisor m - 1.

    `norm` holds the weights of the first blocks, which sum to `points`.
    """
    centre, departure, true, weights = lanes(mean), lanes(anomalies), lanes(truth), lanes(norm)
    errors = squares = splat(0.0)
    for block in range(len(weights)):
        error = centre[block, 0] - true[block, 0]
        errors += weights[block, 0] * error * error
        squares += weights[block, 0] * sum_of_squares(departure, block)
    members = departure.shape[1]
    return math.sqrt(lane_sum(errors) / points), math.sqrt(lane_sum(squares) / (points * (members - 1)))


@inner_kernel
def measure_misfits(
    mean: Floats, anomalies: Floats, observations: Observations, variance: Floats, misfits: Floats
) -> None:
    """Into each observation's row of `misfits`: 1, d^2/r and var(Y)/r; zeros if it is not used.

    `variance` is scratch, shaped like the mean.
    """
    departure, field = lanes(anomalies), lanes(variance)
    for block in range(len(departure)):
        field[block, 0] = sum_of_squares(departure, block) / (departure.shape[1] - 1)
    for observation in range(len(misfits)):
        misfits[observation, 0] = 0.0
    for observation in observations.order:
        misfits[observation, 0] = 1.0
    for observation in range(len(misfits)):
        block, lane = locate(observations, observation)
        used, precision = misfits[observation, 0] > 0, 1 / observations.variance[observation]
        innovation = observations.value[observation] - mean[block, 0, lane]
        misfits[observation, 1] = innovation * innovation * precision if used else 0.0
        misfits[observation, 2] = variance[block, 0, lane] * precision if used else 0.0


@kernel
def whiten(mean: Floats, anomalies: Floats, observations: Observations) -> tuple[Floats, Floats]:
    """S = R^(-1/2) Y / sqrt(m-1) as (observation, member), and e = R^(-1/2) d / sqrt(m-1).

    Both are zero for an observation that is not used, which thus has no effect.
    """
    members = anomalies.shape[1]
    scaled, innovation = np.zeros((len(observations.column), members)), np.zeros(len(observations.column))
    for observation in observations.order:
        block, lane = locate(observations, observation)
        scale = 1 / np.sqrt((members - 1) * observations.variance[observation])
        innovation[observation] = scale * (observations.value[observation] - mean[block, 0, lane])
        for member in range(members):
            scaled[observation, member] = scale * anomalies[block, member, lane]
    return scaled, innovation


def analysed(
    analyse: Any,
    ensemble: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats | None = None,
) -> Floats:
    """One analysis by a kernel, from and to plain arrays (member, value)."""
    centre, found = ensemble.mean(axis=0), np.empty(ensemble.shape)
    mean, anomalies, nothing = in_blocks(centre[None]), in_blocks(ensemble - centre), np.empty(0)
    analyse(mean, anomalies, observations, localization, nothing if parameters is None else parameters, nothing)
    unpack(mean + anomalies, found)
    return found
