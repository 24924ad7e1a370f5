"""A model that is a function of one state: Lorenz-63, or a user's own."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.errors import InputError
from assimilab.engine.models.base import STEP, Model, is_bounded
from assimilab.engine.models.geometry import Line, Ring
from assimilab.engine.settings.own_model import OwnModel, nearby_states

_SPIN_UP_STEPS, _STEPS_A_SAMPLE = 2000, 10
_SAMPLES_FOR_VARIANCE, _SAMPLES_FOR_COVARIANCE = 400, 4000


class Equations(Model):
    """`step(states, (dt, steps))`, on sites that need not be alike."""

    climate_reach = np.inf

    def __init__(self, step: Any, start: Floats, ring: bool, time_step: float, steps_per_cycle: int) -> None:
        self.geometry = Ring(len(start)) if ring else Line(len(start))
        self.step, self.constants = step, np.array([time_step, steps_per_cycle], dtype=float)
        self._start, self._identity = start, (step, start.tobytes(), time_step)

    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        return _free_run(self.step, self.constants[0], nearby_states(self._start, generator, 1)[0], 1)[0]

    def variability(self, state: Floats) -> float:
        return float(np.sqrt(np.mean(_climate(*self._identity, _SAMPLES_FOR_VARIANCE).var(axis=0))))

    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        return np.atleast_2d(np.cov(_climate(*self._identity, _SAMPLES_FOR_COVARIANCE).T))[first, second]

    def fine_path(self, states: Floats, steps: int) -> Floats:
        """The states now, and after each of so many time steps."""
        return Equations(self.step, self._start, False, self.constants[0], 1).trajectory(states, np.arange(steps + 1))

    def attractor(self) -> Floats:
        """A long free run: (step, site)."""
        return _attractor(*self._identity)


@lru_cache(maxsize=8)
def _attractor(step: Any, start: bytes, time_step: float) -> Floats:
    model = Equations(step, np.frombuffer(start), False, time_step, 1)
    return model.fine_path(model.spun_up_state(np.random.default_rng(0)), 2 * _SPIN_UP_STEPS)


def _free_run(step: Any, time_step: float, state: Floats, samples: int) -> Floats:
    model = Equations(step, state, False, time_step, _STEPS_A_SAMPLE)
    path = model.trajectory(state, _SPIN_UP_STEPS // _STEPS_A_SAMPLE + np.arange(samples))
    if not is_bounded(path):
        raise InputError(f"The model overflows in a free run from its start. Is model.step = {time_step:g} too long?")
    return path


@lru_cache(maxsize=8)
def _climate(step: Any, start: bytes, time_step: float, samples: int) -> Floats:
    state = nearby_states(np.frombuffer(start), np.random.default_rng(0), 1)[0]
    return _free_run(step, time_step, state, samples)


@register_jitable(inline="always")
def runge_kutta(tendency: Any, states: Floats, constants: Floats) -> None:
    """Classical fourth-order steps of each row, for a compiled tendency. Nothing is allocated along the way."""
    dt, size = constants[0], states.shape[1]
    stage, following, total = np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(states)):
        state = states[row]
        for _ in range(int(constants[1])):
            for site in range(size):
                stage[site], total[site] = state[site], 0.0
            for weight, advance in ((1.0, dt / 2), (2.0, dt / 2), (2.0, dt), (1.0, 0.0)):
                slope = tendency(stage)
                for site in range(size):
                    total[site] += weight * slope[site]
                    following[site] = state[site] + advance * slope[site]
                stage, following = following, stage  # A tendency may hand back a view of its argument.
            for site in range(size):
                state[site] += dt / 6 * total[site]


@lru_cache(maxsize=16)
def own_step(model: OwnModel) -> Any:
    return _compiled_step(model) if numba.extending.is_jitted(model.function) else _plain_step(model)


def _compiled_step(model: OwnModel) -> Any:
    function = model.function

    def integrate(states: Floats, constants: Floats) -> None:
        runge_kutta(function, states, constants)

    def repeat(states: Floats, constants: Floats) -> None:
        for row in range(len(states)):
            for _ in range(int(constants[1])):
                later = function(states[row].copy(), constants[0])
                for site in range(states.shape[1]):
                    states[row, site] = later[site]

    try:
        return numba.njit(STEP, nogil=True, error_model="numpy")(repeat if model.stepping else integrate)
    except numba.TypingError:
        raise InputError("A compiled model must return an array, a list, or a tuple of floats alone.") from None


def _plain_step(model: OwnModel) -> Callable[[Floats, Floats], None]:
    def one_by_one(columns: Floats, *more: float) -> Floats:
        return np.array([model.function(state, *more) for state in columns.T.copy()], dtype=float).T

    def all_at_once(columns: Floats, *more: float) -> Floats:
        return np.array(model.function(columns.copy(), *more), dtype=float)

    call = all_at_once if _agree(all_at_once, one_by_one, model) else one_by_one

    def step(states: Floats, constants: Floats) -> None:
        columns, dt = states.T, float(constants[0])
        with np.errstate(all="ignore"):  # The loop reports an overflow, with its cause.
            try:
                for _ in range(int(constants[1])):
                    columns = call(columns, dt) if model.stepping else _runge_kutta_of_arrays(call, columns, dt)
            except OverflowError:
                columns = np.full(columns.shape, np.inf)
        states[:] = columns.T

    return step


def _runge_kutta_of_arrays(tendency: Callable[[Floats], Floats], state: Floats, dt: float) -> Floats:
    first = tendency(state)
    second = tendency(state + dt / 2 * first)
    third = tendency(state + dt / 2 * second)
    return state + dt / 6 * (first + 2 * second + 2 * third + tendency(state + dt * third))


def _agree(together: Any, apart: Any, model: OwnModel) -> bool:
    """Whether the function takes all members at once, as columns: most that are written with NumPy do."""
    more, generator = (0.01,) * model.stepping, np.random.default_rng(0)
    for count in (1, 2, 5):
        columns = nearby_states(model.start, generator, count).T
        try:
            found = together(columns, *more)
        except Exception:  # Whatever a function that expects one state makes of several.
            return False
        if found.shape != columns.shape or not np.allclose(found, apart(columns, *more), rtol=1e-13, atol=0):
            return False
    return True
