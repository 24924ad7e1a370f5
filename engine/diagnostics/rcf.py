"""Regression confidence factors (Anderson 2007; Gasperoni and Wang 2015)."""

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.efso import anomalies

_AT_ONCE = 1024


def regression_slopes(observed_analysis: Floats, forecast: Floats) -> Floats:
    """b[l, j] = cov(Ya_l, Xf_j) / var(Ya_l), or 0 without spread: (..., observation, point)."""
    observed = anomalies(observed_analysis)
    squares = np.sum(observed**2, axis=-2, keepdims=True)
    return (observed / np.where(squares > 0, squares, np.inf)).swapaxes(-1, -2) @ anomalies(forecast)


def unclipped_confidence(slopes: Floats) -> Floats:
    """((sum b)^2 / sum b^2 - 1) / (g - 1) over the g groups of the first axis; 0 where all b are 0.

    This is equation (5) of Gasperoni and Wang: the factor on one group's slope that best predicts the other groups'
    slopes. It can be negative, and for slopes that are pure noise its mean is zero.
    """
    factors = np.empty(slopes.shape[1:], slopes.dtype)
    _confidence(np.ascontiguousarray(slopes).reshape(len(slopes), -1), factors.reshape(-1))
    return factors


def least_factor(groups: int) -> float:
    """That of slopes which sum to zero."""
    return -1 / (groups - 1)


def clipped(factors: Floats) -> Floats:
    """No weight may be negative. Clipping before a mean is taken leaves a floor of noise; clipping after does not."""
    return np.maximum(factors, 0)


def confidence(slopes: Floats) -> Floats:
    """Each factor by itself, clipped at zero."""
    return clipped(unclipped_confidence(slopes))


@kernel
def _confidence(slopes: Floats, factors: Floats) -> None:
    scratch, least = np.empty((2, _AT_ONCE), slopes.dtype), np.finfo(slopes.dtype).tiny
    zero, one, others = np.array([0, 1, len(slopes) - 1]).astype(slopes.dtype)
    for first in range(0, len(factors), _AT_ONCE):
        found, total, squares = factors[first : first + _AT_ONCE], scratch[0], scratch[1]
        scratch[:] = 0
        for group in range(len(slopes)):
            own = slopes[group, first : first + _AT_ONCE]
            for index in range(len(own)):
                total[index] += own[index]
                squares[index] += own[index] * own[index]
        for index in range(len(found)):
            factor = (total[index] * total[index] / max(squares[index], least) - one) / others
            found[index] = factor if squares[index] >= least else zero


def floor(envelopes: Floats, distances: Floats) -> Floats:
    """The mean over the farthest quarter of the points. If each factor was clipped, it is mostly noise.

    Envelopes are (..., observation, point), distances (observation, point), the result (..., observation).
    """
    far = distances >= np.quantile(distances, 0.75, axis=-1, keepdims=True)
    return np.sum(envelopes * far, axis=-1) / far.sum(axis=-1)


def without_floor(envelopes: Floats, distances: Floats) -> Floats:
    """The envelopes less their floor, clipped at zero, with their peaks scaled to one."""
    above = np.maximum(envelopes - floor(envelopes, distances)[..., None], 0)
    return above / np.maximum(above.max(axis=-1, keepdims=True), np.finfo(above.dtype).tiny)


def centre_offset(envelopes: Floats, offsets: Floats, distances: Floats) -> Floats:
    """How far downstream each envelope lies: the centroid of what stands above half its height."""
    upper = np.maximum(without_floor(envelopes, distances) - 0.5, 0)
    return np.sum(upper * offsets, axis=-1) / np.maximum(upper.sum(axis=-1), np.finfo(upper.dtype).tiny)
