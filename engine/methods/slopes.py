"""The observation operator, linearised about one state."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.prediction import Predictor, predict
from assimilab.engine.models.derivative import (
    Sparse,
    centred_differences,
    compressed,
    empty_matrices,
    nudge_widths,
    nudged,
)

_OF_THE_SCALE, _OF_THE_VALUE = 1e-4, 1e-7


class Linearized(NamedTuple):
    """Both are in units of each observation's error, and are zero for one that is absent."""

    slopes: Sparse
    """R^(-1/2) H."""
    innovation: Floats
    """R^(-1/2) (y - h(x)); NaN if a user's operator failed."""


@kernel
def linearize_operator(
    predictor: Predictor, readings: Floats, variance: Floats, cycle: int, state: Floats, scale: Floats
) -> Linearized:
    """Absent readings are NaN. Unless each one is of one value, H is found by differences across a part of `scale`."""
    count, values, order = len(readings), readings.copy(), _present(readings)
    if predictor.appends:
        states = nudged(state, scale, _OF_THE_SCALE, _OF_THE_VALUE)
        found = np.zeros((len(states), count))
        if not predict(predictor, states, order, values, cycle, found):
            values[:] = np.nan
        slopes, expected = compressed(centred_differences(found, nudge_widths(states))), found[len(found) - 1]
    else:
        slopes, expected = empty_matrices(1, count, count), np.empty(count)
        for each in range(count):
            slopes.starts[each + 1], slopes.columns[0, each] = each + 1, predictor.covered[each, 0]
            slopes.slopes[0, each], expected[each] = 1.0, state[predictor.covered[each, 0]]
    for each in range(count):
        weight = 0.0 if np.isnan(readings[each]) else 1 / np.sqrt(variance[each])
        values[each] = weight * (values[each] - expected[each]) if weight else 0.0
        for entry in range(slopes.starts[each], slopes.starts[each + 1]):
            slopes.slopes[0, entry] *= weight
    return Linearized(slopes, values)


@kernel
def _present(readings: Floats) -> Integers:
    order, count = np.empty(len(readings), np.int64), 0
    for each in range(len(readings)):
        order[count] = each
        count += not np.isnan(readings[each])
    return order[:count]


@kernel
def readings_in_use(readings: Floats, order: Integers) -> Floats:
    """With NaN for those that are not in the order."""
    found = np.full(len(readings), np.nan)
    for each in order:
        found[each] = readings[each]
    return found
