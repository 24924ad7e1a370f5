"""A doubly periodic square of grid points."""

import math
from dataclasses import dataclass

import numpy as np

from assimilab.engine.core.geometry import FlatGrid, Pairs, Ring
from assimilab.engine.core.types import Floats, Integers


@dataclass(frozen=True)
class Plane(FlatGrid):
    """A position is (row, column), in grid spacings; point number `side * row + column`. Downstream is east."""

    side: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.side, self.side

    @property
    def size(self) -> int:
        return self.side**2

    @property
    def positions(self) -> Floats:
        return np.indices(self.shape, dtype=float).reshape(2, -1).T

    def offsets(self, centres: Floats) -> Floats:
        return np.tile(Ring(self.side).offsets(centres[..., 1]), self.side)

    def distances(self, centres: Floats) -> Floats:
        north, east = (Ring(self.side).offsets(centres[..., axis]) ** 2 for axis in (0, 1))
        return np.sqrt(north[..., :, None] + east[..., None, :]).reshape(*centres.shape[:-1], self.size)

    def most_within(self, reach: float) -> int:
        return Ring(self.side).most_within(reach) ** 2

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        width = math.isqrt(self.most_within(reach))
        lines = np.ceil(centres - width / 2).astype(np.int64)[..., None] + np.arange(width)
        squares = (lines - centres[..., None]) ** 2
        distance = np.sqrt(squares[:, 0, :, None] + squares[:, 1, None, :])
        centre, row, column = np.nonzero(distance < reach)
        points = self._number(lines[centre, 0, row], lines[centre, 1, column])
        return Pairs(centre, points, distance[centre, row, column])

    def components(self, centres: Floats) -> tuple[Floats, Floats]:
        return np.abs(self.offsets(centres)), np.repeat(Ring(self.side).distances(centres[..., 0]), self.side, axis=-1)

    def shifted(self, centres: Floats, offsets: Floats | float) -> Floats:
        return (centres + np.multiply.outer(offsets, [0, 1])) % self.side

    def straight_tracks(self, length: int, both_ways: bool) -> Integers:
        """Along the rows, the columns and the diagonals."""
        headings = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
        headings = np.concatenate([headings, -headings]) if both_ways else headings
        places = self.positions.astype(np.int64)[None, :, :, None] + headings[:, None, :, None] * np.arange(length)
        return self._number(places[:, :, 0], places[:, :, 1]).reshape(-1, length)

    def track_through(self, waypoints: Integers) -> Integers:
        """The points along a route, one to a step. Each leg takes the shorter way, over an edge if need be."""
        places = np.column_stack(np.divmod(waypoints, self.side))
        track = [places[:1]]
        for start, leg in zip(
            places, (np.diff(places, axis=0) + self.side // 2) % self.side - self.side // 2, strict=False
        ):
            shares = np.linspace(0, 1, np.abs(leg).max() + 1)[1:, None]
            track.append(start + np.floor(shares * leg + 0.5).astype(np.int64))
        return self._number(*np.concatenate(track).T)

    def peaks(self, field: Floats, count: int) -> Integers:
        """The highest few of the points that are not below any of their eight neighbours."""
        from scipy.ndimage import maximum_filter

        found = np.flatnonzero(field == maximum_filter(field.reshape(self.shape), 3, mode="wrap").ravel())
        return found[np.argsort(-field[found], kind="stable")[:count]]

    def _number(self, row: Integers, column: Integers) -> Integers:
        return row % self.side * self.side + column % self.side
