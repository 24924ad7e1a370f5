"""Values at any positions along a line or round a ring. Several may share a position, and some may have none."""

import numpy as np

from assimilab.engine.core.geometry import FlatGrid, Geometry, Line, Pairs, Ring
from assimilab.engine.core.types import Floats, Integers


class Row(FlatGrid):
    """A ring has a `period`. A position of NaN is no place, and lies at no distance from any other."""

    def __init__(self, positions: Floats, period: float | None = None) -> None:
        self.positions = np.asarray(positions, dtype=float) if period is None else np.mod(positions, float(period))
        self.size, self.period = len(self.positions), period
        placed = np.flatnonzero(np.isfinite(self.positions))
        self._placeless = np.flatnonzero(np.isnan(self.positions))
        self._in_order = placed[np.argsort(self.positions[placed], kind="stable")]
        turns = np.zeros(1) if period is None else period * np.arange(-1, 2)
        self._unrolled = np.add.outer(turns, self.positions[self._in_order]).ravel()

    def between(self, centres: Floats, positions: Floats) -> Floats:
        """The signed shortest way from each centre to its position."""
        way = positions - centres
        return np.nan_to_num(way if self.period is None else (way + self.period / 2) % self.period - self.period / 2)

    def offsets(self, centres: Floats) -> Floats:
        return self.between(np.asarray(centres)[..., None], self.positions)

    def distances(self, centres: Floats) -> Floats:
        return np.abs(self.offsets(centres))

    def most_within(self, reach: float) -> int:
        ahead = np.searchsorted(self._unrolled, self._unrolled + 2 * reach, side="right")
        return min(self.size, int((ahead - np.arange(len(ahead))).max(initial=0)) + len(self._placeless))

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        centres, placed = self.shifted(centres, 0) if self.period else centres, len(self._in_order)
        first, last = (np.searchsorted(self._unrolled, centres + way) for way in (-reach, reach))
        counts = np.where(np.isnan(centres), placed, np.minimum(last - first, placed))
        centre = np.repeat(np.arange(len(centres)), counts)
        turn = np.repeat(first + counts - np.cumsum(counts), counts) + np.arange(len(centre))
        point = np.append(self._in_order[turn % max(1, placed)], np.tile(self._placeless, len(centres)))
        centre = np.append(centre, np.repeat(np.arange(len(centres)), len(self._placeless)))
        distance = np.abs(self.between(centres[centre], self.positions[point]))
        kept = np.argsort(centre, kind="stable")
        kept = kept[distance[kept] < reach]
        return Pairs(centre[kept], point[kept], distance[kept])

    def nearest(self, places: Floats) -> Integers:
        """The value that lies nearest to each place; of those that share a position, the first."""
        if not len(self._in_order):
            return np.zeros(len(places), dtype=np.int64)
        places = self.shifted(places, 0)
        turn = np.searchsorted((self._unrolled[1:] + self._unrolled[:-1]) / 2, places)
        ascending = self.positions[self._in_order]
        return self._in_order[np.searchsorted(ascending, ascending[turn % len(ascending)])]

    def components(self, centres: Floats) -> tuple[Floats, Floats]:
        along = self.distances(centres)
        return along, 0 * along

    def shifted(self, centres: Floats, offsets: Floats | float) -> Floats:
        if self.period is not None:
            return (centres + offsets) % self.period
        return np.clip(centres + offsets, *self._unrolled[[0, -1]]) if len(self._unrolled) else centres


def as_row(geometry: Geometry) -> Row | None:
    """None unless its positions are single numbers."""
    if isinstance(geometry, Ring | Line):
        return Row(geometry.positions, geometry.period)
    return geometry if isinstance(geometry, Row) else None
