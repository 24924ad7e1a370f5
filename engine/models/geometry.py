"""Where a model's grid points lie. The methods learn of space only through this interface."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers


class Pairs(NamedTuple):
    """Centres and the grid points near them, one entry a pair, sorted by centre."""

    centre: Integers
    point: Integers
    distance: Floats


class Geometry(Protocol):
    """A position is whatever the geometry says: a number on a ring, a row of coordinates elsewhere."""

    @property
    def size(self) -> int:
        """The number of grid points."""

    @property
    def positions(self) -> Floats:
        """The position of each grid point."""

    def offsets(self, centres: Floats) -> Floats:
        """How far downstream of each centre every grid point lies: (centre, point). For small problems only."""

    def distances(self, centres: Floats) -> Floats:
        """From each centre to every grid point: (centre, point). For small problems only."""

    def most_within(self, reach: float) -> int:
        """A bound on the number of grid points nearer than `reach` to any one position."""

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        """The grid points nearer than `reach` to each centre, in time linear in their number."""

    def downstream(self, centres: Floats, distance: float) -> Floats:
        """The centres, moved in the direction in which disturbances travel."""

    def is_symmetric(self, points: Integers) -> bool:
        """Whether each of these points has the same surroundings, in the flow and among the others."""

    def pool_shifts(self, fields: Floats, points: Integers) -> Floats:
        """Average fields (..., centre, point), each about its own centre point, if those are symmetric."""

    def straight_tracks(self, length: int, both_ways: bool) -> Integers:
        """Every straight run of so many neighbouring points: (track, turn). Its reverse too, if `both_ways`."""


@dataclass(frozen=True)
class Ring:
    """Sites 0 to size - 1 on a circle, one unit apart."""

    size: int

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

    def downstream(self, centres: Floats, distance: float) -> Floats:
        return (centres + distance) % self.size

    def is_symmetric(self, points: Integers) -> bool:
        return not np.ptp(np.diff(points, append=points[0] + self.size))

    def straight_tracks(self, length: int, both_ways: bool) -> Integers:
        tracks = (np.arange(self.size)[:, None] + np.arange(length)) % self.size
        return np.concatenate([tracks, tracks[:, ::-1]]) if both_ways else tracks

    def pool_shifts(self, fields: Floats, points: Integers) -> Floats:
        sites, rows = np.arange(self.size), np.arange(len(points))[:, None]
        common = fields[..., rows, (points[:, None] + sites) % self.size].mean(axis=-2)
        return common[..., (sites - points[:, None]) % self.size]
