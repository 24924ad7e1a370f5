"""Members that show a mean and a variance which a method has found in another way."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import blocks_of, lanes, multiply_add, splat, where_positive, zero_blocks
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import join_rows, pack, split_rows, sum_of_squares, unpack


@inner_kernel
def impose_variance(anomalies: Floats, variance: Floats) -> None:
    """Stretch the anomalies at each point, so that theirs is this one (block, 1, 8)."""
    departure, wanted = lanes(anomalies), lanes(variance)
    for block in range(len(wanted)):
        squares = sum_of_squares(departure, block)
        stretch = math.sqrt(abs(wanted[block, 0]) * (departure.shape[1] - 1) / squares)
        for member in range(departure.shape[1]):
            departure[block, member] *= where_positive(squares, stretch, 0.0)


@kernel
def impose_moments(ensemble: Floats, state: Floats, variance: Floats) -> None:
    """On members (member, value): the mean `state`; and this variance, unless it has no blocks."""
    mean, anomalies = split_rows(ensemble, blocks_of(len(state)))
    pack(state.reshape(1, len(state)), mean)
    impose_variance(anomalies, variance)
    join_rows(mean, anomalies, ensemble)


@kernel
def mean_state(ensemble: Floats) -> Floats:
    return flat(split_rows(ensemble, blocks_of(ensemble.shape[1]))[0], ensemble.shape[1])


@kernel
def flat(blocks: Floats, size: int) -> Floats:
    """The first values of one row in blocks, such as a mean."""
    found = np.empty((1, size))
    unpack(blocks, found)
    return found[0]


@kernel
def variance_of(anomalies: Floats) -> Floats:
    found = zero_blocks(len(anomalies), 1)
    for block in range(len(anomalies)):
        lanes(found)[block, 0] = sum_of_squares(lanes(anomalies), block) / (anomalies.shape[1] - 1)
    return found


@inner_kernel
def add_increments(mean: Floats, anomalies: Floats, gain: Floats, innovation: Floats, misfits: Floats) -> None:
    """mean += K d and X += K D, with K' as (block, observation, 8), and D as (observation, member)."""
    for block, own in enumerate(lanes(gain)):
        for row in range(len(own)):
            lanes(mean)[block, 0] += own[row] * innovation[row]
        add_products(lanes(anomalies)[block], own, misfits, 1.0)


@inner_kernel
def add_products(found: Floats, factors: Floats, matrix: Floats, sign: float) -> None:
    """found[j] += sign sum_i factors[i] matrix[i, j]. Four sums go at once, since each must wait for its last term."""
    last = len(found) - 1
    for first in range(0, len(found), 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a = b = c = d = splat(0.0)
        for term in range(len(factors)):
            own, row = factors[term], matrix[term]
            a, b = multiply_add(row[first], own, a), multiply_add(row[second], own, b)
            c, d = multiply_add(row[third], own, c), multiply_add(row[fourth], own, d)
        a, b, c, d = (
            found[first] + sign * a,
            found[second] + sign * b,
            found[third] + sign * c,
            found[fourth] + sign * d,
        )
        found[first], found[second], found[third], found[fourth] = a, b, c, d
