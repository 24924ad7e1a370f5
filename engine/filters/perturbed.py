"""The two filters that give each member its own perturbed observations: the EnKF and 3D-Var.

Both take all observations at once: member += B H' (H B H' + R)^-1 (y + noise - H member). The noise is
centred, so the mean gets exactly the update of unperturbed observations.
"""

import math

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, splat, zero_blocks
from assimilab.engine.filters.arrays import Batch, locate
from assimilab.engine.filters.localization import Neighbours

MAX_OBSERVATIONS = 2000
"""These filters solve one dense system with a row for each observation."""


@kernel
def enkf(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours) -> None:
    """B is the ensemble's covariance times the taper (Burgers et al. 1998; Houtekamer and Mitchell 2001)."""
    _update(mean, anomalies, batch, near, True)


@kernel
def three_d_var(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours) -> None:
    """B is fixed: the neighbour weights are its entries. The members show the error; they do not set the gain."""
    _update(mean, anomalies, batch, near, False)


@kernel
def _update(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours, from_ensemble: bool) -> None:
    used, members = len(batch.order), anomalies.shape[1]
    if used == 0:
        return
    covariances, starts = _columns_of_covariance(anomalies, batch, near, from_ensemble)
    system, innovations = np.zeros((used, used)), np.empty((used, members + 1))
    column = zero_blocks(len(mean), 1)
    dense, sparse = lanes(column), lanes(covariances)
    for row in range(used):
        observation = batch.order[row]
        links = near.blocks[near.block_span[observation, 0] : near.block_span[observation, 1]]
        for link in range(len(links)):
            dense[links[link, 0], 0] = sparse[starts[row] + link, 0]
        for other in range(used):
            point = batch.column[batch.order[other]]
            system[other, row] = column[point // LANES, 0, point % LANES]
        for link in range(len(links)):
            dense[links[link, 0], 0] = splat(0.0)
        system[row, row] += batch.variance[observation]
        block, lane = locate(batch, observation)
        innovations[row, members] = batch.value[observation] - mean[block, 0, lane]
        for member in range(members):
            noise = math.sqrt(batch.variance[observation]) * batch.perturbation[member, observation]
            innovations[row, member] = noise - anomalies[block, member, lane]
    weights = _solve(system, innovations)
    centre, departure = lanes(mean), lanes(anomalies)
    for row in range(used):
        observation = batch.order[row]
        links = near.blocks[near.block_span[observation, 0] : near.block_span[observation, 1]]
        for link in range(len(links)):
            covariance = sparse[starts[row] + link, 0]
            centre[links[link, 0], 0] += covariance * weights[row, members]
            for member in range(members):
                departure[links[link, 0], member] += covariance * weights[row, member]


@kernel
def _solve(system: Floats, innovations: Floats) -> Floats:
    """NaN, which the loop reports as a blow-up, if the spread is so huge that R is lost in rounding."""
    try:
        return np.linalg.solve(system, innovations)  # type: ignore[return-value]
    except Exception:  # numba can catch nothing narrower.
        return np.full(innovations.shape, np.nan)


@kernel
def _columns_of_covariance(
    anomalies: Floats, batch: Batch, near: Neighbours, from_ensemble: bool
) -> tuple[Floats, Integers]:
    """B H' in the blocks that each observation reaches, end to end, and where each observation's start."""
    starts = np.zeros(len(batch.order) + 1, dtype=np.int64)
    for row, observation in enumerate(batch.order):
        starts[row + 1] = starts[row] + np.int64(near.block_span[observation, 1] - near.block_span[observation, 0])
    covariances = zero_blocks(starts[-1], 1)
    sparse, departure, weights = lanes(covariances), lanes(anomalies), lanes(near.patterns)
    members = anomalies.shape[1]
    for row, observation in enumerate(batch.order):
        links = near.blocks[near.block_span[observation, 0] : near.block_span[observation, 1]]
        home, lane = locate(batch, observation)
        for link in range(len(links)):
            covariance = weights[links[link, 1], 0]
            if from_ensemble:
                products = splat(0.0)
                for member in range(members):
                    products += departure[links[link, 0], member] * anomalies[home, member, lane]
                covariance *= products / (members - 1)
            sparse[starts[row] + link, 0] = covariance
    return covariances, starts
