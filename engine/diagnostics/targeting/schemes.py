"""The three ways in which Bishop, Etherton and Majumdar (2001) assimilate targeted observations.

Each has the increment P H' (H P H' + R)^-1 d, with P = e Z Z' + v B for an isotropic correlation B. Only the columns
P H' are formed. B is singular, and is never inverted by itself. Leading axes, one for each analysis, are carried along.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.types import Floats, Integers

SCHEMES = {"etkf": "ETKF", "hybrid": "Hybrid", "3dvar": "3DVAR"}
_CAN_BE_SCALED = ("etkf",)


def correlation(distance: Floats, length: float, printed: bool) -> Floats:
    """Of vorticity, for streamfunction errors whose correlation exp(-e) falls to a tenth at `length`.

    Equation (22b) applies one Laplacian to that; the vorticity's own correlation needs two.
    """
    e = math.log(10) * (distance / length) ** 2
    return (1 - e if printed else 1 - 2 * e + e**2 / 2) * np.exp(-e)


class Observed(NamedTuple):
    sites: Integers  # (..., observation)
    perturbations: Floats  # (..., observation, member)
    correlations: Floats  # (..., observation, point)
    innovation: Floats  # (..., observation)
    variance: float

    def one_by_one(self) -> "Observed":
        """Each observation as an analysis of its own."""
        sites, rows, correlations, innovation, variance = self
        return Observed(sites[:, None], rows[:, None], correlations[:, None], innovation[:, None], variance)


def implied_variance(observed: Observed) -> Floats:
    """The first guess's error variance that the innovations imply, mean(d^2) - r, after Dee (1995): (..., 1, 1)."""
    return np.maximum(0, np.mean(observed.innovation**2, axis=-1)[..., None, None] - observed.variance)


def increment(scheme: str, targeted: Floats, observed: Observed, static_share: float, scaled: bool = False) -> Floats:
    """(..., point). The hybrid (23) gives B this share, scaled to the ensemble's mean variance.

    3DVAR (21) takes its variance from the innovations. If `scaled`, so does the ETKF, as in the paper's footnote 1.
    """
    ensemble: Floats | float
    static: Floats | float
    share = {"etkf": 0.0, "hybrid": static_share}.get(scheme)
    if share is None:
        ensemble, static = 0.0, implied_variance(observed)
    elif scaled and scheme in _CAN_BE_SCALED:
        own = np.mean(np.sum(observed.perturbations**2, axis=-1), axis=-1)[..., None, None]
        ensemble, static = implied_variance(observed) / np.where(own > 0, own, np.inf), 0.0
    else:
        ensemble, static = 1 - share, share * np.sum(targeted**2) / len(targeted)
    rows, fixed = observed.perturbations, static * observed.correlations
    system = ensemble * rows @ rows.swapaxes(-1, -2) + np.take_along_axis(fixed, observed.sites[..., None, :], axis=-1)
    system += observed.variance * np.eye(system.shape[-1])
    weights = np.linalg.solve(system, observed.innovation[..., None]).swapaxes(-1, -2)
    return (ensemble * (weights @ rows))[..., 0, :] @ targeted.T + (weights @ fixed)[..., 0, :]
