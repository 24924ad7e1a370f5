"""The local particle filter (Poterjoy 2016), with the normalised weights of Poterjoy, Wicker and Buehner (2019).

Each site has weights of its own on the prior members, which give it a mean and a variance. For each observation the
members are resampled, merged with what they were as the taper falls, and then shifted and scaled to those moments. The
papers' final mapping of probabilities, and their adaptive inflation of R, are left out.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, multiply_add, splat, where_positive, zero_blocks
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.methods.blocks import Observations, copied, sum_of_squares
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.draws import centred_normals, reseed, uniform
from assimilab.engine.methods.filter import NON_GAUSSIAN, Filter, no_covariance
from assimilab.engine.methods.localization import Neighbours, Taper
from assimilab.engine.methods.method import EFFECTIVE_SIZE, NOTES
from assimilab.engine.methods.moments import variance_of
from assimilab.engine.methods.non_gaussian.likelihood import likelihood_of, likelihood_weights
from assimilab.engine.methods.non_gaussian.particle import JITTER
from assimilab.engine.methods.serial import read_column
from assimilab.engine.methods.weights import DEGENERATE, systematic_picks
from assimilab.engine.models.kind import ModelKind

_MIXING, _JITTER, _VARIABLES, _ENDS = range(4)
"""After the count of the variables, where each of them ends; and then the likelihood."""


@kernel
def local_particle_filter(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    members, first = anomalies.shape[1], _ENDS + int(parameters[_VARIABLES])
    prior, weights, expected = copied(anomalies), zero_blocks(len(mean), members), np.empty(members)
    likelihood, merged, taper = parameters[first:], lanes(zero_blocks(1, members))[0], lanes(localization.patterns)
    weights[:] = 1 / members
    reseed(observations)
    for observation in observations.order:  # Meanwhile `anomalies` are taken about the prior's mean.
        read_column(mean, prior, observations.column[observation], expected)
        on_the_prior = likelihood_weights(likelihood, observations, observation, expected)
        read_column(mean, anomalies, observations.column[observation], expected)
        picks = _survivors_in_place(likelihood_weights(likelihood, observations, observation, expected))
        for link in range(localization.block_span[observation, 0], localization.block_span[observation, 1]):
            block, share = localization.blocks[link, 0], parameters[_MIXING] * taper[localization.blocks[link, 1], 0]
            centre, variance = _reweight(lanes(weights)[block], lanes(prior)[block], on_the_prior, share)
            _merge(lanes(anomalies)[block], picks, share, centre, variance, merged)
    memory[EFFECTIVE_SIZE] = mean_effective_size(weights, prior)
    if parameters[_JITTER]:
        _add_jitter(anomalies, variance_of(prior).reshape(-1), parameters[_JITTER], parameters[_ENDS:first])
    for block, own in enumerate(lanes(anomalies)):
        shift = _average(own)
        lanes(mean)[block, 0] += shift
        for member in range(members):
            own[member] -= shift


@kernel
def _survivors_in_place(weights: Floats) -> Integers:
    """The members that are picked keep their places, and their further copies take those of the others."""
    members = len(weights)
    picks, found, free = systematic_picks(weights, uniform()), np.full(members, -1), 0
    for pick in picks:
        found[pick] = pick
    for index in range(1, members):
        if picks[index] == picks[index - 1]:
            while found[free] >= 0:
                free += 1
            found[free] = picks[index]
    return found


@inner_kernel
def _average(values: Floats) -> Any:
    total = splat(0.0)
    for member in range(len(values)):
        total += values[member]
    return total / len(values)


@inner_kernel
def _reweight(weights: Floats, prior: Floats, likelihoods: Floats, share: Any) -> tuple[Any, Any]:
    """Each weight grows by 1 + share (m u - 1). Returns the prior's mean and variance under the new weights."""
    total = centre = squares = variance = splat(0.0)
    for member in range(len(weights)):
        weights[member] *= 1 + share * (len(weights) * likelihoods[member] - 1) + 1e-300
        total += weights[member]
    scale = 1 / total
    for member in range(len(weights)):
        weights[member] = weight = weights[member] * scale
        centre, squares = multiply_add(weight, prior[member], centre), multiply_add(weight, weight, squares)
    for member in range(len(weights)):
        variance = multiply_add(weights[member] * (prior[member] - centre), prior[member] - centre, variance)
    return centre, variance / where_positive(1 - squares - DEGENERATE, 1 - squares, 1.0)


@inner_kernel
def _merge(values: Floats, picks: Integers, share: Any, centre: Any, variance: Any, merged: Floats) -> None:
    """Where the share is zero, nothing changes."""
    for member in range(len(values)):
        merged[member] = multiply_add(share, values[picks[member]] - values[member], values[member])
    average, squares = _average(merged), splat(0.0)
    for member in range(len(values)):
        merged[member] -= average
        squares = multiply_add(merged[member], merged[member], squares)
    # Equal members can have a variance from rounding alone, and stretching that would make noise of it.
    stretch = where_positive(
        squares - 1e-24 * average * average, math.sqrt(variance * (len(values) - 1) / squares), 0.0
    )
    for member in range(len(values)):
        values[member] = where_positive(share, multiply_add(stretch, merged[member], centre), values[member])


@kernel
def mean_effective_size(weights: Floats, anomalies: Floats) -> float:
    """Of weights (block, member, 8), over the values at which the members differ."""
    sums = zero_blocks(1, 2)
    for block in range(len(weights)):
        counts = where_positive(sum_of_squares(lanes(anomalies), block), 1.0, 0.0)
        lanes(sums)[0, 0] += counts
        lanes(sums)[0, 1] += counts / sum_of_squares(lanes(weights), block)
    return sums[0, 1].sum() / sums[0, 0].sum() if sums[0, 0].any() else float(weights.shape[1])


@kernel
def _add_jitter(anomalies: Floats, variance: Floats, deviation: float, ends: Floats) -> None:
    """White, and centred. A later variable gets the same share of its prior spread as the first."""
    members, start, of_the_first = anomalies.shape[1], 0, 1.0
    for end in ends if len(ends) else np.full(1, float(len(variance))):
        spread = math.sqrt(variance[start : int(end)].mean())
        of_the_first = of_the_first if start else spread
        size = deviation * (spread / of_the_first if start and of_the_first else 1.0)
        for index, noise in enumerate(centred_normals(int(end) - start, members)):
            block, lane = divmod(start + index, LANES)
            for member in range(members):
                anomalies[block, member, lane] += size * noise[member]
        start = int(end)


def _parameters(settings: AnySettings, taper: Taper, columns: Columns | None) -> Floats:
    ends = np.cumsum([each.size for each in columns.variables] if columns else [])
    return np.concatenate(
        [[settings.particle.mixing, settings.particle.jitter, len(ends)], ends, likelihood_of(columns)]
    )


def _defaults(model: ModelKind) -> dict[str, Any]:
    deviation = math.sqrt(model.defaults.get("observations.variance", 1.0))
    return {"particle.jitter": float(f"{0.15 * deviation:.2g}"), "inflation.kind": "none", "filter.rotate": False}


_MIXING_SHARE = number(
    0.99,
    "Mixing α",
    "It multiplies the taper. Just below one, it keeps any weight from becoming zero.",
    bounds=(0, 1),
    slider=(0.5, 1),
    step=0.01,
)
FILTER = Filter(
    "local-particle",
    "Local particle filter",
    "Local particles",
    kernel=local_particle_filter,
    settings=JITTER | {"particle.mixing": _MIXING_SHARE},
    tune={
        "localization.scale": (0.5, 1.0, 1.5, 2.5, 4.0, 6.0, 10.0),
        "particle.jitter": (0.005, 0.02, 0.05, 0.1, 0.15, 0.25, 0.4, 0.8),
    },
    defaults=_defaults,
    file_defaults={"particle.jitter": 0.0},
    covariance_used=no_covariance,
    why_lost="each site's weights rest on a few particles. Add members or jitter, or narrow the taper.",
    is_serial=True,
    is_stepwise=False,
    has_ensemble_gain=False,
    is_confined=False,
    parameters=_parameters,
    memory=len(NOTES),
    notes=("effective_size",),
    is_columnwise=True,
    summary="It resamples the members only near each observation, so that few will do.",
    family=NON_GAUSSIAN,
)
