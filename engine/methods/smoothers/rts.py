"""The Kalman filter, and then the smoother of Rauch, Tung and Striebel (1965), whose J is Pa M' Pf^-1.

Inflation by one factor counts as noise of the model: it is in Pf, and not in M Pa. Whatever differs from site to site
counts as part of M. As noise it would be no covariance, and the backward pass would blow up.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import LANES, lanes
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.baselines import kalman
from assimilab.engine.methods.baselines.kalman import correct, covariance_in, follow_members, propagate, stretch_of
from assimilab.engine.methods.blocks import split_rows, unpack
from assimilab.engine.methods.cholesky import factorise, solve_lower, solve_upper
from assimilab.engine.methods.filter import SMOOTHERS
from assimilab.engine.methods.method import Now, Problem
from assimilab.engine.methods.moments import flat
from assimilab.engine.methods.smoothers.backward import (
    DAMPING,
    damping_of_a_cycle,
    go_back,
    leave_analysis,
    leave_background,
    trail_length,
)


@driver
def _forecast(step: Any, linearize: Any, now: Now) -> None:
    leave_analysis(now.trail, now.ensemble)
    size, half = now.ensemble.shape[1], len(now.memory) // 2
    covariance, lagged = covariance_in(now.memory, size), covariance_in(now.memory[half:], size)
    stretch = stretch_of(covariance, split_rows(now.ensemble, len(covariance))[1])
    propagate(step, linearize, now, lagged, now.parameters[1:])
    _scale(lagged, np.ones(size), 1 / (stretch * flat(stretch, size).mean()))


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    size, half = now.ensemble.shape[1], len(now.memory) // 2
    covariance, lagged = covariance_in(now.memory, size), covariance_in(now.memory[half:], size)
    stretch = flat(stretch_of(covariance, now.anomalies), size)
    _scale(lagged, stretch / stretch.mean(), np.ones((len(lagged), 1, LANES)))
    scale = follow_members(covariance, now.anomalies)
    _smoother_gain(covariance, lagged, now.parameters[0], leave_background(now.trail, now.mean, now.anomalies, size))
    correct(now.mean, now.anomalies, covariance, now.observations, now.readings, now.predictor, scale)


@kernel
def _scale(lagged: Floats, of_forecast: Floats, of_analysis: Floats) -> None:
    for block in range(len(lagged)):
        for value in range(len(of_forecast)):
            lanes(lagged)[block, value] *= lanes(of_analysis)[block, 0] * of_forecast[value]


@kernel
def _smoother_gain(covariance: Floats, lagged: Floats, damping: float, gain: Floats) -> None:
    """J' = Pf^-1 M Pa."""
    upper = np.empty(gain.shape)
    unpack(covariance, upper)
    factorise(upper, np.empty(len(upper)))
    solve_lower(upper, lagged)
    solve_upper(upper, lagged)
    unpack(lagged, gain)
    gain *= damping


def _parameters(problem: Problem) -> Floats:
    return np.append(damping_of_a_cycle(problem.settings), kalman.METHOD.parameters(problem))


FILTER = replace(
    kalman.FILTER,
    name="rts",
    label="Kalman smoother, extended (RTS)",
    abbreviation="RTS",
    settings=DAMPING,
    method=replace(
        kalman.METHOD,
        forecast=_forecast,
        update=_update,
        parameters=_parameters,
        memory=lambda problem: 2 * kalman.METHOD.memory(problem),
        trail=lambda problem: trail_length(problem.settings.members, problem.model.size, problem.model.size),
        smooth=partial(go_back, through_members=False),
    ),
    summary="It is the extended Kalman filter, followed by a backward pass over the run.",
    family=SMOOTHERS,
)
