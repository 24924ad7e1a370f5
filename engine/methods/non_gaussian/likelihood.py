"""The likelihood of an observation, by the errors' own distribution and the variance that the filter assumes.

A kernel finds it among its parameters: the distribution's number, its degrees of freedom, and then the least and the
most that each instrument can read, if readings are cut off.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, jitable, kernel
from assimilab.engine.core.observing.errors import DISTRIBUTIONS, Distribution
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.non_gaussian.normal import normal_probability

_GAUSSIAN, _LAPLACE, _STUDENT = range(len(DISTRIBUTIONS))
_HEADER = 2


def likelihood_of(columns: Columns | None) -> Floats:
    """On files, errors are Gaussian."""
    if columns is None:
        return np.array([_GAUSSIAN, math.inf])
    errors = columns.network.errors
    header = [list(DISTRIBUTIONS).index(errors.distribution.kind), errors.distribution.freedom]
    return np.append(header, () if errors.bounds is None else errors.bounds.T)


@jitable
def log_density(kind: float, freedom: float, residual: Any) -> Any:
    """Up to a constant, for an error in units of its standard deviation. It takes a number or lanes."""
    if kind == _GAUSSIAN:
        return -0.5 * residual * residual
    if kind == _LAPLACE:
        return -math.sqrt(2) * abs(residual)
    return -0.5 * (freedom + 1) * math.log(1 + residual * residual / (freedom - 2))


def log_likelihoods(distribution: Distribution, residuals: Floats) -> Floats:
    """`log_density` of an array."""
    found = np.array(residuals, dtype=float, order="C")
    _each_log_density(
        float(list(DISTRIBUTIONS).index(distribution.kind)), float(distribution.freedom), found.reshape(-1)
    )
    return found


@kernel
def _each_log_density(kind: float, freedom: float, residuals: Floats) -> None:
    for index in range(len(residuals)):
        residuals[index] = log_density(kind, freedom, residuals[index])


@inner_kernel
def log_kept_share(likelihood: Floats, observation: int, expected: float, precision: float) -> float:
    """Of the normal curve about what a member expects, the share that lies within the instrument's bounds."""
    if len(likelihood) == _HEADER:
        return 0.0
    least, most = likelihood[_HEADER + 2 * observation], likelihood[_HEADER + 2 * observation + 1]
    if math.isinf(least) and math.isinf(most):
        return 0.0
    expected = min(max(expected, least), most)  # An inflated member may lie beyond them.
    return math.log(
        normal_probability((expected - least) * precision) - normal_probability((expected - most) * precision)
    )


@inner_kernel
def add_log_likelihoods(
    likelihood: Floats, observations: Observations, observation: int, expected: Floats, found: Floats
) -> None:
    """For each value that a member expects the instrument to read."""
    value, precision = observations.value[observation], 1 / math.sqrt(observations.variance[observation])
    kind, freedom = likelihood[0], likelihood[1]
    for member in range(len(expected)):
        found[member] += log_density(kind, freedom, (value - expected[member]) * precision)
    for member in range(len(expected) if len(likelihood) > _HEADER else 0):
        found[member] -= log_kept_share(likelihood, observation, expected[member], precision)


@inner_kernel
def exponentiate(weights: Floats) -> None:
    """From their logarithms, in place, to weights that sum to one. The greatest is taken out first."""
    most, total = -np.inf, 0.0
    for weight in weights:
        most = max(most, weight)
    for member in range(len(weights)):
        weights[member] = math.exp(weights[member] - most)
        total += weights[member]
    for member in range(len(weights)):
        weights[member] *= 1 / total


@kernel
def likelihood_weights(likelihood: Floats, observations: Observations, observation: int, expected: Floats) -> Floats:
    """One observation's likelihoods, which sum to one."""
    weights = np.zeros(len(expected))
    add_log_likelihoods(likelihood, observations, observation, expected, weights)
    exponentiate(weights)
    return weights
