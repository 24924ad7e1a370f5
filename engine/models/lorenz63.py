"""The model of Lorenz (1963), with his parameters."""

import numpy as np

from assimilab.engine.compiled.kernel import Floats, inner_kernel, kernel
from assimilab.engine.models.equations import Equations, runge_kutta

_PRANDTL, _RAYLEIGH, _ASPECT = 10.0, 28.0, 8 / 3
_START = np.array([1.509, -1.531, 25.46])  # As in Sakov et al. (2012).


def lorenz63(time_step: float, steps_per_cycle: int) -> Equations:
    return Equations(_step, _START, False, time_step, steps_per_cycle)


@inner_kernel
def _tendency(state: Floats) -> tuple[float, float, float]:
    x, y, z = state[0], state[1], state[2]
    return _PRANDTL * (y - x), x * (_RAYLEIGH - z) - y, x * y - _ASPECT * z


@kernel
def _step(states: Floats, constants: Floats) -> None:
    runge_kutta(_tendency, states, constants)
