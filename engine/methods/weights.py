"""Weights u of the members, which sum to one: what they are worth, and how to resample by them."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lane_sum, load, multiply_add, splat
from assimilab.engine.core.types import Floats, Integers

DEGENERATE = 1e-10
"""If 1 - sum(u^2) is below this, one member has all the weight."""


@inner_kernel
def effective_size(weights: Floats) -> float:
    squares, whole = splat(0.0), len(weights) - len(weights) % LANES
    for first in range(0, whole, LANES):
        squares = multiply_add(load(weights, first), load(weights, first), squares)
    total = lane_sum(squares)
    for weight in weights[whole:]:
        total += weight * weight
    return 1 / total


@kernel
def systematic_picks(weights: Floats, offset: float) -> Integers:
    """The members that lie at (offset + i) / m of the cumulative weights, in rising order (Kitagawa 1996)."""
    members = len(weights)
    picks, reached, picked = np.zeros(members + 1, np.int64), 0.0, 0
    for member in range(members - 1):  # First, how many members end just before each pick.
        reached += weights[member]
        picks[max(0, min(members, math.ceil(reached * members - offset)))] += 1
    for index in range(members):
        picks[index] = picked = picked + picks[index]
    return picks[:members]
