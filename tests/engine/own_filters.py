"""Filters as a user would write them."""

import re
from pathlib import Path

import numpy as np

MANUAL = (Path(__file__).parents[2] / "docs" / "your-filter.md").read_text(encoding="utf-8")
LETKF_SOURCE = re.search(r"^def letkf\(.*?\n(?=\S|\n\n)", MANUAL, re.DOTALL | re.MULTILINE)[0]
exec(LETKF_SOURCE, _manual := {"np": np})
letkf = _manual["letkf"]


def serial(ensemble, observations, *, strength=1.0, steps=1, tapered=True):
    """The serial square-root filter, in loops that numba can compile too. Its keywords change nothing as they stand."""
    members, size = ensemble.shape
    state = np.concatenate((ensemble, observations.predicted), axis=1)
    taper = np.concatenate((observations.taper, observations.taper_between), axis=1)
    mean = state.sum(axis=0) / members
    anomalies = state - mean
    for turn in range(len(observations.value)):
        observed = anomalies[:, size + turn].copy()
        total = observed @ observed + (members - 1) * observations.variance[turn]
        gain = strength / steps * (observed @ anomalies) / total
        if tapered:
            gain *= taper[turn]
        mean += gain * (observations.value[turn] - mean[size + turn])
        anomalies -= np.outer(observed, gain) / (1 + np.sqrt((members - 1) * observations.variance[turn] / total))
    return (mean + anomalies)[:, :size]


def gaussian(distance, scale, *, cut=2 * (10 / 3) ** 0.5):
    return np.exp(-((distance / scale) ** 2) / 2) * (distance < cut * scale)


def widen(ensemble, observations, *, factor=1.2):
    mean = ensemble.mean(axis=0)
    return mean + np.sqrt(factor) * (ensemble - mean)


def forgetful(ensemble, observations):
    """Its numbers depend on what it remembers, and on chance."""
    observations.memory.setdefault("draws", []).append(observations.rng.random())
    observations.memory.setdefault("sum", np.zeros(1))[0] += observations.memory["draws"][-1]
    return serial(ensemble, observations, strength=0.9 + 0.1 * np.cos(observations.memory["sum"][0]))
