"""Where a model's grid points lie. The methods learn of space only through this interface."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from assimilab.engine.core.types import Floats, Integers


class Pairs(NamedTuple):
    """Centres and the grid points near them, one entry a pair, sorted by centre."""

    centre: Integers
    point: Integers
    distance: Floats


class Geometry(Protocol):
    """Where a state's values lie. A position is a number on a ring, and a row of coordinates elsewhere."""

    @property
    def size(self) -> int:
        """The number of values."""

    @property
    def positions(self) -> Floats:
        """The position of each."""

    def distances(self, centres: Floats) -> Floats:
        """From each centre to every value: (centre, value)."""

    def most_within(self, reach: float) -> int:
        """A bound on the number of points nearer than `reach` to any one position."""

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        """The points nearer than `reach` to each centre, in time linear in their number."""

    def downstream(self, centres: Floats, distance: float) -> Floats:
        """The centres, moved in the direction in which disturbances travel."""


class Grid(Protocol):
    """The points of one variable, for the methods that hold a table of every observation by every point."""

    @property
    def size(self) -> int: ...

    @property
    def areas(self) -> Floats:
        """Each point's weight in a sum over the grid."""

    def offsets(self, centres: Floats) -> Floats:
        """How far downstream of each centre every point lies: (centre, point)."""

    def distances(self, centres: Floats) -> Floats:
        """(centre, point)."""

    def components(self, centres: Floats) -> tuple[Floats, Floats]:
        """The parts of those distances along the flow and across it."""

    def shifted(self, centres: Floats, offsets: Floats) -> Floats:
        """Each centre, moved by its own offset."""

    def downstream(self, centres: Floats, distance: float) -> Floats: ...

    def typical(self, squares: Floats) -> Floats:
        """One size for squares (..., point) that were summed over time; only ratios of it have a meaning."""


class FlatGrid:
    """What the ring and the plane share: one variable, on points that count alike."""

    size: Any
    shifted: Any

    def downstream(self, centres: Floats, distance: float) -> Floats:
        return self.shifted(centres, distance)

    @property
    def areas(self) -> Floats:
        return np.ones(self.size)

    def typical(self, squares: Floats) -> Floats:
        return np.sqrt(squares.sum(axis=-1))


@dataclass(frozen=True)
class Ring(FlatGrid):
    """Sites 0 to size - 1 on a circle, one unit apart."""

    size: int

    @property
    def period(self) -> float:
        return self.size

    @property
    def positions(self) -> Floats:
        return np.arange(self.size, dtype=float)

    def offsets(self, centres: Floats) -> Floats:
        """The signed shortest way from each centre to every site: (centre, site)."""
        half = self.size / 2
        return (self.positions - np.asarray(centres)[..., None] + half) % self.size - half

    def distances(self, centres: Floats) -> Floats:
        return np.abs(self.offsets(centres))

    def most_within(self, reach: float) -> int:
        return self.size if reach > self.size else min(self.size, 2 * math.ceil(reach) + 1)

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        width = self.most_within(reach)
        first = np.ceil(centres - width / 2).astype(np.int64)
        points = first[:, None] + np.arange(width)
        distance = np.abs(points - centres[:, None])
        near = distance < reach
        return Pairs(np.nonzero(near)[0], points[near] % self.size, distance[near])

    def components(self, centres: Floats) -> tuple[Floats, Floats]:
        along = self.distances(centres)
        return along, 0 * along

    def shifted(self, centres: Floats, offsets: Floats | float) -> Floats:
        return (centres + offsets) % self.size

    def is_symmetric(self, points: Integers) -> bool:
        """Whether each of these points has the same surroundings among the others."""
        return not np.ptp(np.diff(points, append=points[0] + self.size))

    def straight_tracks(self, length: int, both_ways: bool) -> Integers:
        """Every straight run of so many neighbouring points: (track, turn). Its reverse too, if `both_ways`."""
        tracks = (np.arange(self.size)[:, None] + np.arange(length)) % self.size
        return np.concatenate([tracks, tracks[:, ::-1]]) if both_ways else tracks

    def pool_shifts(self, fields: Floats, points: Integers) -> Floats:
        """Average fields (..., centre, point), each about its own centre point."""
        sites, rows = np.arange(self.size), np.arange(len(points))[:, None]
        common = fields[..., rows, (points[:, None] + sites) % self.size].mean(axis=-2)
        return common[..., (sites - points[:, None]) % self.size]


@dataclass(frozen=True)
class Line(FlatGrid):
    """Sites 0 to size - 1, one unit apart, with two ends."""

    size: int
    period = None

    @property
    def positions(self) -> Floats:
        return np.arange(self.size, dtype=float)

    def offsets(self, centres: Floats) -> Floats:
        return self.positions - np.asarray(centres)[..., None]

    def distances(self, centres: Floats) -> Floats:
        return np.abs(self.offsets(centres))

    def most_within(self, reach: float) -> int:
        return Ring(self.size).most_within(reach)

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        width = self.most_within(reach)
        points = np.clip(np.ceil(centres - width / 2), 0, self.size - width).astype(np.int64)[:, None] + np.arange(
            width
        )
        distance = np.abs(points - centres[:, None])
        near = distance < reach
        return Pairs(np.nonzero(near)[0], points[near], distance[near])

    def components(self, centres: Floats) -> tuple[Floats, Floats]:
        along = self.distances(centres)
        return along, 0 * along

    def shifted(self, centres: Floats, offsets: Floats | float) -> Floats:
        return np.clip(centres + offsets, 0, self.size - 1)
