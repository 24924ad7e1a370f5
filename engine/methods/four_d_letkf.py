"""The four-dimensional LETKF (Hunt et al. 2004): one analysis for all the observations of a window.

The members run freely through the window, and each observation is compared with them at its own time. One transform
then serves for the window's end. Windows do not overlap. Within one, each cycle shows the analysis that its
observations so far would give; only the last is carried on.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import Floats
from assimilab.engine.methods import letkf
from assimilab.engine.methods.blocks import whiten
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.letkf import transform_members
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.method import Method, Now, Problem, forecast_members
from assimilab.engine.methods.window import LENGTH


def window_memory(problem: Problem) -> int:
    """The members as they run freely, and for each cycle of the window what `whiten` made of its observations."""
    members = problem.settings.members
    return members * problem.model.size + problem.settings.window.length * len(problem.network) * (members + 1)


@driver
def forecast_freely(step: Any, linearize: Any, now: Now) -> None:
    """The first parameter is the window's length."""
    free = now.memory[: now.ensemble.size]
    if now.age % int(now.parameters[0]):
        copy_all(free, now.ensemble)
    forecast_members(step, linearize, now)
    copy_all(now.ensemble, free)


@driver
def gather(now: Now) -> tuple[Floats, Floats, Floats]:
    """Keep this cycle's observations. Returns S and e of the window's cycles so far, and the rest of the memory."""
    length, count, members = int(now.parameters[0]), len(now.readings), len(now.ensemble)
    taken, first, middle = now.age % length + 1, now.ensemble.size, now.ensemble.size + length * count * members
    scaled = now.memory[first:middle].reshape(length, count, members)[:taken]
    innovation = now.memory[middle : middle + length * count].reshape(length, count)[:taken]
    newest = whiten(now.mean, now.anomalies, now.observations)
    copy_all(newest[0], scaled[taken - 1])
    copy_all(newest[1], innovation[taken - 1])
    return scaled, innovation, now.memory[middle + length * count :]


@kernel
def analyse_window(
    mean: Floats,
    anomalies: Floats,
    scaled: Floats,
    innovation: Floats,
    localization: Neighbours,
    is_local: bool,
    time_scale: float,
) -> None:
    """S is (cycle, observation, member). Unless `time_scale` is zero, older observations count less."""
    taken, count, members = scaled.shape
    scaled, innovation = scaled.copy(), innovation.copy()
    for age in range(taken if time_scale else 0):
        root = math.exp(-((age / time_scale) ** 2) / 4)
        scaled[taken - 1 - age] *= root
        innovation[taken - 1 - age] *= root
    if is_local:
        localization = _for_each_time(localization, count, taken)
    rows = scaled.reshape(taken * count, members)
    transform_members(mean, anomalies, rows, innovation.reshape(taken * count), localization, is_local)


@kernel
def _for_each_time(localization: Neighbours, count: int, times: int) -> Neighbours:
    """Each block's list names every observation once for each time."""
    patterns, block_span, blocks, spans, listed, turns = localization
    found = np.empty((len(listed) * times, 2), np.uint32)
    for link in range(len(listed)):
        for time in range(times):
            found[link * times + time, 0], found[link * times + time, 1] = (
                listed[link, 0] + time * count,
                listed[link, 1],
            )
    return Neighbours(patterns, block_span, blocks, spans * np.uint32(times), found, turns)


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    scaled, innovation, _ = gather(now)
    analyse_window(now.mean, now.anomalies, scaled, innovation, now.localization, now.is_local, now.parameters[1])


def _parameters(problem: Problem) -> Floats:
    return np.array([problem.settings.window.length, problem.settings.window.time_scale], dtype=float)


_TIME_SCALE = number(
    0.0,
    "Taper in time",
    "The sigma of a Gaussian weight on an observation's age at the analysis; 0 for none.",
    bounds=(0, 1000),
    slider=(0, 10),
    step=0.5,
    unit="cycles",
    off=0,
    cycling_only=True,
)
FILTER = Filter(
    "4d-letkf",
    "Four-dimensional LETKF",
    "4D-LETKF",
    method=Method(_update, forecast_freely, _parameters, window_memory),
    kernel=letkf.FILTER.kernel,
    analyse_tile=letkf.FILTER.analyse_tile,
    transform=letkf.FILTER.transform,
    settings=LENGTH | {"window.time_scale": _TIME_SCALE},
    file_defaults={"analysis.times": "all"},
    has_ensemble_gain=False,
    is_columnwise=True,
    summary="One local transform fits the observations of a whole window of cycles.",
)
