"""The gain-form ETKF (Bishop, Whitaker and Lei 2017, 2020), which localizes in the model's space.

Each anomaly is multiplied by each mode of the taper. That gives K columns Z, and Z Z' is the tapered covariance. With
S = R^(-1/2) H Z, the mean gains Z (I + S'S)^-1 S' R^(-1/2) d, and the m real anomalies X lose Z W R^(-1/2) H X.
W has three equal forms, numbered as in the 2020 paper, with q(g) = 1 / (1 + g + sqrt(1 + g)):

    (7)  S S' = E g E',  W = S' E q(g) E'      (9)  S'S = C g C',  W = C q(g) C' S'      (8)  W = q(S'S) S'
"""

import math

import numpy as np

from assimilab.engine.compiled.kernel import jitable, kernel
from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.declaration import choice, flag, number, unless
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Geometry
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import Observations, unpack, whiten
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.localization import ENVELOPES, MAX_SITES, Neighbours, Taper

FORMS = {
    "cheaper": "The cheaper of (7) and (9)",
    "observations": "(7): decompose by observations",
    "members": "(9): decompose by members",
    "root": "(8): a matrix root and a solve",
}
MAX_MODULATED = 4000
CHEAPER, BY_OBSERVATIONS, BY_MEMBERS, BY_ROOT = range(len(FORMS))
_ZERO = 1e-10  # Of the largest eigenvalue.
_LEAST_SHARE = 0.01
_FOOTPRINT, _FORM, _SHIFT, _RANK_CORRECTION, _COLUMNS, _RING, _OBSERVATIONS, _CENTRES = range(8)
"""Where `parameters` holds each. After the column at the centre of each observation, the modes run on to its end."""


def modes_of(sites: Geometry, taper: Taper, kept: float) -> Floats:
    """(mode, site): the taper's leading eigenvectors, to this share of its trace, scaled so that variances are kept."""
    weights = taper(sites.distances(sites.positions))
    values, vectors = np.linalg.eigh(weights)
    values, vectors = values[::-1], vectors[:, ::-1]
    last = values[np.argmax(np.cumsum(values) >= (kept - 1e-12) * np.trace(weights))]
    chosen = values > last * (1 - 1e-9)  # A cosine comes with its sine, or the sites would differ.
    modes = (vectors[:, chosen] * np.sqrt(values[chosen])).T
    return np.ascontiguousarray(modes / np.linalg.norm(modes, axis=0))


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
def getkf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    members, count = anomalies.shape[1], len(observations.order)
    if count == 0:
        return
    footprint, sites, ring = int(parameters[_FOOTPRINT]), int(parameters[_COLUMNS]), int(parameters[_RING])
    modes = modes_in(parameters)
    departures = np.empty((members, sites))
    unpack(anomalies, departures)
    columns, (observed, innovation) = modulated(modes, departures), whiten(mean, anomalies, observations)
    scaled, targets = np.zeros((count, len(columns))), np.empty((count, 1 + members))
    for row, observation in enumerate(observations.order):
        weight = 1 / (footprint * math.sqrt(observations.variance[observation]))
        for offset in range(footprint):
            site = (int(parameters[_CENTRES + observation]) + offset - footprint // 2) % ring
            for column in range(len(columns)):
                scaled[row, column] += weight * columns[column, site]
        targets[row, 0] = math.sqrt(members - 1) * innovation[observation]
        for member in range(members):
            targets[row, 1 + member] = math.sqrt(members - 1) * observed[observation, member]
    sums = memory if parameters[_RANK_CORRECTION] else memory[:0]
    changes = np.dot(gain_weights(scaled, targets, int(parameters[_FORM]), parameters[_SHIFT], False, sums).T, columns)
    for site in range(sites):
        mean[site // LANES, 0, site % LANES] += changes[0, site]
        for member in range(members):
            anomalies[site // LANES, member, site % LANES] -= changes[1 + member, site]


@kernel
def gain_weights(scaled: Floats, targets: Floats, form: int, shift: float, printed: bool, sums: Floats) -> Floats:
    """(K, target): the mean's weights for the first target, and W times the others, in the precision of S.

    `printed` spells q as (1 - (1+g)^(-1/2)) / g, which cancels where g is small. With `sums`, see `_share`.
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
    share = one * scaled.dtype.type(_share(values, along, targets, by_observations, sums))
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
def _share(values: Floats, along: Floats, targets: Floats, by_observations: bool, sums: Floats) -> float:
    """Of the forecast's error, that inside the span of S (after Wang et al. 2007); one without `sums`.

    With k directions E and e = R^(-1/2) d, it is (|E'e|^2 - k) / (|e|^2 - p). `sums` adds up both over the cycles.
    """
    if len(sums) == 0:
        return 1.0
    for mode in range(len(values)):
        if values[mode] > _ZERO * values[-1]:
            sums[0] += along[mode, 0] ** 2 / (1.0 if by_observations else values[mode]) - 1
    for observation in range(len(targets)):
        sums[1] += targets[observation, 0] ** 2 - 1
    return min(max(sums[0] / sums[1], _LEAST_SHARE), 1.0) if sums[1] > 0 else 1.0


def _parameters(settings: AnySettings, taper: Taper, columns: Columns | None) -> Floats:
    """A parameter takes the mean of the modes. A prediction that is not linear takes those of its place."""
    assert columns is not None
    chosen, modes, network = settings.gain, modes_of(columns.geometry, taper, settings.gain.kept), columns.network
    if (count := len(modes) * settings.members) > MAX_MODULATED:
        raise InputError(
            f"The modulated ensemble would have {count:,} members; the limit is {MAX_MODULATED:,}. "
            "Lower members or gain.kept, or raise localization.scale."
        )
    footprint, ring, centres = network.footprint, columns.geometry.size, network.sites
    width = columns.size if network.is_linear else columns.width
    extended, mean = np.pad(modes, ((0, 0), (0, width - ring))), modes.mean(axis=1, keepdims=True)
    extended[:, ring : columns.size] = mean / np.linalg.norm(mean)
    if not network.is_linear:
        footprint, ring, centres = 1, width, columns.observed
        extended[:, centres] = modes[:, network.sites]
    form = list(FORMS).index(chosen.form)
    header = [footprint, form, chosen.shift, chosen.rank_correction, width, ring, len(centres)]
    return np.concatenate([header, centres, extended.ravel()])


def _bytes_needed(settings: AnySettings) -> int:
    """A taper has about one mode for each of its scales round the ring. Two forms decompose columns by columns."""
    size = settings.size
    modes = size if settings.gain.kept > 0.999 else min(size, 1 + size / settings.localization.scale)
    columns = min(MAX_MODULATED, settings.members * modes)
    return int(8 * columns * (4 * size + 5 * columns * (settings.gain.form in ("members", "root"))))


@jitable
def modes_in(parameters: Floats) -> Floats:
    """(mode, column): those that the kernel uses."""
    return parameters[_CENTRES + int(parameters[_OBSERVATIONS]) :].reshape(-1, int(parameters[_COLUMNS]))


def _check(settings: AnySettings) -> None:
    if settings.size > MAX_SITES:
        raise InputError(f"filter.kind = {FILTER.name} {_NEEDS_A_ROW}.")
    if settings.localization.taper in ENVELOPES:
        raise InputError(f"filter.kind = {FILTER.name} needs a localization.taper that depends on distance alone.")


_NEEDS_A_ROW = f"needs lorenz96, or another row of at most {MAX_SITES} sites: it decomposes the taper"
_EIGENVALUES = (unless("gain.form", "root"),)
_SETTINGS = {
    "gain.kept": number(
        0.99,
        "Share of the taper kept",
        "The ensemble is modulated by the taper's leading modes, up to this share of its trace.",
        bounds=(0.01, 1),
        slider=(0.5, 1),
        step=0.01,
        needs=(unless("localization.taper", "none"),),
    ),
    "gain.form": choice(
        "cheaper",
        "Form of the gain",
        "They are equal but for rounding and cost; the numbers are those of Bishop, Whitaker and Lei (2020).",
        options=FORMS,
    ),
    "gain.shift": number(
        0.0,
        "Spectral shift",
        "This is added to the diagonal before the decomposition, and taken from the eigenvalues after it.",
        bounds=(0, 1e6),
        slider=(0, 10),
        step=1,
        off=0,
        needs=_EIGENVALUES,
    ),
    "gain.rank_correction": flag(
        False,
        "Correct for low rank",
        "In the anomalies' update, scale the eigenvalues by the share of the error that the ensemble spans.",
        off=False,
        needs=_EIGENVALUES,
    ),
}
FILTER = Filter(
    "getkf",
    "Gain-form transform (GETKF)",
    "GETKF",
    kernel=getkf,
    settings=_SETTINGS,
    check=_check,
    unsuited=lambda model: "" if model.is_row_of_sites else _NEEDS_A_ROW,
    localizes_in_model_space=True,
    is_slow=True,
    parameters=_parameters,
    memory=2,
    bytes_needed=_bytes_needed,
    summary="It localizes the covariance itself, by multiplying the members with the taper's modes.",
)
