"""The model of Lorenz (1996): dx_j/dt = (x_{j+1} - x_{j-2}) x_{j-1} - x_j + F on a ring."""

import math
from functools import lru_cache

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, blocks_of, copy_values, load, store, zero_blocks
from assimilab.engine.models.base import Model
from assimilab.engine.models.geometry import Ring

_HALO = 3  # Two sites before each row and one after it.
_FIRST = LANES  # Where the first row starts, after its halo and on a cache line.
_GROUP_VALUES = 768  # Rows are stepped together up to this many values, which stay in the fastest cache.
_SPIN_UP_TIME = 20.0
_CLIMATE_SITES = 40  # The climate hardly depends on the size of a ring beyond this.
_CLIMATE_STEP = 0.01


class Lorenz96(Model):
    climate_reach = _CLIMATE_SITES / 2 + 1
    has_like_sites = True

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


@inner_kernel
def _wrap(rows: Floats, length: int, size: int) -> None:
    """Fill each row's halo from its other end."""
    for start in range(_FIRST, _FIRST + length, size + _HALO):
        rows[start - 2] = rows[start + size - 2]
        rows[start - 1] = rows[start + size - 1]
        rows[start + size] = rows[start]


@inner_kernel
def _tendency(x: Floats, j: int, forcing: float) -> Floats:
    """dx/dt at the eight sites from j on."""
    return (load(x, j + 1) - load(x, j - 2)) * load(x, j - 1) - load(x, j) + forcing


@inner_kernel
def _runge_kutta(work: Floats, length: int, size: int, forcing: float, dt: float) -> None:
    """One classical fourth-order step of the rows laid end to end in `work[0]`; the rest is scratch."""
    x, a, b, slopes = work[0], work[1], work[2], work[3]
    _wrap(x, length, size)
    for j in range(_FIRST, _FIRST + length, LANES):
        slope = _tendency(x, j, forcing)
        store(slopes, j, slope)
        store(a, j, load(x, j) + dt / 2 * slope)
    for source, target, advance in ((a, b, dt / 2), (b, a, dt)):
        _wrap(source, length, size)
        for j in range(_FIRST, _FIRST + length, LANES):
            slope = _tendency(source, j, forcing)
            store(slopes, j, load(slopes, j) + 2 * slope)
            store(target, j, load(x, j) + advance * slope)
    _wrap(a, length, size)
    for j in range(_FIRST, _FIRST + length, LANES):
        store(x, j, load(x, j) + dt / 6 * (load(slopes, j) + _tendency(a, j, forcing)))


@kernel
def _step(states: Floats, constants: Floats) -> None:
    forcing, dt, steps = constants[0], constants[1], int(constants[2])
    rows, size = states.shape
    width = size + _HALO
    group = max(1, min(rows, _GROUP_VALUES // width))
    work = zero_blocks(4, blocks_of(group * width) + 2).reshape(4, -1)
    for first in range(0, rows, group):
        count = min(group, rows - first)
        for row in range(count):
            copy_values(states, (first + row) * size, work, _FIRST + row * width, size)
        for _ in range(steps):
            _runge_kutta(work, count * width - _HALO, size, forcing, dt)
        for row in range(count):
            copy_values(work, _FIRST + row * width, states, (first + row) * size, size)
