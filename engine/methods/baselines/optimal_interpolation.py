"""Optimal interpolation (Gandin 1963): the climate is the background of every analysis, and no forecast is used.

With mu the climate's mean and C its covariance, the answer is mu + C H' (H C H' + R)^-1 (y - h(mu)). H is the slope of
the operator at mu. So all but y is the same in every cycle, and the gain changes only when a reading is absent.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, zero_blocks
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.baselines.climatology import climate_table, forecast_the_climate, parts_of_climate
from assimilab.engine.methods.blocks import Observations, in_blocks, locate, sum_of_squares
from assimilab.engine.methods.cholesky import factorise, solve_lower, solve_upper
from assimilab.engine.methods.draws import centred_normals, reseed
from assimilab.engine.methods.filter import BASELINES, FIXED_SPREAD, Filter
from assimilab.engine.methods.method import Method, Now, Problem
from assimilab.engine.methods.moments import add_increments, impose_variance, variance_of
from assimilab.engine.methods.static import (
    BACKGROUND_VARIANCE,
    check_static,
    lacks_climate,
    static_covariance_used,
    static_rows,
)
from assimilab.engine.models.derivative import centred_differences, nudge_widths, nudged


def _parameters(problem: Problem) -> Floats:
    settings, model, network = problem.settings, problem.model, problem.network
    mean, fixed = model.climate_mean(), settings.filter.background_variance
    variance = np.full(model.size, float(fixed)) if fixed else model.climate_variance()
    if network.operator == "direct" and network.footprint == 1:
        across = static_rows(settings, model, network.sites)
        system = across[:, network.sites]
    else:
        states = nudged(mean, np.sqrt(variance), 1e-4, 1e-7)
        slopes = centred_differences(np.ascontiguousarray(network.observe(states)), nudge_widths(states))
        across = slopes @ static_rows(settings, model, np.arange(model.size))
        system = across @ slopes.T
    known = (in_blocks(across), np.ascontiguousarray(system + network.covariance()))
    parts = (network.observe(mean), *known, *_gain(*known, np.arange(len(network))))
    return np.concatenate([climate_table(problem, variance), *(np.ravel(each) for each in parts)])


@kernel
def _gain(across: Floats, system: Floats, used: Integers) -> tuple[Floats, Floats]:
    """K' as (block, observation used, 8), and the variance that it removes."""
    upper, gain = np.empty((len(used), len(used))), zero_blocks(len(across), len(used))
    for row, observation in enumerate(used):
        for column, other in enumerate(used):
            upper[row, column] = system[observation, other]
        for block in range(len(across)):
            lanes(gain)[block, row] = lanes(across)[block, observation]
    factorise(upper, np.empty(len(used)))
    solve_lower(upper, gain)
    removed = zero_blocks(len(across), 1)
    for block in range(len(across)):
        lanes(removed)[block, 0] = sum_of_squares(lanes(gain), block)
    solve_upper(upper, gain)
    return gain, removed


@kernel
def _interpolate(mean: Floats, anomalies: Floats, observations: Observations, readings: Floats, table: Floats) -> None:
    """The table is that which follows the climate's. The members are moved by perturbed observations."""
    count, used, members = len(readings), observations.order, anomalies.shape[1]
    blocks = (len(table) - count - count * count) // (LANES * (2 * count + 1))
    first, middle = count + blocks * count * LANES, count + blocks * count * LANES + count * count
    across, system = table[count:first].reshape(blocks, count, LANES), table[first:middle].reshape(count, count)
    gain = table[middle : middle + across.size].reshape(blocks, count, LANES)
    removed = table[middle + across.size :].reshape(blocks, 1, LANES)
    if len(used) < count:
        gain, removed = _gain(across, system, used)
    reseed(observations)
    misfits, innovation = centred_normals(len(used), members), np.empty(len(used))
    for row, observation in enumerate(used):
        (block, lane), deviation = locate(observations, observation), math.sqrt(observations.variance[observation])
        innovation[row] = readings[observation] - table[observation]
        for member in range(members):
            misfits[row, member] = deviation * misfits[row, member] - anomalies[block, member, lane]
    variance = variance_of(anomalies[:blocks]) - removed
    add_increments(mean, anomalies, gain, innovation, misfits)
    impose_variance(anomalies, variance)


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    table = parts_of_climate(now.parameters, now.ensemble.shape[1])[3]
    _interpolate(now.mean, now.anomalies, now.observations, now.readings, table)


FILTER = Filter(
    "oi",
    "Optimal interpolation",
    "OI",
    method=Method(_update, forecast_the_climate, _parameters),
    settings=BACKGROUND_VARIANCE,
    tune={},
    check=check_static,
    unsuited=lacks_climate,
    why_lost="it uses no forecast, and these observations alone say too little.",
    solves_for_all_observations=True,
    covariance_used=static_covariance_used,
    summary="It blends the observations with the climate, and makes no use of a forecast.",
    family=BASELINES,
    **FIXED_SPREAD,
)
