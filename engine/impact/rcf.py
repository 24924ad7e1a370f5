"""Regression confidence factors (Anderson 2007; Gasperoni and Wang 2015)."""

import numpy as np

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.impact.efso import anomalies


def regression_slopes(observed_analysis: Floats, forecast: Floats) -> Floats:
    """b[l, j] = cov(Ya_l, Xf_j) / var(Ya_l), or 0 without spread: (..., observation, point)."""
    observed = anomalies(observed_analysis)
    squares = np.sum(observed**2, axis=-2, keepdims=True)
    return (observed / np.where(squares > 0, squares, np.inf)).swapaxes(-1, -2) @ anomalies(forecast)


def confidence(slopes: Floats) -> Floats:
    """max(0, ((sum b)^2 / sum b^2 - 1) / (g - 1)) over the g groups of the first axis; 0 where all b are 0.

    It is the factor on one group's slope that best predicts the other groups' slopes.
    """
    agreement = slopes.sum(axis=0) ** 2
    agreement /= np.maximum(np.einsum("g...,g...->...", slopes, slopes), np.finfo(float).tiny)
    return np.maximum(agreement - 1, 0) / (len(slopes) - 1)


def floor(envelopes: Floats, distances: Floats) -> Floats:
    """What the clip at zero leaves of pure noise: the mean over the farthest quarter of the points.

    Envelopes are (..., observation, point), distances (observation, point), the result (..., observation).
    """
    far = distances >= np.quantile(distances, 0.75, axis=-1, keepdims=True)
    return np.sum(envelopes * far, axis=-1) / far.sum(axis=-1)


def without_floor(envelopes: Floats, distances: Floats) -> Floats:
    """The envelopes less their floor, clipped at zero, with their peaks scaled to one."""
    above = np.maximum(envelopes - floor(envelopes, distances)[..., None], 0)
    return above / np.maximum(above.max(axis=-1, keepdims=True), np.finfo(float).tiny)


def centre_offset(envelopes: Floats, offsets: Floats, distances: Floats) -> Floats:
    """How far downstream each envelope lies: the centroid of what stands above half its height."""
    upper = np.maximum(without_floor(envelopes, distances) - 0.5, 0)
    return np.sum(upper * offsets, axis=-1) / np.maximum(upper.sum(axis=-1), np.finfo(float).tiny)
