"""The map of Ikeda (1979): light that goes round an optical cavity. Its attractor is thin and strongly curved."""

import math

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models.derivative import Jacobians, enter, linearized_map
from assimilab.engine.models.dynamics import PARAMETERS, STEPS
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import NOISE, ModelKind, parameter

_MIDDLE = 0.4 - 3
"""The angle is never more than 3 from this."""


@inner_kernel
def _turn(x: float, y: float) -> tuple[float, float]:
    """The angle's cosine and sine. Unlike the library's, these series run on several particles at once."""
    quarter, cosine, sine = (0.4 - 6 / (1 + x * x + y * y) - _MIDDLE) / 4, 1.0, 1.0
    for term in range(8, 0, -1):
        cosine = 1 - quarter * quarter * (1 / ((2 * term - 1) * 2 * term)) * cosine
        sine = 1 - quarter * quarter * (1 / (2 * term * (2 * term + 1))) * sine
    turn = complex(cosine, quarter * sine)
    turn = turn * turn
    turn = turn * turn * complex(math.cos(_MIDDLE), math.sin(_MIDDLE))
    return turn.real, turn.imag


@kernel
def _step(states: Floats, constants: Floats) -> None:
    kept, values = constants[PARAMETERS], states.reshape(-1)
    for _ in range(int(constants[STEPS])):
        for row in range(len(states)):
            x, y = values[2 * row], values[2 * row + 1]
            cosine, sine = _turn(x, y)
            values[2 * row], values[2 * row + 1] = 1 + kept * (x * cosine - y * sine), kept * (x * sine + y * cosine)


@inner_kernel
def _jacobian(state: Floats, constants: Floats, entries: Floats) -> None:
    """That of the turn itself, and of the change in its angle."""
    x, y = state[0], state[1]
    (cosine, sine), rate = _turn(x, y), 12 / (1 + x * x + y * y) ** 2
    across, up = -rate * (x * sine + y * cosine), rate * (x * cosine - y * sine)
    for index, slope in enumerate((cosine + across * x, across * y - sine, sine + up * x, cosine + up * y)):
        enter(entries, index, index // 2, index % 2, constants[PARAMETERS] * slope)


@kernel
def _linearize(state: Floats, constants: Floats) -> Jacobians:
    return linearized_map(_step, _jacobian, 4, state, constants)


_REFLECTION = parameter(
    0.9, "Reflection u", "The share of the light's field that is kept.", (0.6, 0.9), 0.02, bounds=(0, 1)
)
MODEL = ModelKind(
    "ikeda",
    "Ikeda map",
    lambda settings, is_truth: Equations.of(settings, _step, (0, 0), is_map=True, linearize=_linearize),
    settings=NOISE | {"model.reflection": _REFLECTION},
    variables=lambda settings: (Variable("x"), Variable("y")),
    parameters=("model.reflection",),
    defaults={
        "members": 20,
        "initial_spread": 0.1**0.5,
        "model.size": 2,
        "model.step": 1.0,
        "observations.interval": 1.0,
        "observations.variance": 0.1,
        "filter.kind": "etkf",
        "filter.rotate": True,
        "filter.climate_share": 0.3,
        "window.length": 1,
        "localization.taper": "none",
        "inflation.kind": "posterior",
        "inflation.factor": 1.1025,
        "estimate.spread": 0.05,
        "ordering.window_start": 1,
        "ordering.window_length": 1,
        "lookahead.lead": 1,
        "lookahead.advection": 0.0,
    },
    question_defaults={
        "impact": {"impact.lead": 1, "impact.advection": 0.0},
        "envelope": {"envelope.longest_lead": 4},
        "compare": {"compare.methods": "etkf,enkf,ienks,rhf,particle,kalman"},
        "targeting": {"targeting.lead": 1},
    },
    units={
        "estimate.offset": {"slider": (-0.3, 0.1), "step": 0.05},
        "estimate.spread": {"slider": (0.005, 0.2)},
        "model.noise": {"slider": (0, 0.01), "step": 0.001},
        "observations.interval": {"slider": (1, 5), "step": 1, "unit": "steps"},
        "observations.variance": {"slider": (0.001, 1)},
    },
    tangent_inflation=3.5,
    equations=r"""
**The model** is the map of Ikeda (1979). Each step turns the point by an angle t that depends on its distance from the
origin, shrinks it by u, and shifts it:

$$t = 0.4 - \frac{6}{1 + x^2 + y^2}, \qquad x + iy \leftarrow 1 + u\,(x + iy)\,e^{it}$$

One step bends a round cloud of members into a hook, which a Kalman filter takes for a Gaussian. The set-up is DAPPER's:
both variables are observed at every step, with variance 0.1.
""",
    presets={
        "Both variables observed": {},
        "Precise observations": {"observations.variance": 0.005},
        "Only x is observed": {"observations.variables": "x"},
        "The reflection found": {
            "estimate.parameters": "reflection",
            "estimate.offset": -0.15,
            "observations.variance": 0.005,
        },
    },
)
