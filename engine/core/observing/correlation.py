"""Observation errors that are correlated between neighbours, and how they are made independent again.

With C the correlations of the observations present and C = L L' its Cholesky factors, W = L^-1 whitens them: it takes
from each observation what the earlier ones foretell of its error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.row import Row
from assimilab.engine.core.types import Flags, Floats, Integers

MAX_DENSE = 2000
"""The most observations for which C is held as a table."""
_WORTH_A_CHAIN = 400
_NEGLIGIBLE = 1e-12
_LEAST_VARIANCE = 1e-9  # Of an error, given its neighbours'.


class Correlation:
    """`neighbours ** (distance / spacing)` within each family of instruments, and zero between families.

    The spacing is the least distance between two of a family's instruments that are `usual`: those of one cycle.
    `places` is their row; or, if they lie in none, what gives the table of their distances.
    """

    def __init__(
        self, key: str, neighbours: float, places: Row | Callable[[], Floats], family: Integers, usual: Flags
    ) -> None:
        self._key, self._neighbours, self._places, self._family = key, neighbours, places, family
        self._table: Floats | None = None
        if isinstance(places, Row):  # What has no place has no neighbour.
            self._family = np.where(np.isnan(places.positions), -2 - np.arange(len(family)), family)
        if not (isinstance(places, Row) and len(family) > _WORTH_A_CHAIN and self._begin_chain(places, usual)):
            self._table = self._tabulated(usual)
        self._latest: tuple[bytes, Any] = b"", None
        self._whole = self.whitening(np.ones(len(family), dtype=bool))

    def whitening(self, present: Flags) -> Any:
        """W, as a dense or a sparse matrix. Its rows and columns are zero for the observations that are absent."""
        pattern, found = self._latest
        if pattern != present.tobytes():
            found = self._chain(present) if self._table is None else self._inverse_factor(self._table, present)
            self._latest = present.tobytes(), found
        return found

    def coloured(self, white: Floats) -> Floats:
        """Errors (cycle, observation) with these correlations, from independent ones. Each cycle is on its own."""
        from scipy.linalg import solve_triangular
        from scipy.sparse.linalg import spsolve_triangular

        if self._table is not None:
            return np.array([solve_triangular(self._whole, row, lower=True, check_finite=False) for row in white])
        order, found = self._order, np.empty_like(white)
        found[:, order] = spsolve_triangular(self._whole[order][:, order], white[:, order].T).T
        return found

    def _tabulated(self, usual: Flags) -> Floats:
        if (count := len(self._family)) > MAX_DENSE:
            raise InputError(
                f"With {self._key} = {self._neighbours:g} there can be at most {MAX_DENSE:,} observations here, "
                f"not {count:,}."
            )
        places = self._places
        distance = places.distances(places.positions) if isinstance(places, Row) else places()
        distance = np.where(self._family[:, None] == self._family, distance, np.inf)
        apart = np.where(np.eye(count, dtype=bool), np.inf, distance)
        spacing = self._spacing(apart.min(axis=1, initial=np.inf, where=usual), usual, apart.min(initial=np.inf))
        return self._neighbours ** (distance / spacing[:, None])

    def _spacing(self, gaps: Floats, counted: Flags, least: float) -> Floats:
        """For each instrument, the least of its family's `gaps`; one if it has no neighbour."""
        if least < _NEGLIGIBLE:
            raise self._singular("two instruments share a place")
        number = np.unique(self._family, return_inverse=True)[1]
        spacing = np.full(len(number), np.inf)
        np.minimum.at(spacing, number[counted], gaps[counted])
        return np.where(np.isfinite(spacing), spacing, 1.0)[number]

    def _inverse_factor(self, table: Floats, present: Flags) -> Floats:
        from scipy.linalg.lapack import dpotrf, dtrtri

        found, chosen = np.zeros_like(table), np.ix_(present, present)
        if present.any():
            factor, failed = dpotrf(table[chosen], lower=True)
            if failed or factor.diagonal().min() ** 2 < _LEAST_VARIANCE:
                raise self._singular()
            found[chosen] = dtrtri(factor, lower=True)[0]
        return found

    def _begin_chain(self, row: Row, usual: Flags) -> bool:
        """Whether the errors form a Markov chain. On a ring they do if nothing is left of them half way round."""
        self._row, self._order = row, np.lexsort((row.positions, self._family))
        gaps = np.full(len(usual), np.inf)
        gaps[self._order[usual[self._order]]] = self._gaps(self._order[usual[self._order]])
        self._spacings = self._spacing(gaps, usual, self._gaps(self._order).min())
        return row.period is None or self._neighbours ** (row.period / 2 / self._spacings.max()) < _NEGLIGIBLE

    def _gaps(self, order: Integers) -> Floats:
        return self._apart(order, np.roll(order, 1))

    def _apart(self, one: Integers, other: Integers) -> Floats:
        distance = np.abs(self._row.between(self._row.positions[one], self._row.positions[other]))
        return np.where((self._family[one] == self._family[other]) & (one != other), distance, np.inf)

    def _chain(self, present: Flags) -> Any:
        """An error depends on the earlier ones only through the one before it, and round a ring the first one."""
        from scipy.sparse import csr_array

        own = self._order[present[self._order]]
        start = np.searchsorted(self._family[own], self._family[own])
        before, first = own[np.maximum(np.arange(len(own)) - 1, start)], own[start]
        to_before, to_first, across = (
            self._neighbours ** (self._apart(one, other) / self._spacings[own])
            for one, other in ((own, before), (own, first), (before, first))
        )
        to_first[before == first] = 0
        on_before, on_first = np.array([to_before - across * to_first, to_first - across * to_before]) / (1 - across**2)
        left = 1 - on_before * to_before - on_first * to_first
        if not left.min(initial=1) >= _LEAST_VARIANCE:
            raise self._singular()
        weights = np.array([np.ones(len(own)), -on_before, -on_first]) / np.sqrt(left)
        return csr_array((weights.ravel(), (np.tile(own, 3), np.concatenate([own, before, first]))), 2 * present.shape)

    def _singular(self, why: str = "one error follows from its neighbours'") -> InputError:
        return InputError(f"With {self._key} = {self._neighbours:.12g}, the errors' covariance R is singular: {why}.")
