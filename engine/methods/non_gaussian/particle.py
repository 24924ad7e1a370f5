"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), regularised as by Musso et al. (2001).

An analysis moves no member: it multiplies each one's weight by its likelihood. The scores are taken with those weights.
Only then, before the next forecast, are the particles resampled, if their effective size has fallen too low.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, inner_kernel, kernel
from assimilab.engine.compiled.lanes import (
    LANES,
    blocks_of,
    copy_all,
    lanes,
    multiply_add,
    splat,
    where_positive,
    zero_blocks,
)
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import Observations, join_rows, locate, split_rows
from assimilab.engine.methods.cholesky import factorise
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.draws import normals, reseed, uniform
from assimilab.engine.methods.filter import NON_GAUSSIAN, Filter, no_covariance
from assimilab.engine.methods.localization import Neighbours, Taper
from assimilab.engine.methods.method import EFFECTIVE_SIZE, NOTES, Method, Now, forecast_members
from assimilab.engine.methods.non_gaussian.likelihood import add_log_likelihoods, likelihood_of
from assimilab.engine.methods.weights import DEGENERATE, effective_size, systematic_picks
from assimilab.engine.models.dynamics import clip

JITTER = {
    "particle.jitter": number(
        1.0,
        "Jitter",
        "The noise that parts the copies of a particle. For the particle filter it is the bandwidth g, a multiple of "
        "the usual one. For the local one it is a standard deviation, in the units of the first variable.",
        bounds=(0, 1e6),
        slider=(0, 3),
        step=0.05,
    )
}
_THRESHOLD, _JITTER, _LIKELIHOOD = range(3)
_UNDERFLOW = -700.0


@kernel
def reweight(mean: Floats, anomalies: Floats, observations: Observations, likelihood: Floats, weights: Floats) -> None:
    """In logarithms, because a product of many likelihoods underflows. A weight that has become zero stays so."""
    members, packed = len(weights), zero_blocks(1, blocks_of(len(weights)))
    expected, logarithms, most = np.empty(members), packed.reshape(-1)[:members], -np.inf
    for observation in observations.order:
        block, lane = locate(observations, observation)
        for member in range(members):
            expected[member] = mean[block, 0, lane] + anomalies[block, member, lane]
        add_log_likelihoods(likelihood, observations, observation, expected, logarithms)
    for member in range(members):
        if logarithms[member] > most and weights[member] > 0:
            most = logarithms[member]
    own = lanes(packed)[0]
    for block in range(len(own)):
        own[block] = _exponential(where_positive(most - own[block], own[block] - most, 0.0))
    likelihoods, scale = logarithms, 1 / np.dot(weights, logarithms)
    for member in range(members):
        weights[member] *= scale * likelihoods[member]


@inner_kernel
def _exponential(power: Any) -> Any:
    """Of lanes that are not positive, to 13 digits: a series at 1/1024 of them, squared ten times.

    The C library's takes one number at a time, and was a fifth of a cycle.
    """
    small, found = where_positive(power - _UNDERFLOW, power, _UNDERFLOW) / 1024, splat(1.0)
    for term in range(16, 0, -1):
        found = multiply_add(small * (1 / term), found, splat(1.0))
    for _ in range(10):
        found *= found
    return where_positive(power - _UNDERFLOW, found, 0.0)


@kernel
def resample(particles: Floats, weights: Floats, jitter: float, size: int) -> None:
    """Systematically, in place. Every copy of a particle that is picked more than once gets Gaussian jitter.

    Its covariance is the weighted one, times (jitter m^(-1/(size + 4)))^2.
    """
    members, before = len(particles), particles.copy()
    picks, copies, count = systematic_picks(weights, uniform()), np.empty(members, np.int64), 0
    times = np.zeros(members, np.int64)
    for pick in picks:
        times[pick] += 1
    for member in range(members):
        pick, copies[count] = picks[member], member
        for value in range(particles.shape[1]):
            particles[member, value] = before[pick, value]
        count += times[pick] > 1
    if jitter and count:
        root = _root_of_covariance(before, weights) * (jitter * members ** (-1 / (size + 4)))
        noise = np.dot(normals(count, len(root)), root)
        for index in range(count):
            for value in range(particles.shape[1]):
                particles[copies[index], value] += noise[index, value]
    weights[:] = 1 / members


@kernel
def _root_of_covariance(particles: Floats, weights: Floats) -> Floats:
    """Rows whose products sum to it. If one particle has all the weight, the unweighted covariance is taken."""
    members, size = particles.shape
    if 1 - 1 / effective_size(weights) < DEGENERATE:
        weights = np.full(members, 1 / members)
    mean, rows, unbiased = np.dot(weights, particles), np.empty((members, size)), 1 / (1 - 1 / effective_size(weights))
    for member in range(members):
        root = math.sqrt(weights[member] * unbiased)
        for value in range(size):
            rows[member, value] = root * (particles[member, value] - mean[value])
    if members <= size:
        return rows
    upper = np.dot(rows.T, rows)
    factorise(upper, np.empty(size))
    return upper


@driver
def _forecast(step: Any, linearize: Any, now: Now) -> None:
    if now.age == 0:
        now.weights[:] = 1 / len(now.weights)
    elif now.notes[EFFECTIVE_SIZE] <= now.parameters[_THRESHOLD] * len(now.weights) * (1 + 1e-12):
        reseed(now.observations)
        resample(now.ensemble, now.weights, now.parameters[_JITTER], now.ensemble.shape[1])
        clip(now.ensemble, now.dynamics.bounds)
    forecast_members(step, linearize, now)


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    reweight(now.mean, now.anomalies, now.observations, now.parameters[_LIKELIHOOD:], now.weights)
    now.notes[EFFECTIVE_SIZE] = effective_size(now.weights)


@kernel
def reweight_and_resample(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """A file's members have no weights, so there the particles are always resampled."""
    members = anomalies.shape[1]
    weights, particles = np.full(members, 1 / members), np.empty((members, len(mean) * LANES))
    reweight(mean, anomalies, observations, parameters[_LIKELIHOOD:], weights)
    memory[EFFECTIVE_SIZE] = effective_size(weights)
    join_rows(mean, anomalies, particles)
    reseed(observations)
    resample(particles, weights, parameters[_JITTER], observations.column.min())
    new_mean, new_anomalies = split_rows(particles, len(mean))
    copy_all(new_mean, mean)
    copy_all(new_anomalies, anomalies)


def _parameters(settings: AnySettings, taper: Taper | None, columns: Columns | None) -> Floats:
    return np.append([settings.get("particle.threshold", 1.0), settings.particle.jitter], likelihood_of(columns))


_RESAMPLING = number(
    0.3,
    "Resampling threshold θ",
    "The particles are resampled when their effective size falls to this share of their number.",
    bounds=(0, 1),
    slider=(0, 1),
    step=0.05,
    cycling_only=True,
)
FILTER = Filter(
    "particle",
    "Particle filter",
    "Particles",
    method=Method(
        _update, _forecast, lambda problem: _parameters(problem.settings, None, problem.columns), has_weights=True
    ),
    kernel=reweight_and_resample,
    settings={"particle.threshold": _RESAMPLING} | JITTER,
    tune={
        "particle.jitter": (0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8),
        "particle.threshold": (0.05, 0.1, 0.2, 0.3, 0.5, 0.8),
    },
    covariance_used=no_covariance,
    why_lost="the weights collapsed onto a few particles, whose copies are all wrong alike. Add members, or jitter.",
    most_members=100_000,
    parameters=_parameters,
    memory=len(NOTES),
    notes=("effective_size",),
    is_localized=False,
    has_ensemble_gain=False,
    is_inflated=False,
    is_rotated=False,
    summary="It moves no member, but weighs each by how well it fits; it needs very many.",
    family=NON_GAUSSIAN,
)
