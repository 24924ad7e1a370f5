"""Two variables, both observed: the smallest problem in which order matters (Kotsuki et al. 2017, section 2).

The prior mean is zero and H = I. Covariances may carry leading axes, to map many problems at once.
"""

from typing import NamedTuple

import numpy as np

from assimilab.engine.core.types import Floats

METHODS = ("ploc", "kloc", "kloc_12", "kloc_21", "rloc")


class Analysis(NamedTuple):
    mean: Floats
    covariance: Floats
    """NaN where the method leaves it undefined."""
    halfway: Floats | None = None
    """The mean after the first observation, for a serial method."""


def symmetric(first: Floats | float, between: Floats | float, second: Floats | float) -> Floats:
    """[[first, between], [between, second]], with the arguments' axes in front."""
    entries = np.stack(np.broadcast_arrays(first, between, between, second), axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2).astype(float)


def analyses(prior: Floats, factor: Floats | float, values: Floats, variances: Floats) -> dict[str, Analysis]:
    """Each method's analysis, for the prior covariance P and the localization factor L."""
    prior, taper = np.broadcast_arrays(prior, symmetric(1, factor, 1))
    start, noise = np.zeros(prior.shape[:-1]), np.diag(variances)

    def update(mean: Floats, covariance: Floats, gain: Floats) -> tuple[Floats, Floats]:
        """Equations 1 and 3; the long form of Pa holds for any gain."""
        rest = np.eye(2) - gain
        mean = mean + np.einsum("...ij,...j->...i", gain, values - mean)
        return mean, rest @ covariance @ rest.mT + gain @ noise @ gain.mT

    def serial(first: int, second: int) -> Analysis:
        means, covariance = [start], prior
        for index in (first, second):
            total = covariance[..., index, index, None, None] + variances[index]
            mean, covariance = update(means[-1], covariance, taper * covariance * np.eye(2)[index] / total)
            means.append(mean)
        return Analysis(means[2], covariance, means[1])

    def alone(index: int) -> tuple[Floats, Floats]:
        """R-localization at one variable. In terms of the precisions L/r, so that L = 0 works."""
        precision = taper[..., index, None, :] / variances
        covariance = np.linalg.solve(np.eye(2) + prior * precision, prior)
        return np.sum(covariance * precision * values, axis=-1)[..., index], covariance[..., index, index]

    gain = (taper * prior) @ np.linalg.inv(taper * prior + noise)
    (mean_1, variance_1), (mean_2, variance_2) = alone(0), alone(1)
    return {
        "ploc": Analysis(*update(start, taper * prior, gain)),
        "kloc": Analysis(*update(start, prior, gain)),
        "kloc_12": serial(0, 1),
        "kloc_21": serial(1, 0),
        "rloc": Analysis(np.stack([mean_1, mean_2], axis=-1), symmetric(variance_1, np.nan, variance_2)),
    }


def alpha(analysis: Analysis, ploc: Analysis) -> Floats:
    """Equation 7: the first variable's departure from `ploc`, over its increment. NaN if there is none."""
    increment = ploc.mean[..., 0]
    return (analysis.mean[..., 0] - increment) / np.where(np.abs(increment) > 1e-12, increment, np.nan)


def beta(analysis: Analysis, ploc: Analysis) -> Floats:
    """Equation 8: the first variable's analysis variance, relative to that of `ploc`."""
    return analysis.covariance[..., 0, 0] / ploc.covariance[..., 0, 0] - 1


def order_effect(found: dict[str, Analysis]) -> Floats:
    """The distance between the two orders' means, over the length of `ploc`'s increment; 0 without one."""
    gap = np.linalg.norm(found["kloc_12"].mean - found["kloc_21"].mean, axis=-1)
    return gap / np.maximum(np.linalg.norm(found["ploc"].mean, axis=-1), 1e-12)
