"""Lorenz-96 as a wind that carries a tracer, which cannot be negative (Anderson et al. 2024)."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import copy_values
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models import lorenz96
from assimilab.engine.models.dynamics import PARAMETERS, STEPS, TIME_STEP
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import FORCING, NEAR_START, NOISE, SITES, STEPPED, ModelKind, parameter, short_tuning

_SPEED = 5.0  # In sites a time unit, for a wind of one.
_DECAY, _SINK = 0.25, 0.1


@inner_kernel
def _carry(wind: Floats, before: Floats, tracer: Floats, source: float, dt: float) -> None:
    """A semi-Lagrangian step: each site takes the value from where its air has come."""
    size, left = len(wind), math.exp(-_DECAY * dt)
    for site in range(size):
        place = site - _SPEED * wind[site] * dt
        if not abs(place) < 1e15:  # The wind has overflowed.
            tracer[site] = np.nan
            continue
        behind = math.floor(place)
        first = behind if 0 <= behind < size else behind % size
        arrived = before[first] + (place - behind) * (before[first + 1 if first + 1 < size else 0] - before[first])
        tracer[site] = max(0.0, (arrived + (source * dt if site == 0 else 0.0)) * left - _SINK * dt)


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


def _variables(settings: AnySettings) -> tuple[Variable, ...]:
    sites = np.arange(settings.model.size)
    wind = Variable("x", len(sites), positions=sites, label="wind x", usual_range=lorenz96.USUAL_RANGE)
    return wind, Variable("q", len(sites), bounds=(0, math.inf), positions=sites, label="tracer q")


def _build(settings: AnySettings, is_truth: bool) -> Equations:
    size = settings.model.size
    return Equations.of(settings, _step, np.repeat([settings.model.forcing, 0], size), period=size, freedom=0.5)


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
        "model.step": 0.05,
        "observations.interval": 0.15,
        "observations.variance_by_variable": "q:0.01",
        "observations.within_bounds": True,
        "localization.scale": 4.0,
        "inflation.kind": "prior",
        "inflation.factor": 1.1025,
    },
    question_defaults=short_tuning(1000, 200, 12),
    has_dense_climate=True,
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
)
