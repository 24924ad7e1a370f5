"""Lorenz-96 as a wind that carries a tracer, which cannot be negative (Anderson et al. 2024)."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import copy_values
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models import lorenz96
from assimilab.engine.models.derivative import Jacobians, enter, linearized_map
from assimilab.engine.models.dynamics import PARAMETERS, STEPS, TIME_STEP
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import (
    FORCING,
    NEAR_START,
    NOISE,
    SITES,
    STEPPED,
    Limits,
    ModelKind,
    parameter,
    short_tuning,
)

_SPEED = 5.0  # In sites a time unit, for a wind of one.
_DECAY, _SINK = 0.25, 0.1


@inner_kernel
def _origin(wind: Floats, site: int, dt: float) -> tuple[int, int, float]:
    """The two sites between which this one's air has set out, and how far it was from the first."""
    size, place = len(wind), site - _SPEED * wind[site] * dt
    if not abs(place) < 1e15:  # The wind has overflowed.
        return 0, 0, np.nan
    behind = math.floor(place)
    first = behind if 0 <= behind < size else behind % size
    return first, first + 1 if first + 1 < size else 0, place - behind


@inner_kernel
def _carry(wind: Floats, before: Floats, tracer: Floats, source: float, dt: float) -> None:
    """A semi-Lagrangian step: each site takes the value from where its air has come."""
    left = math.exp(-_DECAY * dt)
    for site in range(len(wind)):
        first, second, share = _origin(wind, site, dt)
        arrived = before[first] + share * (before[second] - before[first])
        found = (arrived + (source * dt if site == 0 else 0.0)) * left - _SINK * dt
        tracer[site] = 0.0 if found < 0 else found


@kernel
def _step(states: Floats, constants: Floats) -> None:
    rows, size = len(states), states.shape[1] // 2
    winds, before, one_step = np.empty((rows, size)), np.empty(size), constants.copy()
    one_step[STEPS] = 1
    for row in range(rows):
        copy_values(states, 2 * row * size, winds, row * size, size)
    for _ in range(int(constants[STEPS])):
        for row in range(rows):
            copy_values(states, (2 * row + 1) * size, before, 0, size)
            _carry(winds[row], before, states[row, size:], constants[PARAMETERS + 1], constants[TIME_STEP])
        lorenz96.step(winds, one_step)
    for row in range(rows):
        copy_values(winds, row * size, states, 2 * row * size, size)


@kernel
def _carrying_jacobian(state: Floats, constants: Floats, entries: Floats) -> None:
    """The wind is left as it is. Where the tracer runs out, it depends on nothing."""
    size, dt = len(state) // 2, constants[TIME_STEP]
    wind, before, after = state[:size], state[size:], np.empty(size)
    _carry(wind, before, after, constants[PARAMETERS + 1], dt)
    for site in range(size):
        (first, second, share), left = _origin(wind, site, dt), math.exp(-_DECAY * dt) * (after[site] > 0)
        enter(entries, site, site, site, 1.0)
        index = enter(entries, size + 3 * site, size + site, size + first, left * (1 - share))
        index = enter(entries, index, size + site, size + second, left * share)
        enter(entries, index, size + site, site, -left * _SPEED * dt * (before[second] - before[first]))


@kernel
def _linearize(state: Floats, constants: Floats) -> Jacobians:
    flow = lorenz96.linearize(state[: len(state) // 2].copy(), constants).flow
    jumps = linearized_map(_step, _carrying_jacobian, 2 * len(state), state, constants).jumps
    return Jacobians(jumps, flow, constants[TIME_STEP])


def _variables(settings: AnySettings) -> tuple[Variable, ...]:
    sites = np.arange(settings.model.size)
    wind = Variable("x", len(sites), positions=sites, label="wind x", usual_range=lorenz96.USUAL_RANGE)
    return wind, Variable("q", len(sites), bounds=(0, math.inf), positions=sites, label="tracer q")


def _build(settings: AnySettings, is_truth: bool) -> Equations:
    size = settings.model.size
    start = np.repeat([settings.model.forcing, 0], size)
    return Equations.of(settings, _step, start, period=size, freedom=0.5, linearize=_linearize)


_SOURCE = parameter(5, "Source", "The tracer that enters at site 0, per unit time.", (0, 10), 0.5, bounds=(0, 1000))
MODEL = ModelKind(
    "tracer",
    "Lorenz-96 with a tracer",
    _build,
    settings=SITES | FORCING | STEPPED | NOISE | {"model.source": _SOURCE},
    variables=_variables,
    parameters=("model.forcing", "model.source"),
    defaults={
        **NEAR_START,
        "members": 40,
        "window.length": 2,
        "model.step": 0.05,
        "observations.interval": 0.15,
        "observations.variance_by_variable": "q:0.01",
        "observations.within_bounds": True,
        "localization.scale": 4.0,
        "inflation.kind": "prior",
        "inflation.factor": 1.1025,
    },
    question_defaults={"windows": {"window.length": 2}, **short_tuning(1000, 200, 12)},
    has_dense_climate=True,
    tangent_inflation=3.0,
    equations=r"""
**The model** (Anderson et al. 2024) is Lorenz-96, whose x is a wind that carries a tracer q. A source s feeds it at
site 0, and it decays, but never below zero:

$$\dot x_j = (x_{j+1} - x_{j-2})\,x_{j-1} - x_j + F$$

$$q_j \leftarrow \max\big(0,\; [\,q(j - 5x_j\Delta t) + s_j\Delta t\,]\,e^{-\Delta t/4} - 0.1\,\Delta t\big)$$

A Kalman filter knows nothing of that bound. An analysis that passes it is clipped, and the clips are counted.
""",
    presets={
        "Wind and tracer observed": {},
        "Only the wind is observed": {"observations.variables": "x"},
        "The source found": {"estimate.parameters": "source", "estimate.offset": -3, "estimate.spread": 2},
        "Moving instruments": {"observations.sites": "every-2", "observations.network": "moving"},
    },
    limits=Limits(patience=0.3),
    watched_defaults={"compare.cycles": 300, "compare.spinup": 50, "ordering.truth_trials": 100},
)
