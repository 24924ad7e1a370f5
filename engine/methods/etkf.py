"""The ensemble transform Kalman filter (Bishop, Etherton and Majumdar 2001), with the symmetric root."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import lanes, splat, zero_blocks
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations, whiten
from assimilab.engine.methods.filter import INFLATION, Filter
from assimilab.engine.methods.localization import Neighbours


@kernel
def ensemble_transform(scaled: Floats, innovation: Floats) -> tuple[Floats, Floats]:
    """The mean's weights w = (I + S'S)^-1 S' e, and the transform T = (I + S'S)^(-1/2).

    S is (observation, member) and e (observation), as `whiten` gives them. Decomposing S rather than S'S
    keeps its precision when r is tiny, and costs little when there are few observations.
    """
    observations, members = scaled.shape
    weights, transform = np.zeros(members), np.zeros((members, members))
    for member in range(members):
        transform[member, member] = 1.0
    if observations == 0:
        return weights, transform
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
    mixed = lanes(zero_blocks(members, 1))
    for block in range(len(departure)):
        for new in range(members):
            total = splat(0.0)
            for old in range(members):
                total += departure[block, old] * transform[old, new]
            mixed[new, 0] = total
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
