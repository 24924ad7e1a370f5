"""Cycles that know their observations' impacts beforehand, for the EFSO rules and for quality control.

Before each real cycle, the same loop runs a provisional filter on copies of the state, in random order.
"""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.loop import Fixed, Inputs, Outputs, run_cycles
from assimilab.engine.diagnostics.efso import summed_impacts
from assimilab.engine.diagnostics.quality import reject_worst
from assimilab.engine.diagnostics.scores import USED
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.prediction import Predictor, predict
from assimilab.engine.models.dynamics import forecast_cycle


class LookAhead(NamedTuple):
    lead: int
    against_truth: bool
    localization: Neighbours
    """The impacts' localization."""
    norm: Floats
    """(point): the weights of the errors."""
    rejected_share: float


@driver
def run_looking_ahead(
    step: Any,
    analyse: Any,
    inflate: Any,
    survey: Any,
    arrange: Any,
    fixed: Fixed,
    ensemble: Floats,
    prior_factor: Floats,
    inputs: Inputs,
    outputs: Outputs,
    arranging: bool,
    ahead: LookAhead,
) -> int:
    """As `run_cycles`, filling in `inputs.impact` and `inputs.rejected`. Inputs run `lead` cycles further."""
    members, points = ensemble.shape
    # A literal would compile the loop a second time.
    by_rule, as_given = np.bool_(arranging), np.bool_(False)
    cycled = 1 if ahead.against_truth else ahead.lead + 1
    first, later = _scratch(outputs, 1, 1), _scratch(outputs, cycled - 1, 0)
    provisional, factor = np.empty_like(ensemble), np.empty_like(prior_factor)
    forecast, verifying = np.empty((members + 2, points)), np.empty((1, points))
    expected, analysed = np.empty((members, len(inputs.column))), np.empty((members, len(inputs.column)))
    each, no_noise = np.arange(len(inputs.column)), np.empty((0, members + 2, 0))
    for cycle in range(len(outputs.scores)):
        copy_all(ensemble, provisional)
        copy_all(prior_factor, factor)
        today, tomorrow = _from(inputs, cycle), _from(inputs, cycle + 1)
        done = _cycles(step, analyse, inflate, survey, arrange, (fixed, provisional, factor, today, first, as_given))
        done += _cycles(
            step, analyse, inflate, survey, arrange, (fixed, provisional, factor, tomorrow, later, as_given)
        )
        if done < cycled:
            return cycle
        _mean(inputs.truth[cycle + ahead.lead] if ahead.against_truth else provisional, verifying[0])

        # The members, then the two means: one call forecasts them all.
        copy_all(first.analysis[0], forecast[:members])
        _mean(first.analysis[0], forecast[members])
        _mean(first.background[0], forecast[members + 1])
        innovation = _innovations(fixed.predictor, today, first, expected, analysed)
        if len(innovation) < len(each):
            return cycle
        for done in range(ahead.lead):
            forecast_cycle(step, forecast, fixed.dynamics, today.first_cycle + done, no_noise)
        summed_error = (forecast[members] + forecast[members + 1] - 2 * verifying[0]) * ahead.norm
        impact = inputs.impact[cycle]
        arrays = (analysed, forecast[:members], each, innovation, inputs.variance, summed_error)
        if not summed_impacts(*arrays, ahead.localization, impact):
            return cycle
        if ahead.rejected_share > 0:
            reject_worst(impact, inputs.observation[cycle], ahead.rejected_share, inputs.rejected[cycle])

        real = (fixed, ensemble, prior_factor, today, _at(outputs, cycle), by_rule)
        if not _cycles(step, analyse, inflate, survey, arrange, real):
            return cycle
    return len(outputs.scores)


@driver
def _cycles(step: Any, analyse: Any, inflate: Any, survey: Any, arrange: Any, arguments: tuple) -> int:
    return run_cycles(step, analyse, inflate, survey, arrange, None, None, None, *arguments, np.bool_(True))


@kernel
def _mean(rows: Floats, mean: Floats) -> None:
    for point in range(len(mean)):
        total = 0.0
        for row in range(len(rows)):
            total += rows[row, point]
        mean[point] = total / len(rows)


@kernel
def _innovations(predictor: Predictor, inputs: Inputs, done: Outputs, expected: Floats, analysed: Floats) -> Floats:
    """Those of the first cycle; none if an operator failed. H of its backgrounds and analyses fills the last two."""
    values, mean, used = inputs.observation[0].copy(), np.empty(len(inputs.column)), int(done.scores[0, USED])
    order, cycle = done.order[0, :used], inputs.first_cycle
    if not predict(predictor, done.analysis[0], order, values.copy(), cycle, analysed):
        return values[:0]
    if not predict(predictor, done.background[0], order, values, cycle, expected):
        return values[:0]
    _mean(expected, mean)
    for observation in range(len(values)):
        values[observation] -= mean[observation]
    return values


@kernel
def _from(inputs: Inputs, cycle: int) -> Inputs:
    return Inputs(
        inputs.first_cycle + cycle,
        inputs.column,
        inputs.variance,
        inputs.truth[cycle:],
        inputs.observation[cycle:],
        inputs.order[cycle:],
        inputs.perturbation[cycle:],
        inputs.noise[cycle:],
        inputs.additive[cycle:],
        inputs.rotation[cycle:],
        inputs.impact[cycle:],
        inputs.rejected[cycle:],
        inputs.memory[cycle:],
    )


@kernel
def _at(outputs: Outputs, cycle: int) -> Outputs:
    one = slice(cycle, cycle + 1)
    return Outputs(
        outputs.scores[one],
        outputs.by_variable[one],
        outputs.clips[one],
        outputs.order[one],
        outputs.background[one],
        outputs.analysis[one],
        outputs.inflation[one],
        outputs.notes[one],
        outputs.weights,
        outputs.smoothed,
        outputs.trail,
    )


@kernel
def _scratch(like: Outputs, cycles: int, kept: int) -> Outputs:
    _, members, points = like.analysis.shape
    return Outputs(
        np.empty((cycles, like.scores.shape[1])),
        np.empty((cycles, like.by_variable.shape[1], like.by_variable.shape[2])),
        np.zeros(cycles, dtype=np.int64),
        np.empty((cycles, like.order.shape[1]), dtype=np.int64),
        np.empty((kept, members, points)),
        np.empty((kept, members, points)),
        np.empty((kept, 1, like.inflation.shape[2])),
        np.empty((cycles, like.notes.shape[1])),
        like.weights,
        like.smoothed,
        like.trail,
    )
