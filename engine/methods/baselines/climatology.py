"""Climatology: the mean of a long free run is always the answer. Its members are states of that run."""

from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, jitable, kernel
from assimilab.engine.compiled.lanes import LANES, blocks_of, copy_all
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import in_blocks
from assimilab.engine.methods.filter import BASELINES, FIXED_SPREAD, Filter, no_covariance
from assimilab.engine.methods.method import Method, Now, Problem
from assimilab.engine.methods.moments import impose_moments
from assimilab.engine.methods.static import lacks_climate

_LEAST_SAMPLES, _MOST_SAMPLES, _SAMPLED_VALUES = 16, 401, 2**20
_STRIDE = 7919  # A prime, so that the members come from all over the run.


def climate_table(problem: Problem, variance: Floats | None = None) -> Floats:
    """The count of the samples, the variance in blocks, the mean, and the samples. None is of the truth's own run."""
    model = problem.model
    states = model.climate_states()
    count = max(problem.settings.members, _LEAST_SAMPLES, min(_MOST_SAMPLES, _SAMPLED_VALUES // model.size))
    samples = states[np.linspace(0, len(states) - 1, count).astype(int)]
    variance = model.climate_variance() if variance is None else variance
    return np.concatenate([[count], in_blocks(variance[None]).ravel(), model.climate_mean(), samples.ravel()])


@jitable
def parts_of_climate(table: Floats, size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The variance, the mean, the samples, and whatever follows them."""
    count, first = int(table[0]), 1 + LANES * blocks_of(size)
    end = first + (count + 1) * size
    samples = table[first + size : end].reshape(count, size)
    return table[1:first].reshape(blocks_of(size), 1, LANES), table[first : first + size], samples, table[end:]


@kernel
def draw_from_climate(table: Floats, cycle: int, ensemble: Floats) -> None:
    variance, mean, samples, _ = parts_of_climate(table, ensemble.shape[1])
    for member in range(len(ensemble)):
        copy_all(samples[(cycle * len(ensemble) + member) * _STRIDE % len(samples)], ensemble[member])
    impose_moments(ensemble, mean, variance)


@driver
def forecast_the_climate(step: Any, linearize: Any, now: Now) -> None:
    draw_from_climate(now.parameters, now.observations.cycle, now.ensemble)


@driver
def _ignore_observations(step: Any, linearize: Any, now: Now) -> None:
    """The analysis is the background."""


FILTER = Filter(
    "climatology",
    "Climatology",
    "Climatology",
    method=Method(_ignore_observations, forecast_the_climate, climate_table),
    tune={},
    unsuited=lacks_climate,
    covariance_used=no_covariance,
    why_lost="Climatology never looks at it. This is the error of knowing nothing, which any filter must beat.",
    uses_observations=False,
    summary="It always answers with the climate's mean: the score to beat.",
    family=BASELINES,
    **FIXED_SPREAD,
)
