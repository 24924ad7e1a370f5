"""Random rotations of the members that keep their mean and covariance (Sakov and Oke 2008)."""

import numpy as np

from assimilab.engine.core.types import Floats


def random_rotations(generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Matrices (cycle, member, member), uniform among the orthogonal ones that map ones to ones."""
    cycles, members, _ = shape
    orthogonal, triangle = np.linalg.qr(generator.standard_normal((cycles, members - 1, members - 1)))
    orthogonal *= np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None, :]
    centred_basis = np.linalg.qr(np.eye(members)[:, 1:] - 1 / members)[0]
    return 1 / members + centred_basis @ orthogonal @ centred_basis.T
