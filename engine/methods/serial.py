"""A serial filter in two parts (Anderson 2003): a rule updates one observed quantity, and the rest is regression."""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inlined, inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, multiply_add, zero_blocks
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations, products_with, sum_of_squares
from assimilab.engine.methods.localization import Neighbours


@inlined
def take_in_turn(
    rule: Any,
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    corrections: Floats,
) -> None:
    """`rule(prior, observations, observation, parameters)` returns the members' new values of what is observed."""
    prior, scratch = np.empty(anomalies.shape[1]), zero_blocks(1, 1)
    for observation in observations.order:
        if read_column(mean, anomalies, observations.column[observation], prior):
            posterior = rule(prior, observations, observation, parameters)
            regress(mean, anomalies, prior, posterior, localization, observation, corrections, scratch)


@inner_kernel
def read_column(mean: Floats, anomalies: Floats, column: int, values: Floats) -> bool:
    """The members' values there. False if they are all the same, though rounding may give those a variance."""
    block, lane, differ = column // LANES, column % LANES, False
    for member in range(len(values)):
        values[member] = mean[block, 0, lane] + anomalies[block, member, lane]
        differ |= values[member] != values[0]
    return differ


@inner_kernel
def mean_and_variance(values: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for value in values:
        total += value
    for value in values:
        squares += (value - total / len(values)) ** 2
    return total / len(values), squares / (len(values) - 1)


@kernel
def gaussian_rule(prior: Floats, observations: Observations, observation: int, parameters: Floats) -> Floats:
    """The EAKF's: shift and shrink the members to the mean and the variance of the Kalman filter."""
    (centre, variance), error = mean_and_variance(prior), observations.variance[observation]
    left, found = error / (variance + error), np.empty(len(prior))
    for member in range(len(prior)):
        found[member] = centre + (1 - left) * (observations.value[observation] - centre)
        found[member] += math.sqrt(left) * (prior[member] - centre)
    return found


@inner_kernel
def regress(
    mean: Floats,
    anomalies: Floats,
    prior: Floats,
    posterior: Floats,
    localization: Neighbours,
    observation: int,
    corrections: Floats,
    scratch: Floats,
) -> None:
    """Every value gains its tapered regression on the observed one, times that one's increments. Both are overwritten.

    Any `corrections` multiply the regression. They are a table over the size of the correlation, from 0 to 1.
    """
    centre, departure, taper, members = lanes(mean), lanes(anomalies), lanes(localization.patterns), len(prior)
    (before, variance), after = mean_and_variance(prior), mean_and_variance(posterior)[0]
    squares = variance * (members - 1)
    for member in range(members):
        prior[member] -= before
        posterior[member] -= after + prior[member]
    for link in range(localization.block_span[observation, 0], localization.block_span[observation, 1]):
        block = localization.blocks[link, 0]
        products = products_with(departure[block], prior)
        slope = taper[localization.blocks[link, 1], 0] * products * (1 / squares)
        if len(corrections):
            lanes(scratch)[0, 0] = abs(products) / math.sqrt(squares * sum_of_squares(departure, block) + 1e-300)
            _look_up(corrections, scratch[0, 0])
            slope *= lanes(scratch)[0, 0]
        centre[block, 0] += slope * (after - before)
        for member in range(members):
            departure[block, member] = multiply_add(posterior[member], slope, departure[block, member])


@inner_kernel
def _look_up(table: Floats, places: Floats) -> None:
    for lane in range(LANES):
        place = (places[lane] if places[lane] < 1 else 1.0) * (len(table) - 1)
        node = min(int(place), len(table) - 2)
        places[lane] = table[node] + (place - node) * (table[node + 1] - table[node])
