"""A model that is a function of one state: a few equations, or a user's own."""

from functools import lru_cache
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inlined
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Line, Ring
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.models.base import Model, is_bounded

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


@inlined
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


def nearby_states(start: np.ndarray, generator: np.random.Generator, count: int) -> np.ndarray:
    return start + 0.01 * np.maximum(np.abs(start), 1) * generator.standard_normal((count, len(start)))
