"""All that an ordering rule may look at, just before the analysis; and how it sorts.

The observations present are `observations.order`, which comes shuffled. Every measure here has one value for each of
them, in that order, so a stable sort breaks ties at random and cannot bring in a missing one.
"""

from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.signatures import (
    BLOCKS,
    FLAG,
    INDEX_ROWS,
    INDICES,
    ROWS,
    VALUES,
    WHOLE,
    named_tuple,
    nothing_from,
    pointer_to,
)
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.blocks import ANALYSE, NEIGHBOURS, OBSERVATIONS, Observations, locate
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.prediction import PREDICTOR, Predictor
from assimilab.engine.models.dynamics import DYNAMICS, STEP, Dynamics


class Trials(NamedTuple):
    """The orders to try, and the cycles ahead whose observations judge their forecasts."""

    shuffles: Integers  # (trial, observation)
    first: int
    last: int


class Situation(NamedTuple):
    mean: Floats  # In blocks, as the filters hold it.
    anomalies: Floats  # Likewise; as the first observation will meet them.
    observations: Observations
    localization: Neighbours
    parameters: Floats  # The filter's.
    memory: Floats  # Likewise, as the cycle found it.
    is_confined: bool  # Whether the filter surely changes only what an observation's taper reaches.
    truth: Floats  # In blocks.
    norm: Floats  # Likewise: the weights of its errors.
    points: int
    impact: Floats  # (observation); empty unless the run looks ahead.
    future: Floats  # (cycle, observation): from the next cycle on, as far as the rule needs.
    dynamics: Dynamics
    predictor: Predictor
    trials: Trials
    surveyed: Floats  # What the rule's survey found: a value for each trial, or else for each observation present.


_TRIALS = named_tuple(Trials, INDEX_ROWS, WHOLE, WHOLE)
_FILTER = (BLOCKS, BLOCKS, OBSERVATIONS, NEIGHBOURS, VALUES, VALUES, FLAG)
_SITUATION = named_tuple(Situation, *_FILTER, BLOCKS, BLOCKS, WHOLE, VALUES, ROWS, DYNAMICS, PREDICTOR, _TRIALS, VALUES)
SURVEY = nothing_from(pointer_to(STEP), pointer_to(ANALYSE), _SITUATION)
RULE = INDICES(_SITUATION)


@kernel
def present(now: Situation, by_observation: Floats) -> Floats:
    values = np.empty(len(now.observations.order))
    for turn, observation in enumerate(now.observations.order):
        values[turn] = by_observation[observation]
    return values


@kernel
def observed(now: Situation, blocks: Floats, row: int) -> Floats:
    """H: one row of a field in blocks, where the observations are."""
    values = np.empty(len(now.observations.order))
    for turn, observation in enumerate(now.observations.order):
        block, lane = locate(now.observations, observation)
        values[turn] = blocks[block, row, lane]
    return values


@kernel
def background_variance(now: Situation) -> Floats:
    """The diagonal of H P H'."""
    members, values = now.anomalies.shape[1], np.zeros(len(now.observations.order))
    for turn, observation in enumerate(now.observations.order):
        block, lane = locate(now.observations, observation)
        for member in range(members):
            values[turn] += now.anomalies[block, member, lane] ** 2 / (members - 1)
    return values


@kernel
def ascending(now: Situation, keys: Floats) -> Integers:
    """The observations present, the one with the least key first."""
    order = np.argsort(keys[: len(now.observations.order)], kind="mergesort")
    for turn in range(len(order)):
        order[turn] = now.observations.order[order[turn]]
    return order
