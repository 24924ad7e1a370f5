"""Parameters that are estimated with the state (Anderson 2001), and the spread that they are kept at.

They are a state's last values, and a filter updates them as it does any that is not observed. No forecast widens them,
so they have a floor (Aksoy, Zhang and Nielsen-Gammon 2006) and an inflation of their own, and none of the state's.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.types import Floats


class Estimation(NamedTuple):
    first: int
    """Where the parameters begin in a state."""
    spread: Floats
    """That of each at the start."""
    floor: float
    inflation: float


def first_parameters(mean: Floats, spread: Floats, generator: np.random.Generator, members: int) -> Floats:
    """(member, parameter), with just this mean and spread."""
    drawn = generator.standard_normal((members, len(mean)))
    return mean + spread * (drawn - drawn.mean(axis=0)) / drawn.std(axis=0, ddof=1)


@inner_kernel
def set_aside(anomalies: Floats, estimation: Estimation, held: Floats) -> None:
    """Copy the parameters' anomalies into `held` (parameter, member)."""
    for which in range(len(held)):
        block, lane = divmod(estimation.first + which, LANES)
        for member in range(held.shape[1]):
            held[which, member] = anomalies[block, member, lane]


@inner_kernel
def put_back(held: Floats, estimation: Estimation, anomalies: Floats) -> None:
    for which in range(len(held)):
        block, lane = divmod(estimation.first + which, LANES)
        for member in range(held.shape[1]):
            anomalies[block, member, lane] = held[which, member]


@inner_kernel
def keep_spread(held: Floats, estimation: Estimation) -> None:
    """Inflate each, though not past its first spread, and raise it to its floor."""
    members = held.shape[1]
    for which in range(len(held)):
        squares, first = 0.0, estimation.spread[which]
        for member in range(members):
            squares += held[which, member] ** 2
        spread = math.sqrt(squares / (members - 1))
        wanted = max(spread, min(spread * math.sqrt(estimation.inflation), first), estimation.floor * first)
        for member in range(members if spread > 0 else 0):
            held[which, member] *= wanted / spread


@kernel
def kept_spread(anomalies: Floats, estimation: Estimation) -> Floats:
    """The same for those that lie in no state: (parameter, member)."""
    held = anomalies.copy()
    keep_spread(held, estimation)
    return held
