"""What some rules must find out first, by running the filter on copies. Each fills `now.surveyed`."""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.callback import pause
from assimilab.engine.compiled.kernel import driver, inner_kernel, kernel
from assimilab.engine.compiled.lanes import copy_all, lane_sum, lanes, splat, where_positive, zero_blocks
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.blocks import (
    error_and_spread,
    in_order,
    locate,
    mark_failure,
    resumed,
    sum_of_squares,
    unpack,
)
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.ordering.situation import Situation
from assimilab.engine.methods.prediction import predict
from assimilab.engine.models.dynamics import forecast_cycle

_WORK_BETWEEN_PAUSES = 2**26
_VALUES_A_STEP = 100  # About the work of forecasting one value.


@driver
def nothing(step: Any, analyse: Any, now: Situation) -> None:
    """For the rules that only sort."""


@driver
def analysis_errors(step: Any, analyse: Any, now: Situation) -> None:
    """The RMSE of each trial order's analysis."""
    mean, anomalies = _scratch(now)
    order = np.empty_like(now.observations.order)
    observations = in_order(now.observations, order)
    for trial in range(len(now.trials.shuffles)):
        if _is_cancelled(now, trial, anomalies.size * len(order)):
            return
        _begin_trial(now, trial, mean, anomalies, order)
        analyse(mean, anomalies, observations, now.localization, now.parameters, now.memory.copy())
        now.surveyed[trial] = error_and_spread(mean, anomalies, now.truth, now.norm, now.points)[0]


@driver
def forecast_misfits(step: Any, analyse: Any, now: Situation) -> None:
    """For each trial order, the forecast of its analysis mean: its RMS distance from the window's observations.

    Distances are summed over the window's cycles.
    """
    mean, anomalies = _scratch(now)
    order, forecasts = np.empty_like(now.observations.order), np.empty((len(now.trials.shuffles), now.points))
    observations = in_order(now.observations, order)
    for trial in range(len(forecasts)):
        if _is_cancelled(now, trial, anomalies.size * len(order)):
            return
        _begin_trial(now, trial, mean, anomalies, order)
        analyse(mean, anomalies, observations, now.localization, now.parameters, now.memory.copy())
        unpack(mean, forecasts[trial : trial + 1])
        now.surveyed[trial] = 0.0
    found, no_noise = np.empty((len(forecasts), len(observations.value))), np.empty((0, len(forecasts), 0))
    for ahead in range(1, now.trials.last + 1):
        if _is_cancelled(now, ahead, _VALUES_A_STEP * forecasts.size):
            return
        cycle, readings = observations.cycle + ahead, now.future[ahead - 1]
        forecast_cycle(step, forecasts, now.dynamics, cycle - 1, no_noise)
        if ahead >= now.trials.first:
            if not predict(now.predictor, forecasts, order[:0], readings, cycle, found):
                mark_failure(now.mean)
                return
            _add_distances(found, readings, now.surveyed)


@driver
def variance_left(step: Any, analyse: Any, now: Situation) -> None:
    """For each observation alone: H Pa H' over H Pf H', both summed within its reach (Whitaker et al. 2008)."""
    mean, anomalies = _scratch(now)
    copy_all(now.anomalies, anomalies)
    instruments, alone = zero_blocks(len(mean), 1), np.empty(1, dtype=np.int64)
    observations = in_order(now.observations, alone)
    for observation in now.observations.order:
        block, lane = locate(observations, observation)
        instruments[block, 0, lane] += 1
    localization, background, surveyed = now.localization, now.anomalies, now.surveyed
    for turn, observation in enumerate(now.observations.order):
        alone[0] = observation
        if not now.is_confined:
            copy_all(now.mean, mean)
            copy_all(background, anomalies)
        analyse(mean, anomalies, observations, localization, now.parameters, now.memory.copy())
        surveyed[turn] = _compare_and_restore(background, anomalies, localization, observation, instruments)


@driver
def trace(analyse: Any, now: Situation, orders: Integers) -> Floats:
    """For orders (order, turn): RMSE and spread before the first observation and after each, as (order, turn, 2)."""
    mean, anomalies = _scratch(now)
    alone, found = np.empty(1, dtype=np.int64), np.empty((len(orders), orders.shape[1] + 1, 2))
    observations = resumed(now.observations, alone, now.anomalies)
    for row in range(len(orders)):
        copy_all(now.mean, mean)
        copy_all(now.anomalies, anomalies)
        for taken in range(found.shape[1]):
            if taken:
                alone[0] = orders[row, taken - 1]
                analyse(mean, anomalies, observations, now.localization, now.parameters, now.memory.copy())
            found[row, taken, 0], found[row, taken, 1] = error_and_spread(
                mean, anomalies, now.truth, now.norm, now.points
            )
    return found


@kernel
def trial_order(now: Situation, trial: int) -> Integers:
    order = np.empty_like(now.observations.order)
    _shuffle(now, trial, order)
    return order


@kernel
def _scratch(now: Situation) -> tuple[Floats, Floats]:
    return zero_blocks(len(now.mean), 1), zero_blocks(len(now.mean), now.anomalies.shape[1])


@inner_kernel
def _is_cancelled(now: Situation, turn: int, work: int) -> bool:
    """One cycle's trials can take half a minute. So there is a pause now and then, by the work of each turn."""
    if (turn + 1) % max(1, _WORK_BETWEEN_PAUSES // max(1, work)) or pause():
        return False
    mark_failure(now.mean)
    return True


@inner_kernel
def _shuffle(now: Situation, trial: int, order: Integers) -> None:
    """The shuffles are drawn once. They act on the cycle's own random order, so each cycle tries new orders."""
    turn = 0
    for place in now.trials.shuffles[trial]:
        if place < len(order):
            order[turn] = now.observations.order[place]
            turn += 1


@inner_kernel
def _begin_trial(now: Situation, trial: int, mean: Floats, anomalies: Floats, order: Integers) -> None:
    copy_all(now.mean, mean)
    copy_all(now.anomalies, anomalies)
    _shuffle(now, trial, order)


@inner_kernel
def _add_distances(predicted: Floats, values: Floats, totals: Floats) -> None:
    for trial in range(len(predicted)):
        squares, count = 0.0, 0
        for observation, value in enumerate(values):
            if not math.isnan(value):
                squares += (predicted[trial, observation] - value) ** 2
                count += 1
        totals[trial] += math.sqrt(squares / max(1, count))


@inner_kernel
def _compare_and_restore(
    background: Floats, anomalies: Floats, localization: Neighbours, observation: int, instruments: Floats
) -> float:
    """Only the blocks that it reached are put back, so that the survey's time is linear in the grid."""
    before, after, counts = lanes(background), lanes(anomalies), lanes(instruments)
    had = left = splat(0.0)
    for link in range(localization.block_span[observation, 0], localization.block_span[observation, 1]):
        block = localization.blocks[link, 0]
        counted = where_positive(lanes(localization.patterns)[localization.blocks[link, 1], 0], counts[block, 0], 0.0)
        had += counted * sum_of_squares(before, block)
        left += counted * sum_of_squares(after, block)
        for member in range(after.shape[1]):
            after[block, member] = before[block, member]
    return lane_sum(left) / lane_sum(had) if lane_sum(had) > 0 else 1.0
