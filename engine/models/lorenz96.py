"""The model of Lorenz (1996): dx_j/dt = (x_{j+1} - x_{j-2}) x_{j-1} - x_j + F on a ring."""

import math
from functools import lru_cache

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, kernel
from assimilab.engine.models.base import Model
from assimilab.engine.models.geometry import Ring

_HALO = 3  # Two sites before each row and one after it.
_GROUP_VALUES = 768  # Rows are stepped together up to this many values, which stay in the fastest cache.
_SPIN_UP_TIME = 20.0
_CLIMATE_SITES = 40  # The climate hardly depends on the size of a ring beyond this.
_CLIMATE_STEP = 0.01


class Lorenz96(Model):
    climate_reach = _CLIMATE_SITES / 2 + 1

    def __init__(self, size: int, forcing: float, time_step: float, steps_per_cycle: int) -> None:
        self.geometry = Ring(size)
        self.constants = np.array([forcing, time_step, steps_per_cycle], dtype=float)
        self.step = _step
        self._forcing = forcing

    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        # A step of its own: the first truth then depends on the seed, the size and the forcing alone.
        start = generator.standard_normal(self.geometry.size)
        return _free_running(self.geometry.size, self._forcing, _SPIN_UP_TIME).forecast(start, 1)

    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        return _covariance_by_offset(self.geometry.size, self._forcing)[(first - second) % self.geometry.size]


def _free_running(size: int, forcing: float, interval: float) -> Lorenz96:
    time_step = _CLIMATE_STEP / max(1, math.ceil(abs(forcing) / 20))
    return Lorenz96(size, forcing, time_step, round(interval / time_step))


@lru_cache(maxsize=8)
def _covariance_by_offset(size: int, forcing: float) -> Floats:
    """The ring is uniform, so its covariance is a function of offset: the transform of the mean spectrum."""
    model = _free_running(min(size, _CLIMATE_SITES), forcing, 0.5)
    sites = model.geometry.size
    path = model.trajectory(model.spun_up_state(np.random.default_rng(0)), np.arange(4000))
    spectrum = np.mean(np.abs(np.fft.rfft(path - path.mean())) ** 2, axis=0) / sites
    small = np.fft.irfft(spectrum, sites)
    if size == sites:
        return small
    offset = np.minimum(np.arange(size), size - np.arange(size))
    covariance = np.where(offset <= sites // 2, small[offset % sites], 0)
    # Cutting off the tail can leave a wave with negative variance; lift the diagonal until none has.
    covariance[0] -= min(0.0, np.fft.rfft(covariance).real.min())
    return covariance


@kernel
def _wrap(rows: Floats, size: int) -> None:
    """Fill each row's halo from its other end."""
    for start in range(0, len(rows), size + _HALO):
        rows[start] = rows[start + size]
        rows[start + 1] = rows[start + size + 1]
        rows[start + size + 2] = rows[start + 2]


@kernel
def _tendency(x: Floats, j: int, forcing: float) -> float:
    """dx/dt at index j + 2. Counting from the leftmost neighbour keeps indices positive, so loops vectorise."""
    return (x[j + 3] - x[j]) * x[j + 1] - x[j + 2] + forcing


@kernel
def _runge_kutta(x: Floats, a: Floats, b: Floats, slopes: Floats, size: int, forcing: float, dt: float) -> None:
    """One classical fourth-order step of rows laid end to end in `x`; the other arrays are scratch."""
    inner = len(x) - _HALO
    _wrap(x, size)
    for j in range(inner):
        slope = _tendency(x, j, forcing)
        slopes[j] = slope
        a[j + 2] = x[j + 2] + dt / 2 * slope
    _wrap(a, size)
    for j in range(inner):
        slope = _tendency(a, j, forcing)
        slopes[j] += 2 * slope
        b[j + 2] = x[j + 2] + dt / 2 * slope
    _wrap(b, size)
    for j in range(inner):
        slope = _tendency(b, j, forcing)
        slopes[j] += 2 * slope
        a[j + 2] = x[j + 2] + dt * slope
    _wrap(a, size)
    for j in range(inner):
        x[j + 2] += dt / 6 * (slopes[j] + _tendency(a, j, forcing))


@kernel
def _step(states: Floats, constants: Floats) -> None:
    forcing, dt, steps = constants[0], constants[1], int(constants[2])
    rows, size = states.shape
    width = size + _HALO
    group = max(1, min(rows, _GROUP_VALUES // width))
    work = np.empty((4, group * width))
    for first in range(0, rows, group):
        count = min(group, rows - first)
        x = work[0][: count * width]
        a, b, slopes = work[1][: len(x)], work[2][: len(x)], work[3]
        for row in range(count):
            inside = x[row * width + 2 :]
            for site in range(size):
                inside[site] = states[first + row, site]
        for _ in range(steps):
            _runge_kutta(x, a, b, slopes, size, forcing, dt)
        for row in range(count):
            inside = x[row * width + 2 :]
            for site in range(size):
                states[first + row, site] = inside[site]
