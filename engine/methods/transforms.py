"""Transforms of the members: member i becomes the mean plus X (w + T_i), where X holds the anomalies."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import greatest, lanes, splat, zero_blocks
from assimilab.engine.compiled.matrices import multiply
from assimilab.engine.core.types import Floats

_MOST_ITERATED, _WIDEST_ITERATED = 64, 30.0
"""The members, and the ratio of eigenvalues, up to which an iteration is quicker than a decomposition."""
_ROUNDING = 1e-15
_MOST_ROUNDS = 60  # Each gains a factor of 3.5 on the ratio of eigenvalues.


@inner_kernel
def frobenius(matrix: Floats) -> float:
    """The root of the sum of squares, which bounds the eigenvalues. Of matrices in lanes, the largest."""
    squares = matrix[0, 0] * 0.0
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            squares += matrix[row, column] * matrix[row, column]
    return math.sqrt(greatest(squares))


@kernel
def inverse_root(matrix: Floats, widest: float, work: Floats, found: Floats) -> None:
    """By a coupled iteration of third order (Higham 2008), for eigenvalues from one to `widest`.

    The entries are numbers or lanes. `work` has room for four such matrices.
    """
    size, scale, product, inverse, change, spare = len(matrix), 2 / (1 + widest), work[0], work[1], work[2], work[3]
    for row in range(size):
        for column in range(size):
            product[row, column] = matrix[row, column] * scale
    misfit = 1 - scale  # No eigenvalue of the product, inverse x matrix x inverse, is further from one.
    for done in range(_MOST_ROUNDS):
        if done:
            _series_of_inverse_root(product, change)
            multiply(inverse, change, spare)
            inverse, spare = spare, inverse
        else:
            _series_of_inverse_root(product, inverse)
        misfit = misfit**3 * (40 + 15 * misfit + 9 * misfit**2) / 64
        if not misfit > _ROUNDING:
            break
        multiply(product, change if done else inverse, spare)
        multiply(change if done else inverse, spare, product)
    for row in range(size):
        for column in range(size):
            found[row, column] = inverse[row, column] * math.sqrt(scale)


@kernel
def _series_of_inverse_root(matrix: Floats, found: Floats) -> None:
    """Its first three terms about the identity."""
    multiply(matrix, matrix, found)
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
        widest = 1 + frobenius(products)
        if widest < _WIDEST_ITERATED:
            inverse_root(transform + products, widest, np.empty((4, members, members)), transform)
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
def apply_transform(mean: Floats, anomalies: Floats, weights: Floats, transform: Floats) -> None:
    """mean += X w and X <- X T, with one w and T for the whole grid."""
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
