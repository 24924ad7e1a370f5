"""Calling the engine's filters with ordinary arrays."""

import numpy as np

from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.geometry import Ring
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.localization import Taper, tapered_neighbours, weighted_neighbours


def blocked(rows):
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % LANES)))
    return np.ascontiguousarray(padded.reshape(len(rows), -1, LANES).swapaxes(0, 1))


def unblocked(blocks, points):
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)[:, :points]


def ring_neighbours(size, sites, kind="gaussian", scale=2.0):
    return tapered_neighbours(Ring(size), np.asarray(sites, dtype=float), Taper(kind, scale))


def any_neighbours(weights):
    """From dense weights (observation, point)."""
    count, size = weights.shape
    return weighted_neighbours(Ring(size), np.zeros(count), np.inf, lambda pairs: weights[pairs.centre, pairs.point])


def analyse(kind, ensemble, sites, y, r, near, order=None, noise=None):
    mean, anomalies = blocked(ensemble.mean(axis=0)[None]), blocked(ensemble - ensemble.mean(axis=0))
    observations = Observations(
        np.array(sites, dtype=np.int64),
        np.array(y, dtype=float),
        np.array(r, dtype=float),
        np.array(range(len(sites)) if order is None else order, dtype=np.int64),
        np.zeros((len(ensemble), len(sites))) if noise is None else np.ascontiguousarray(noise),
        np.empty((0, 1, LANES)),
    )
    FILTERS[kind].kernel(mean, anomalies, observations, near, np.zeros(1), np.empty(0))
    return unblocked(mean + anomalies, ensemble.shape[1])
