"""All that an ordering rule may look at, just before the analysis; and how it sorts.

The observations present are `batch.order`, which comes shuffled. Every measure here has one value for each of
them, in that order, so a stable sort breaks ties at random and cannot bring in a missing one.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from assimilab.engine.compiled.kernel import Floats, Integers, kernel
from assimilab.engine.filters.arrays import ANALYSE, Batch, locate
from assimilab.engine.filters.localization import Neighbours
from assimilab.engine.models.base import STEP


class Trials(NamedTuple):
    """The orders to try, and the cycles ahead whose observations judge their forecasts."""

    shuffles: Integers  # (trial, observation)
    first: int
    last: int


class Situation(NamedTuple):
    mean: Floats  # In blocks, as the filters hold it.
    anomalies: Floats  # Likewise; as the first observation will meet them.
    batch: Batch
    near: Neighbours
    truth: Floats  # In blocks.
    norm: Floats  # Likewise: the weights of its errors.
    points: int
    impact: Floats  # (observation); empty unless the run looks ahead.
    future: Floats  # (cycle, observation): from the next cycle on, as far as the rule needs.
    constants: Floats  # The model's.
    trials: Trials
    surveyed: Floats  # What the rule's survey found: a value for each trial, or else for each observation present.


_BLOCKS, _, _BATCH, _NEAR = ANALYSE.args
_FLOATS = types.float64[::1]
_TRIALS = types.NamedTuple((types.int64[:, ::1], types.int64, types.int64), Trials)
_ROWS = types.float64[:, ::1]
_FIELDS = (_BLOCKS, _BLOCKS, _BATCH, _NEAR, _BLOCKS, _BLOCKS, types.int64, _FLOATS, _ROWS, _FLOATS, _TRIALS, _FLOATS)
_SITUATION = types.NamedTuple(_FIELDS, Situation)
SURVEY = types.void(types.FunctionType(STEP), types.FunctionType(ANALYSE), _SITUATION)
RULE = types.int64[::1](_SITUATION)


@kernel
def present(now: Situation, by_observation: Floats) -> Floats:
    values = np.empty(len(now.batch.order))
    for turn, observation in enumerate(now.batch.order):
        values[turn] = by_observation[observation]
    return values


@kernel
def observed(now: Situation, blocks: Floats, row: int) -> Floats:
    """H: one row of a field in blocks, where the observations are."""
    values = np.empty(len(now.batch.order))
    for turn, observation in enumerate(now.batch.order):
        block, lane = locate(now.batch, observation)
        values[turn] = blocks[block, row, lane]
    return values


@kernel
def background_variance(now: Situation) -> Floats:
    """The diagonal of H P H'."""
    members, values = now.anomalies.shape[1], np.zeros(len(now.batch.order))
    for turn, observation in enumerate(now.batch.order):
        block, lane = locate(now.batch, observation)
        for member in range(members):
            values[turn] += now.anomalies[block, member, lane] ** 2 / (members - 1)
    return values


@kernel
def ascending(now: Situation, keys: Floats) -> Integers:
    """The observations present, the one with the least key first."""
    order = np.argsort(keys[: len(now.batch.order)], kind="mergesort")
    for turn in range(len(order)):
        order[turn] = now.batch.order[order[turn]]
    return order
