"""The ensemble transform Kalman filter (Bishop, Etherton and Majumdar 2001), with the symmetric root."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import lanes, splat, zero_blocks
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations, whiten
from assimilab.engine.methods.filter import INFLATION, Filter
from assimilab.engine.methods.localization import Neighbours

_MOST_ITERATED, _WIDEST_ITERATED = 64, 30.0
"""The members, and the ratio of eigenvalues, up to which an iteration is quicker than a decomposition."""
_ROUNDING = 1e-15


@kernel
def _inverse_root(matrix: Floats, widest: float) -> Floats:
    """By a coupled iteration of third order (Higham 2008), for eigenvalues from one to `widest`."""
    size, scale = len(matrix), 2 / (1 + widest)
    product, inverse, change, spare = matrix * scale, np.eye(size), np.empty((size, size)), np.empty((size, size))
    misfit, is_first = 1 - scale, True  # No eigenvalue of the product, inverse x matrix x inverse, is further from one.
    while misfit > _ROUNDING:
        _series_of_inverse_root(product, change)
        if is_first:
            inverse, is_first = change.copy(), False
        else:
            inverse, spare = np.dot(inverse, change, spare), inverse
        misfit = misfit**3 * (40 + 15 * misfit + 9 * misfit**2) / 64
        if misfit > _ROUNDING:
            np.dot(change, np.dot(product, change, spare), product)
    return inverse * math.sqrt(scale)


@kernel
def _series_of_inverse_root(matrix: Floats, found: Floats) -> None:
    """Its first three terms about the identity."""
    np.dot(matrix, matrix, found)
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            found[row, column] = 0.375 * found[row, column] - 1.25 * matrix[row, column]
        found[row, row] += 1.875


@kernel
def ensemble_transform(scaled: Floats, innovation: Floats) -> tuple[Floats, Floats]:
    """The mean's weights w = (I + S'S)^-1 S' e, and the transform T = (I + S'S)^(-1/2).

    S is (observation, member) and e (observation), as `whiten` gives them. Decomposing S rather than S'S
    keeps its precision when r is tiny, and costs little when there are few observations. A small S needs neither.
    """
    observations, members = scaled.shape
    weights, transform = np.zeros(members), np.zeros((members, members))
    for member in range(members):
        transform[member, member] = 1.0
    if observations == 0:
        return weights, transform
    if members <= min(observations, _MOST_ITERATED):
        products = np.dot(scaled.T, scaled)
        squares = 0.0
        for product in products.ravel():
            squares += product * product
        if 1 + math.sqrt(squares) < _WIDEST_ITERATED:
            transform = _inverse_root(transform + products, 1 + math.sqrt(squares))
            return np.dot(transform, np.dot(transform, np.dot(innovation, scaled))), transform
    left, singular, right = np.linalg.svd(scaled, full_matrices=False)
    for mode in range(len(singular)):
        growth = 1 + singular[mode] * singular[mode]
        projection = 0.0
        for observation in range(observations):
            projection += left[observation, mode] * innovation[observation]
        direction = right[mode].copy()
        for row in range(members):
            weights[row] += direction[row] * singular[mode] / growth * projection
            change = direction[row] * (1 / math.sqrt(growth) - 1)
            for column in range(members):
                transform[row, column] += change * direction[column]
    return weights, transform


@kernel
def etkf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """mean += X w and X <- X T, with one w and T for the whole grid."""
    weights, transform = ensemble_transform(*whiten(mean, anomalies, observations))
    centre, departure = lanes(mean), lanes(anomalies)
    for block in range(len(centre)):
        for member in range(len(weights)):
            centre[block, 0] += departure[block, member] * weights[member]
    mix_members(anomalies, transform)


@kernel
def mix_members(anomalies: Floats, transform: Floats) -> None:
    """X <- X T."""
    departure, members = lanes(anomalies), len(transform)
    mixed, last = lanes(zero_blocks(members, 1)), members - 1
    for block in range(len(departure)):
        for new in range(0, members, 4):  # Four sums at once, since each must wait for its own last term.
            second, third, fourth = min(new + 1, last), min(new + 2, last), min(new + 3, last)
            a = b = c = d = splat(0.0)
            for old in range(members):
                own, row = departure[block, old], transform[old]
                a, b, c, d = a + own * row[new], b + own * row[second], c + own * row[third], d + own * row[fourth]
            mixed[new, 0], mixed[second, 0], mixed[third, 0], mixed[fourth, 0] = a, b, c, d
        for member in range(members):
            departure[block, member] = mixed[member, 0]


FILTER = Filter(
    "etkf",
    "Global transform (ETKF)",
    "ETKF",
    kernel=etkf,
    tune=INFLATION,
    is_localized=False,
    transform=ensemble_transform,
)
