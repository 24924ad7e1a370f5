"""A seed's truth and the agency's ensemble forecast: the paper's section 4a. Nothing else in a case takes long."""

import threading
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.threads import side_by_side
from assimilab.engine.core.types import Floats
from assimilab.engine.models.barotropic import UNIT, WIDTH_KM, Barotropic
from assimilab.engine.models.base import is_bounded

HOURS, EVERY = 96, 3
"""The forecast's length, and the hours between the times that are kept."""
MODEL = Barotropic(1.0, EVERY)
PLANE = MODEL.geometry
TIMES = np.arange(HOURS // EVERY + 1)
LAG_HOURS = 24
CACHED_CASES = 3
_BASE_NOISE, _BASE_SEED = 0.1, 1000
_AMPLITUDE = 1.414e5  # m2/s. The printed 1414 gives winds a hundredth of the printed 0.2 and 0.8 m/s.


class Weather(NamedTuple):
    """Shared by all who open the case, and so read-only."""

    members: Floats
    """(time, member, point), in the model's single precision."""
    truth: Floats
    """(time, point): a day ahead of the forecast."""


def waves() -> Floats:
    """The vorticity of the 64 sine and cosine perturbations: (wave, point)."""
    numbers = np.array([(north, east) for east in range(1, 5) for north in (1, 2, 3, 4, -1, -2, -3, -4)])
    phases = 2 * np.pi / PLANE.side * numbers @ PLANE.positions.T
    strengths = -_AMPLITUDE / UNIT * (2 * np.pi / (1e3 * WIDTH_KM)) ** 2 * np.sum(numbers**2, axis=1, keepdims=True)
    return np.concatenate([strengths * np.cos(phases), strengths * np.sin(phases)])


def first_members(saved: Floats, seed: int) -> Floats:
    noise = _BASE_NOISE * np.random.default_rng(seed + _BASE_SEED).standard_normal(PLANE.size)
    base = Barotropic(1.0, 0).forecast(saved + noise, 1)  # With no step, only the waves that it keeps.
    return np.vstack([base, base + waves()])


def run_members(start: Floats, all_cores: bool) -> Floats:
    """(time, member, point)."""
    path: np.ndarray = np.empty((len(TIMES), *start.shape), dtype=np.float32)

    def run(first: int) -> None:
        path[:, first : first + LANES] = MODEL.trajectory(start[first : first + LANES], TIMES)

    list((side_by_side if all_cores else map)(run, range(0, len(start), LANES)))
    return path


def make_weather(seed: int, all_cores: bool = False) -> Weather:
    saved = MODEL.spun_up_state(np.random.default_rng(seed))
    # The truth rides in a spare lane of the last few members.
    path = run_members(np.vstack([first_members(saved, seed), MODEL.forecast(saved, LAG_HOURS // EVERY)]), all_cores)
    if not is_bounded(path[-1]):
        raise BlowUpError(f"With seed = {seed} the winds are too strong for the model's time step; try another seed.")
    path.flags.writeable = False
    return Weather(path[:, :-1], path[:, -1])


@cached(LRUCache(CACHED_CASES), condition=threading.Condition())
def shared_weather(seed: int) -> Weather:
    """Made once, however many ask at the same time. Ask again rather than keep it, so that memory stays bounded."""
    return make_weather(seed, all_cores=True)
