"""Random rotations of the members that keep their mean and covariance (Sakov and Oke 2008)."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import lanes, splat
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import in_blocks

_BY_KERNEL = range(12, 48)
"""The sizes at which a kernel takes the place of LAPACK, which is quicker on larger ones. On smaller ones either is
quick, and chaos would turn a change of rounding into other figures for the released Lorenz-63 experiment."""


def random_rotations(generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Matrices (cycle, member, member), uniform among the orthogonal ones that map ones to ones."""
    cycles, members, _ = shape
    orthogonal = _orthogonal_factors(generator.standard_normal((cycles, members - 1, members - 1)))
    centred_basis = np.linalg.qr(np.eye(members)[:, 1:] - 1 / members)[0]
    return 1 / members + centred_basis @ orthogonal @ centred_basis.T


def _orthogonal_factors(matrices: Floats) -> Floats:
    """Each one's Q in the QR decomposition whose R has a positive diagonal."""
    count, size, _ = matrices.shape
    if size not in _BY_KERNEL:
        orthogonal, triangle = np.linalg.qr(matrices)
        return orthogonal * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None, :]
    packed = in_blocks(matrices.T.reshape(-1, count))
    _gram_schmidt(packed, size)
    by_lane = packed.reshape(len(packed), size, size, -1).transpose(0, 3, 2, 1)
    return by_lane.reshape(-1, size, size)[:count]


@kernel
def _gram_schmidt(matrices: Floats, size: int) -> None:
    """On eight matrices at once, held column after column. The second pass removes what rounding left."""
    for matrix in lanes(matrices):
        for column in range(size):
            own = matrix[column * size : (column + 1) * size]
            for earlier in range(2 * column):
                other, along = matrix[earlier % column * size :], splat(0.0)
                for row in range(size):
                    along += own[row] * other[row]
                for row in range(size):
                    own[row] -= along * other[row]
            squares = splat(0.0)
            for row in range(size):
                squares += own[row] * own[row]
            for row in range(size):
                own[row] /= math.sqrt(squares)
