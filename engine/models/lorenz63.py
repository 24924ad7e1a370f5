"""The model of Lorenz (1963), with his parameters."""

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.models.equations import Equations, runge_kutta
from assimilab.engine.models.kind import ModelKind

_PRANDTL, _RAYLEIGH, _ASPECT = 10.0, 28.0, 8 / 3
_START = np.array([1.509, -1.531, 25.46])  # As in Sakov et al. (2012).


@inner_kernel
def _tendency(state: Floats) -> tuple[float, float, float]:
    x, y, z = state[0], state[1], state[2]
    return _PRANDTL * (y - x), x * (_RAYLEIGH - z) - y, x * y - _ASPECT * z


@kernel
def _step(states: Floats, constants: Floats) -> None:
    runge_kutta(_tendency, states, constants)


MODEL = ModelKind(
    "lorenz63",
    "Lorenz-63",
    lambda settings, is_truth: Equations(_step, _START, False, settings.model.step, settings.steps_per_cycle),
    defaults={  # The experiment of Sakov et al. (2012).
        "members": 10,
        "model.size": 3,
        "observations.interval": 0.25,
        "observations.variance": 2.0,
        "filter.kind": "etkf",
        "filter.rotate": True,
        "localization.taper": "none",
        "inflation.kind": "posterior",
        "inflation.factor": 1.0404,
        "ordering.window_start": 1,
        "ordering.window_length": 1,
        "lookahead.lead": 1,
        "lookahead.advection": 0.0,
    },
    question_defaults={
        "impact": {"impact.lead": 1, "impact.advection": 0.0},
        "envelope": {"envelope.longest_lead": 4},
        "targeting": {"targeting.lead": 1, "localization.scale": 12.0},
    },
    units={"members": {"slider": (2, 40)}, "inflation.factor": {"slider": (1, 2), "step": 0.02}},
)
