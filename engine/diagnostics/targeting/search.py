"""The best pair of sites, and the value of many tracks. The symbols are those of `signal`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.types import Floats, Integers

_ROWS_AT_ONCE = 128
_TRACK_VALUES_AT_ONCE = 2**16


class Pair(NamedTuple):
    sites: Integers
    gain: float


def best_pair(targeted: Floats, verification: Floats, variance: float) -> Pair:
    """Of all pairs of different sites, a block of rows at a time. With a = r + z z', n = z G z':

    s_ij = (a_j n_i + a_i n_j - 2 c q) / (a_i a_j - c^2),     c = z_i z_j',     q = z_i G z_j'.
    """
    reached = targeted @ verification
    totals, reaches = variance + np.sum(targeted**2, axis=1), np.sum(reached * targeted, axis=1)
    best = (0.0, 0, 1)
    for first in range(0, len(targeted) - 1, _ROWS_AT_ONCE):
        rows, later = slice(first, first + _ROWS_AT_ONCE), targeted[first:].T
        gain, one, other = _best_in_block(
            targeted[rows] @ later, reached[rows] @ later, totals[first:], reaches[first:]
        )
        if gain > best[0]:
            best = (gain, first + one, first + other)
    return Pair(np.array(best[1:]), best[0])


@kernel
def _best_in_block(shared: Floats, crossed: Floats, totals: Floats, reaches: Floats) -> tuple[float, int, int]:
    best, one, other = 0.0, 0, 0
    for i in range(len(shared)):
        for j in range(i + 1, len(totals)):
            c = shared[i, j]
            above = totals[j] * reaches[i] + totals[i] * reaches[j] - 2 * c * crossed[i, j]
            below = totals[i] * totals[j] - c * c
            if above > best * below and below > 0:
                best, one, other = above / below, i, j
    return best, one, other


def track_values(by_turn: Sequence[Floats], verification: Floats, variance: float, tracks: Integers) -> Floats:
    """s = trace[(r I + Y Y')^-1 Y G Y'] for each of the tracks (track, turn).

    Row `turn` of Y is taken from `by_turn[turn]`, the perturbations when the aircraft gets there.
    """
    count, turns = tracks.shape
    values, at_once = np.empty(count), max(1, _TRACK_VALUES_AT_ONCE // (turns * len(verification)))
    for first in range(0, count, at_once):
        check_cancelled()
        some = tracks[first : first + at_once]
        rows = np.stack([targeted[sites] for targeted, sites in zip(by_turn, some.T, strict=True)], axis=1)
        reached, across = (rows.reshape(-1, rows.shape[2]) @ verification).reshape(rows.shape), rows.swapaxes(1, 2)
        solved = np.linalg.solve(rows @ across + variance * np.eye(turns), reached @ across)
        values[first : first + at_once] = np.trace(solved, axis1=1, axis2=2)
    return values
