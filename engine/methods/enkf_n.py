"""The finite-size EnKF (Bocquet 2011; Bocquet, Raanes and Hannart 2015): an ETKF that finds its own inflation.

Its prior allows for the sampling error of the members' covariance. In the units of `whiten`, with C = S'S and b = S'e,
the mean's weights are w = (z I + C)^-1 b. The prior's weight z = c / ((m - 1) (e + w'w)) is one over the inflation.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, jitable, kernel
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import Observations, whiten
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.transforms import apply_transform, ensemble_transform

CERTAINTY = {
    "filter.certainty": number(
        1.0,
        "Certainty ν",
        "How far the finite-size prior trusts the members' covariance; 2 suits a model that is nearly linear over a "
        "cycle. The IEnKS takes 0 for a plain Gaussian prior.",
        bounds=(0, 1000),
        slider=(0, 4),
        step=0.1,
        usual="0.5,0.7,1,1.4,2,3,5",
    )
}
_SETTLED, _MOST_ROUNDS, _LOW_START = 1e-11, 500, 1e-6


@jitable
def _constants(members: int, certainty: float, left: Any) -> tuple[Any, Any]:
    """e and c, corrected so that observations which say nothing inflate nothing.

    `left` is the mean of the eigenvalues of (I + C)^-1.
    """
    correction = math.exp(left * (math.log(1 - 1 / members**2) / 2))
    return certainty * (1 + 1 / members) / correction, certainty * members * correction


@jitable
def prior_weight(members: int, certainty: float, left: Any, squares: Any) -> Any:
    """z, for w'w equal to `squares`. It takes numbers or lanes."""
    e, c = _constants(members, certainty, left)
    return c / ((members - 1) * (e + squares))


@kernel
def enkf_n(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    scaled, innovation = whiten(mean, anomalies, observations)
    stretch = 1 / math.sqrt(best_weight(scaled, innovation, parameters[0]))
    anomalies *= stretch
    apply_transform(mean, anomalies, *ensemble_transform(scaled * stretch, innovation))


@kernel
def best_weight(scaled: Floats, innovation: Floats, certainty: float) -> float:
    """The z that minimises the dual cost. A huge innovation gives it two minima, so it is sought from both ends."""
    count, members = scaled.shape
    if count == 0:
        return 1.0
    system, scratch = _tridiagonal(scaled, innovation), np.empty((2, members))
    left = _mean_of_inverse(system, scratch[0])
    (e, c), best, least = _constants(members, certainty, left), 1.0, np.inf
    for weight in (1.0, _LOW_START):
        for _ in range(_MOST_ROUNDS):
            (squares, fit), before = _solve(system, weight, scratch), weight
            weight = prior_weight(members, certainty, left, squares)
            if not abs(weight - before) > _SETTLED * weight:
                break
        cost = (members - 1) * (e * weight - fit) - c * math.log(weight)
        if cost < least:
            best, least = weight, cost
    return best


@kernel
def _tridiagonal(scaled: Floats, innovation: Floats) -> Floats:
    """C and b in a basis where C has three diagonals. The rows are its diagonal, the one before that, and b.

    Each solution then costs m operations. Householder's reflections find the basis far sooner than eigenvectors are.
    """
    count, members = scaled.shape
    found = np.zeros((3, members))
    if count < members:
        left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
        for mode in range(count):
            found[0, mode] = singular[mode] ** 2
            for observation in range(count):
                found[2, mode] += singular[mode] * left[observation, mode] * innovation[observation]
        return found
    matrix, forcing, image = np.dot(scaled.T, scaled), found[2], np.empty(members)
    np.dot(innovation, scaled, forcing)
    for last in range(members - 1, 0, -1):
        found[0, last], found[1, last] = matrix[last, last], _reflect(matrix, last, forcing, image)
    found[0, 0] = matrix[0, 0]
    return found


@inner_kernel
def _reflect(matrix: Floats, last: int, forcing: Floats, image: Floats) -> float:
    """Reflect the first coordinates, so that row `last` has only one entry before its diagonal; return that one."""
    normal, squares = matrix[last], 0.0
    for column in range(last):
        squares, image[column] = squares + normal[column] ** 2, 0.0
    entry = -math.copysign(math.sqrt(squares), normal[last - 1])
    half = squares - entry * normal[last - 1]
    if not half > 1e-290:
        return 0.0
    normal[last - 1] -= entry
    along = correction = 0.0
    for row in range(last):
        own, share = matrix[row], normal[row] / half
        along += share * forcing[row]
        for column in range(last):
            image[column] += share * own[column]
    for row in range(last):
        correction += normal[row] * image[row]
    for row in range(last):
        forcing[row] -= along * normal[row]
        image[row] -= correction / (2 * half) * normal[row]
    for row in range(last):
        own, first, second = matrix[row], normal[row], image[row]
        for column in range(last):
            own[column] -= first * image[column] + second * normal[column]
    return entry


@inner_kernel
def _solve(system: Floats, weight: float, scratch: Floats) -> tuple[float, float]:
    """w'w and w'b, by elimination."""
    size, ratios, partial = system.shape[1], scratch[0], scratch[1]
    ratio = known = 0.0
    for row in range(size):
        inverse = 1 / (weight + system[0, row] - system[1, row] * ratio)
        partial[row] = known = (system[2, row] - system[1, row] * known) * inverse
        ratios[row] = ratio = system[1, row + 1] * inverse if row + 1 < size else 0.0
    squares = fit = known = 0.0
    for row in range(size - 1, -1, -1):
        known = partial[row] - ratios[row] * known
        squares, fit = squares + known * known, fit + known * system[2, row]
    return squares, fit


@inner_kernel
def _mean_of_inverse(system: Floats, from_above: Floats) -> float:
    """That of the diagonal of (I + C)^-1. Each entry follows from the eliminations down to it and up to it."""
    size, taken, total = system.shape[1], 0.0, 0.0
    for row in range(size):
        from_above[row] = 1 + system[0, row] - (system[1, row] ** 2 / from_above[row - 1] if row else 0.0)
    for row in range(size - 1, -1, -1):
        total += 1 / (from_above[row] - taken)
        taken = system[1, row] ** 2 / (1 + system[0, row] - taken)
    return total / size


def _check(settings: AnySettings) -> None:
    if not settings.filter.certainty:
        raise InputError(f"filter.certainty must be above 0 for filter.kind = {FILTER.name}.")


FILTER = Filter(
    "enkf-n",
    "Finite size (EnKF-N)",
    "EnKF-N",
    kernel=enkf_n,
    settings=CERTAINTY,
    tune={"filter.certainty": (0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0)},
    defaults=lambda model: {"inflation.kind": "none"},
    check=_check,
    why_lost="it allows for the members' sampling error, and for no other. Lower its certainty, or add inflation.",
    is_localized=False,
    is_confined=False,
    parameters=lambda settings, taper, columns: np.array([settings.filter.certainty], dtype=float),
    is_columnwise=True,
    summary="It allows for having few members, and so finds its own inflation.",
)
