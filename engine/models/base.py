"""What the rest of the engine needs of a model."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numba import types

from assimilab.engine.compiled.kernel import Floats, Integers, call_with_stages, driver
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.models.geometry import Geometry

STEP = types.void(types.float64[:, ::1], types.float64[::1])
OVERFLOW = 1e30
"""A state past this has blown up. It is far beyond any physics, yet still fits single precision."""


class Model(ABC):
    """Steps states by one cycle, and knows where their values lie."""

    geometry: Geometry
    constants: Floats
    step: Any
    """`step(states, constants)` advances states (row, point) by one cycle, in place.

    If it is a kernel the whole cycling loop runs compiled; if it is plain Python, the same loop runs in Python.
    """
    climate_reach: float
    """The distance from which `climate_covariance` is zero."""

    @abstractmethod
    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        """A random state on the attractor."""

    @abstractmethod
    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        """The covariance over a long free run, for each pair of grid points."""

    def forecast(self, states: Floats, cycles: int) -> Floats:
        """States (..., point), `cycles` later."""
        return self.trajectory(states, np.array([cycles]))[0]

    def trajectory(self, states: Floats, leads: Integers) -> Floats:
        """States (..., point) at each of the rising `leads`, in cycles: (lead, ..., point)."""
        rows = np.array(states, dtype=float, order="C").reshape(-1, self.geometry.size)
        path = np.empty((len(leads), *rows.shape))
        call_with_stages(_follow, {self.step: STEP}, self.constants, rows, np.array(leads, dtype=np.int64), path)
        return path.reshape(len(leads), *np.shape(states))


def is_bounded(values: Floats) -> bool:
    """False if any value has overflowed or is NaN."""
    return bool(np.abs(values).max(initial=0) < OVERFLOW)


@driver
def _follow(step: Any, constants: Floats, states: Floats, leads: Integers, path: Floats) -> None:
    reached = 0
    for index in range(len(leads)):
        while reached < leads[index]:
            step(states, constants)
            reached += 1
        copy_all(states, path[index])
