"""The update by a Kalman gain that takes all observations at once: K = B H' (H B H' + R)^-1."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import blocks_of, lanes, multiply_add, splat, zero_blocks
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.blocks import Observations, locate, pack, products_with, unpack
from assimilab.engine.methods.cholesky import factorise, solve_lower, solve_upper
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.localization import Neighbours

MAX_OBSERVATIONS = 2000
"""There is one dense system, with a row for each observation."""
_MOST_BY_LANES = 100  # Beyond so many rows, LAPACK is quicker.


@kernel
def update_by_gain(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    from_ensemble: bool,
    share: float,
) -> None:
    """mean += K d and X += K (noise - share Y), where the noise is any perturbation of the observations.

    B is the ensemble's covariance times the weights of `localization`; or unless `from_ensemble`, those weights alone.
    The noise is centred, so the mean gets exactly the update of unperturbed observations.
    """
    used, members = len(observations.order), anomalies.shape[1]
    if used == 0:
        return
    covariances, starts = _columns_of_covariance(anomalies, observations, localization, from_ensemble)
    system, innovations = np.zeros((used, used)), np.empty((used, members + 1))
    column = zero_blocks(len(mean), 1)
    dense, sparse, by_point = lanes(column), lanes(covariances), column.reshape(-1)
    points = np.empty(used, np.uint64)
    for row in range(used):
        points[row] = observations.column[observations.order[row]]
    for row in range(used):
        observation = observations.order[row]
        links = localization.blocks[localization.block_span[observation, 0] : localization.block_span[observation, 1]]
        for link in range(len(links)):
            dense[links[link, 0], 0] = sparse[starts[row] + link, 0]
        for other in range(used):
            system[other, row] = by_point[points[other]]
        for link in range(len(links)):
            dense[links[link, 0], 0] = splat(0.0)
        system[row, row] += observations.variance[observation]
        (block, lane), deviation = locate(observations, observation), math.sqrt(observations.variance[observation])
        innovations[row, members] = observations.value[observation] - mean[block, 0, lane]
        for member in range(members):
            innovations[row, member] = -share * anomalies[block, member, lane]
            if observations.perturbation.size:
                innovations[row, member] += deviation * observations.perturbation[member, observation]
    weights = _solve(system, innovations)
    centre, departure = lanes(mean), lanes(anomalies)
    for row in range(used):
        observation = observations.order[row]
        links = localization.blocks[localization.block_span[observation, 0] : localization.block_span[observation, 1]]
        for link in range(len(links)):
            covariance, own, shares = sparse[starts[row] + link, 0], departure[links[link, 0]], weights[row]
            centre[links[link, 0], 0] += covariance * weights[row, members]
            for member in range(members):
                own[member] = multiply_add(shares[member], covariance, own[member])


@kernel
def _solve(system: Floats, innovations: Floats) -> Floats:
    """NaN, which the loop reports as a blow-up, if the spread is so huge that R is lost in rounding."""
    if len(system) <= _MOST_BY_LANES:
        upper = system.copy()
        if not factorise(upper, np.empty(len(system))):  # With a step for a taper, it may have a negative eigenvalue.
            sides = zero_blocks(blocks_of(innovations.shape[1]), len(system))
            pack(innovations, sides)
            solve_lower(upper, sides)
            solve_upper(upper, sides)
            unpack(sides, innovations)
            return innovations
    try:
        return np.linalg.solve(system, innovations)  # type: ignore[return-value]
    except Exception:  # numba can catch nothing narrower.
        return np.full(innovations.shape, np.nan)


@kernel
def _columns_of_covariance(
    anomalies: Floats, observations: Observations, localization: Neighbours, from_ensemble: bool
) -> tuple[Floats, Integers]:
    """B H' in the blocks that each observation reaches, end to end, and where each observation's start."""
    starts = np.zeros(len(observations.order) + 1, dtype=np.int64)
    for row, observation in enumerate(observations.order):
        starts[row + 1] = starts[row] + np.int64(
            localization.block_span[observation, 1] - localization.block_span[observation, 0]
        )
    covariances = zero_blocks(starts[-1], 1)
    sparse, departure, weights = lanes(covariances), lanes(anomalies), lanes(localization.patterns)
    members, observed = anomalies.shape[1], np.empty(anomalies.shape[1])
    for row, observation in enumerate(observations.order):
        links = localization.blocks[localization.block_span[observation, 0] : localization.block_span[observation, 1]]
        home, lane = locate(observations, observation)
        for member in range(members):
            observed[member] = anomalies[home, member, lane]
        for link in range(len(links)):
            covariance = weights[links[link, 1], 0]
            if from_ensemble:
                covariance *= products_with(departure[links[link, 0]], observed) * (1 / (members - 1))
            sparse[starts[row] + link, 0] = covariance
    return covariances, starts


def check_system_size(chosen: Filter, observations: int, source: str) -> None:
    if observations > MAX_OBSERVATIONS:
        raise InputError(
            f"filter.kind = {chosen.name} takes at most {MAX_OBSERVATIONS:,} observations, and {source} has "
            f"{observations:,}; ensrf and letkf have no such limit."
        )
