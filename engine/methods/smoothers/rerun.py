"""What the iterative smoothers share: they update the members at the window's start, and run them through it again.

The window slides by one cycle, and only its newest observations are assimilated, so none is used twice. Their
memory holds the members at its start.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import Own
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import Observations, copied, join_rows, split_rows
from assimilab.engine.methods.method import Method, Now, Problem, slot
from assimilab.engine.methods.prediction import Predictor, predict
from assimilab.engine.methods.widening import widen_after, widen_before
from assimilab.engine.methods.window import window_length
from assimilab.engine.models.base import OVERFLOW
from assimilab.engine.models.dynamics import clip, forecast_cycle


@driver
def first_cycle(now: Now) -> int:
    """That of the window's start. The first windows are shorter."""
    return now.observations.cycle - min(now.age + 1, len(now.past))


@driver
def window_prior(now: Now) -> tuple[Floats, Floats, Floats]:
    """The mean at the window's start, its anomalies after any inflation, and those before."""
    if now.age == 0:
        copy_all(slot(now.past, first_cycle(now)), now.memory)
    mean, raw = split_rows(now.memory.reshape(now.ensemble.shape), len(now.mean))
    anomalies = copied(raw)
    widen_before(anomalies, now.widening)
    return mean, anomalies, raw


@driver
def run_through(step: Any, now: Now, mean: Floats, anomalies: Floats, keeping: bool) -> Floats:
    """The members at the window's end. If it is `keeping` them on the way, they become the past."""
    members, no_noise = np.empty(now.ensemble.shape), np.empty((0, len(now.ensemble), 0))
    join_rows(mean, anomalies, members)
    clip(members, now.dynamics.bounds)
    for cycle in range(first_cycle(now), now.observations.cycle):
        if keeping:
            copy_all(members, slot(now.past, cycle))
        forecast_cycle(step, members, now.dynamics, cycle, no_noise)
    return members


@kernel
def observed(
    predictor: Predictor, members: Floats, observations: Observations, readings: Floats
) -> tuple[Floats, Floats, bool]:
    """As `whiten`, for plain members; and False if they have overflowed, or if a user's operator failed."""
    count, values, size = len(members), readings.copy(), 0.0
    scaled, innovation, found = np.zeros((len(values), count)), np.zeros(len(values)), np.empty((count, len(values)))
    for value in members.reshape(-1):
        size += abs(value)
    if not (size < OVERFLOW and predict(predictor, members, observations.order, values, observations.cycle, found)):
        return scaled, innovation, False
    for observation in observations.order:
        scale, expected = 1 / np.sqrt((count - 1) * observations.variance[observation]), 0.0
        for member in range(count):
            expected += found[member, observation]
        expected /= count
        innovation[observation] = scale * (values[observation] - expected)
        for member in range(count):
            scaled[observation, member] = scale * (found[member, observation] - expected)
    return scaled, innovation, True


@driver
def finish(step: Any, now: Now, mean: Floats, anomalies: Floats, raw: Floats) -> None:
    """The analysis is run through the window. Then it is inflated and rotated, to begin the next window."""
    end_mean, end_anomalies = split_rows(run_through(step, now, mean, anomalies, True), len(now.mean))
    copy_all(end_mean, now.mean)
    copy_all(end_anomalies, now.anomalies)
    widen_after(anomalies, raw, now.widening)
    start = now.memory.reshape(now.ensemble.shape)
    join_rows(mean, anomalies, start)
    clip(start, now.dynamics.bounds)
    if now.age + 1 >= len(now.past):
        forecast_cycle(step, start, now.dynamics, first_cycle(now), np.empty((0, len(start), 0)))


def rerunning(update: Any, parameters: Callable[[Problem], Floats]) -> Method:
    return Method(
        update,
        parameters=parameters,
        memory=lambda problem: problem.settings.members * problem.model.size,
        lag=window_length,
        taper_lead=lambda settings: settings.window.length * settings.observations.interval,
    )


def check_rerun(settings: AnySettings) -> None:
    name = settings.filter.kind
    if settings.model.noise:
        raise InputError(
            f"filter.kind = {name} needs model.noise = 0: it runs the window again, and takes its start to decide all "
            "of it. The EnKS and the RTS smoothers allow for noise."
        )
    if isinstance(settings.inflation.kind, Own):
        raise InputError(
            f"filter.kind = {name} cannot take your own inflation: it inflates the members at its window's start, "
            "and yours is shown the observations of the end."
        )
