"""The gain-form ETKF (Bishop, Whitaker and Lei 2017, 2020), which localizes in the model's space.

Each anomaly is multiplied by each mode of the taper. That gives K columns Z, and Z Z' is the tapered covariance. With
S = R^(-1/2) H Z, the mean gains Z (I + S'S)^-1 S' R^(-1/2) d, and the m real anomalies X lose Z W R^(-1/2) H X.
W has three equal forms, numbered as in the 2020 paper, with q(g) = 1 / (1 + g + sqrt(1 + g)):

    (7)  S S' = E g E',  W = S' E q(g) E'      (9)  S'S = C g C',  W = C q(g) C' S'      (8)  W = q(S'S) S'
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import Floats, kernel
from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.filters.arrays import Batch, GainForm, unpack, whiten
from assimilab.engine.filters.localization import Neighbours, Taper
from assimilab.engine.models.geometry import Line, Ring
from assimilab.engine.settings import Settings
from assimilab.engine.settings.gain import FORMS

CHEAPER, BY_OBSERVATIONS, BY_MEMBERS, BY_ROOT = range(len(FORMS))
_ZERO = 1e-10  # Of the largest eigenvalue.
_LEAST_SHARE = 0.01


def modes_of(sites: Ring | Line, taper: Taper, kept: float) -> Floats:
    """(mode, site): the taper's leading eigenvectors, to this share of its trace, scaled so that variances are kept."""
    values, vectors = np.linalg.eigh(taper(sites.distances(sites.positions)))
    values, vectors = values[::-1], vectors[:, ::-1]
    last = values[np.argmax(np.cumsum(values) >= (kept - 1e-12) * sites.size)]
    chosen = values > last * (1 - 1e-9)  # A cosine comes with its sine, or the sites would differ.
    modes = (vectors[:, chosen] * np.sqrt(values[chosen])).T
    return np.ascontiguousarray(modes / np.linalg.norm(modes, axis=0))


def gain_form(settings: Settings, taper: Taper, sites: Any) -> GainForm:
    chosen, used = settings.gain, settings.filter.kind == "getkf"
    modes = modes_of(sites, taper, chosen.kept) if used else np.empty((0, 0))
    form, width = list(FORMS).index(chosen.form), settings.observations.footprint
    return GainForm(modes, width, form, float(chosen.shift), chosen.rank_correction)


@kernel
def modulated(modes: Floats, anomalies: Floats) -> Floats:
    """Z' as (mode and member, site), from anomalies (member, site)."""
    (members, sites), scale = anomalies.shape, 1 / math.sqrt(len(anomalies) - 1)
    columns = np.empty((len(modes) * members, sites))
    for row in range(len(columns)):
        mode, member = modes[row // members], anomalies[row % members]
        for site in range(sites):
            columns[row, site] = scale * mode[site] * member[site]
    return columns


@kernel
def getkf(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours) -> None:
    gain, members, count = batch.gain, anomalies.shape[1], len(batch.order)
    if count == 0:
        return
    sites, period = gain.modes.shape[1], len(mean) // (2 if gain.footprint > 1 else 1) * LANES
    departures = np.empty((members, sites))
    unpack(anomalies, departures)
    columns, (observed, innovation) = modulated(gain.modes, departures), whiten(mean, anomalies, batch)
    scaled, targets = np.zeros((count, len(columns))), np.empty((count, 1 + members))
    for row, observation in enumerate(batch.order):
        weight = 1 / (gain.footprint * math.sqrt(batch.variance[observation]))
        for offset in range(gain.footprint):
            site = (batch.column[observation] % period + offset - gain.footprint // 2) % sites
            for column in range(len(columns)):
                scaled[row, column] += weight * columns[column, site]
        targets[row, 0] = math.sqrt(members - 1) * innovation[observation]
        for member in range(members):
            targets[row, 1 + member] = math.sqrt(members - 1) * observed[observation, member]
    tallies = batch.tallies if gain.rank_correction else batch.tallies[:0]
    changes = np.dot(gain_weights(scaled, targets, gain.form, gain.shift, False, tallies).T, columns)
    for site in range(sites):
        mean[site // LANES, 0, site % LANES] += changes[0, site]
        for member in range(members):
            anomalies[site // LANES, member, site % LANES] -= changes[1 + member, site]


@kernel
def gain_weights(scaled: Floats, targets: Floats, form: int, shift: float, printed: bool, tallies: Floats) -> Floats:
    """(K, target): the mean's weights for the first target, and W times the others, in the precision of S.

    `printed` spells q as (1 - (1+g)^(-1/2)) / g, which cancels where g is small. With `tallies`, see `_share`.
    """
    by_observations = form == BY_OBSERVATIONS or (form == CHEAPER and scaled.shape[0] < scaled.shape[1])
    one, shifted = np.array([1, 1 if form == BY_ROOT else shift]).astype(scaled.dtype)
    gram = np.dot(scaled, scaled.T) if by_observations else np.dot(scaled.T, scaled)
    right = targets if by_observations else np.dot(scaled.T, targets)
    for row in range(len(gram)):
        gram[row, row] += shifted
    try:
        values, vectors = np.linalg.eigh(gram)
        if form == BY_ROOT:
            return _by_root(gram, values, vectors, right)
    except Exception:  # numba can catch nothing narrower. The loop reports NaN as a blow-up.
        return np.full((scaled.shape[1], targets.shape[1]), np.nan, scaled.dtype)
    along = np.dot(vectors.T, right)
    for mode in range(len(values)):
        values[mode] = max(values[mode] - shifted, one - one)
    share = one * scaled.dtype.type(_share(values, along, targets, by_observations, tallies))
    for mode in range(len(values)):
        g = share * values[mode]
        q = (one - one / np.sqrt(one + g)) / g if printed and g > 0 else one / (one + g + np.sqrt(one + g))
        along[mode, 0] /= one + values[mode]
        for target in range(1, along.shape[1]):
            along[mode, target] *= share * q
    weights = np.dot(vectors, along)
    return np.dot(scaled.T, weights) if by_observations else weights


@kernel
def _by_root(matrix: Floats, values: Floats, vectors: Floats, right: Floats) -> Floats:
    """Bocquet's (2016) form: a root of A = I + S'S, and solves with A + A^(1/2) and with A."""
    both = matrix + np.dot(vectors * np.sqrt(np.abs(values)), vectors.T)
    weights, first = np.ascontiguousarray(np.linalg.solve(both, right)), np.linalg.solve(matrix, right[:, 0].copy())
    for row in range(len(weights)):
        weights[row, 0] = first[row]
    return weights


@kernel
def _share(values: Floats, along: Floats, targets: Floats, by_observations: bool, tallies: Floats) -> float:
    """Of the forecast's error, that inside the span of S (after Wang et al. 2007); one without `tallies`.

    With k directions E and e = R^(-1/2) d, it is (|E'e|^2 - k) / (|e|^2 - p). The tallies sum both over the cycles.
    """
    if len(tallies) == 0:
        return 1.0
    for mode in range(len(values)):
        if values[mode] > _ZERO * values[-1]:
            tallies[0] += along[mode, 0] ** 2 / (1.0 if by_observations else values[mode]) - 1
    for observation in range(len(targets)):
        tallies[1] += targets[observation, 0] ** 2 - 1
    return min(max(tallies[0] / tallies[1], _LEAST_SHARE), 1.0) if tallies[1] > 0 else 1.0
