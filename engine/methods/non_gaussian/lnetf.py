"""The local nonlinear ensemble transform filter (Tödter and Ahrens 2015).

At each point the members get weights u from their tapered likelihoods. The mean's weights are u, and the transform is
T = sqrt(m) A^(1/2), with A = diag(u) - u u'. So the new members have the weighted mean and covariance.

Only A^(1/2) x is needed, and that takes no decomposition. It is 2/pi times the integral of A (A + t^2)^-1 x over all
positive t. By the Sherman-Morrison formula that integrand is g (x - xg), where g = u / (u + t^2), and xg is the mean of
x with the weights g.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import greatest, lanes, multiply_add, splat, where_positive, zero_blocks
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.filter import INFLATION, NON_GAUSSIAN, Filter, no_covariance
from assimilab.engine.methods.localization import Neighbours, Taper
from assimilab.engine.methods.method import EFFECTIVE_SIZE, NOTES
from assimilab.engine.methods.non_gaussian.likelihood import likelihood_of, log_density, log_kept_share
from assimilab.engine.methods.non_gaussian.local_particle import mean_effective_size
from assimilab.engine.methods.serial import read_column

_SPACING = 0.45
_NODES = np.exp(np.arange(-16, 7.5, _SPACING))
_WEIGHTS = 2 / np.pi * _SPACING * _NODES
_WEIGHTS[[0, -1]] /= 1 - math.exp(-_SPACING)
"""The trapezoid rule in log t, whose two ends stand for the tails beyond them. It is right to a part in 10^8."""


@kernel
def lnetf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """The parameters are the widening tau, and then the likelihood."""
    members, count, likelihood = anomalies.shape[1], len(observations.column), parameters[1:]
    residuals, kept, expected = np.zeros((count, members)), np.zeros((count, members)), np.empty(members)
    is_used = np.zeros(count, dtype=np.bool_)
    for observation in observations.order:
        is_used[observation], precision = True, 1 / math.sqrt(observations.variance[observation])
        read_column(mean, anomalies, observations.column[observation], expected)
        for member in range(members):
            residuals[observation, member] = (observations.value[observation] - expected[member]) * precision
            kept[observation, member] = log_kept_share(likelihood, observation, expected[member], precision)
    weights, work, taper = zero_blocks(len(mean), members), lanes(zero_blocks(2, members)), lanes(localization.patterns)
    for block, own in enumerate(lanes(weights)):
        reached = splat(0.0)
        for link in range(localization.observation_span[block, 0], localization.observation_span[block, 1]):
            observation = localization.observations[link, 0]
            if is_used[observation]:
                root = math.sqrt(taper[localization.observations[link, 1], 0]) / parameters[0]
                reached += root
                for member in range(members):
                    own[member] += log_density(likelihood[0], likelihood[1], root * residuals[observation, member])
                    own[member] -= root * root * kept[observation, member]
        _exponentiate(own)
        if greatest(reached) > 0:
            lanes(mean)[block, 0] += _transform(lanes(anomalies)[block], own, reached, work[0], work[1])
    memory[EFFECTIVE_SIZE] = mean_effective_size(weights, anomalies)


@inner_kernel
def _exponentiate(weights: Floats) -> None:
    most, total = weights[0], splat(0.0)
    for member in range(len(weights)):
        most = where_positive(weights[member] - most, weights[member], most)
    for member in range(len(weights)):
        weights[member] = math.exp(weights[member] - most) + 1e-100  # Numbers near underflow are very slow.
        total += weights[member]
    for member in range(len(weights)):
        weights[member] /= total


@inner_kernel
def _transform(anomalies: Floats, weights: Floats, reached: Any, shares: Floats, found: Floats) -> Any:
    """Returns the mean's increment. A point that is not `reached` stays as it is."""
    members, increment = len(weights), splat(0.0)
    for member in range(members):
        increment, found[member] = multiply_add(weights[member], anomalies[member], increment), splat(0.0)
    for node in range(len(_NODES)):
        total = centre = splat(0.0)
        for member in range(members):
            shares[member] = share = weights[member] / (weights[member] + _NODES[node] ** 2)
            total, centre = total + share, multiply_add(share, anomalies[member], centre)
        centre /= total
        for member in range(members):
            found[member] = multiply_add(_WEIGHTS[node] * shares[member], anomalies[member] - centre, found[member])
    for member in range(members):
        anomalies[member] = where_positive(reached, math.sqrt(members) * found[member], anomalies[member])
    return where_positive(reached, increment, 0.0)


def _parameters(settings: AnySettings, taper: Taper, columns: Columns | None) -> Floats:
    return np.append(settings.particle.widening, likelihood_of(columns))


_WIDENING = number(
    1.5,
    "Likelihood's widening τ",
    "The weights take each observation's error to be this many times as large, so that more members keep some.",
    bounds=(1, 1000),
    slider=(1, 5),
    step=0.1,
)
FILTER = Filter(
    "lnetf",
    "Nonlinear transform (LNETF)",
    "LNETF",
    kernel=lnetf,
    settings={"particle.widening": _WIDENING},
    tune=INFLATION
    | {
        "localization.scale": (0.5, 1.0, 1.5, 2.5, 4.0, 6.0, 10.0),
        "particle.widening": (1.0, 1.25, 1.6, 2.0, 2.5, 4.0),
    },
    defaults=lambda model: {"filter.rotate": True},
    covariance_used=no_covariance,
    why_lost="each site's weights rest on a few members. Add members or inflation, or widen the likelihood.",
    has_ensemble_gain=False,
    parameters=_parameters,
    memory=len(NOTES),
    notes=("effective_size",),
    is_columnwise=True,
    summary="It gives the members the mean and covariance of the local particle weights.",
    family=NON_GAUSSIAN,
)
