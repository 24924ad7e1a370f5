"""Where the points of a user's file lie: on a line, a ring, a plane or the sphere."""

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.sphere import directions
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.offline import names
from assimilab.engine.offline.axes import Axis, Stencil

if TYPE_CHECKING:
    import xarray as xr

EARTH_KM = 6371.0
_CORNERS, _SAMPLE = 4, 500


class Space:
    """A position is a row of coordinates: (latitude, longitude), (y, x), or one alone.

    Each is also a vector in three dimensions, so that one kind of tree finds neighbours in all four spaces.
    """

    def __init__(self, coordinates: Sequence["xr.DataArray"], roles: Sequence[names.Role], ring: bool) -> None:
        import xarray as xr

        self.roles, spherical = roles, roles[0] is names.LATITUDE
        self.kind = "sphere" if spherical else "plane" if len(roles) > 1 else "ring" if ring else "line"
        if ring and self.kind != "ring":
            raise InputError(f"grid.ring needs a file with one coordinate, and this one's points lie on a {self.kind}.")
        spread = xr.broadcast(*(each.reset_coords(drop=True) for each in coordinates))
        self.dims, self.shape = tuple(map(str, spread[0].dims)), spread[0].shape
        self.size = math.prod(self.shape)
        self.axes = [Axis(each, 360 * (role is names.LONGITUDE)) for each, role in zip(coordinates, roles, strict=True)]
        self.is_rectangular = all(each.ndim == 1 for each in coordinates) and len(self.dims) == len(coordinates)
        if any(axis.calendar for axis in self.axes) or any(each.dtype.kind not in "iuf" for each in spread):
            raise InputError(f"The positions {quoted(self.axes[0].name)} must be numbers.")
        for axis in self.axes if self.is_rectangular else ():
            axis.checked()
        self.positions = np.column_stack([each.transpose(*self.dims).values.ravel() for each in spread]).astype(float)
        self.radius = EARTH_KM if spherical else math.inf
        if ring:
            self.axes[0].period = np.ptp(self.positions) * self.size / max(1, self.size - 1) or 1.0
            self.radius = self.axes[0].period / (2 * math.pi)
        if spherical and np.abs(self.positions[:, 0]).max() > 90.001:
            raise InputError(f"The latitudes {quoted(self.axes[0].name)} must be degrees from -90 to 90.")

    @classmethod
    def of(cls, dataset: "xr.Dataset", dims: Sequence[Hashable], ring: bool) -> "Space":
        """Among these dimensions, which are not the members' and not times."""
        fitting = [name for name, each in dataset.variables.items() if each.ndim and set(each.dims) <= set(dims)]
        for roles in ((names.LATITUDE, names.LONGITUDE), (names.Y, names.X)):
            found = [role.find(dataset, [*fitting, *dims]) for role in roles]
            if all(found):
                return cls([dataset[each[0]] for each in found], roles, ring)
        long = [dim for dim in dims if dataset.sizes[dim] > 1] or list(dims)
        flat = [dim for dim in long if dim not in names.LEVEL.find(dataset, long)] or long
        if len(flat) != 1:
            listed = ", ".join(map(quoted, flat)) or "none"
            raise InputError(
                f"The ensemble's positions must be one coordinate, x and y, or latitude and longitude; it has {listed}."
            )
        along = [name for name in names.SITE.find(dataset, fitting) if dataset[name].dims == (flat[0],)]
        coordinate = dataset[flat[0] if flat[0] in dataset.variables or not along else along[0]]
        return cls([coordinate], (names.SITE,), ring)

    @property
    def unit(self) -> str:
        """Of distances."""
        return "km" if self.kind == "sphere" else self.axes[0].unit

    def describe(self) -> str:
        if self.is_rectangular:
            return f"a {self.kind}; " + "; ".join(axis.describe() for axis in self.axes)
        return f"{plural(self.size, 'point')} of a {self.kind}, by {' and '.join(axis.name for axis in self.axes)}"

    def embed(self, positions: Floats) -> Floats:
        """(position, 3)."""
        if self.kind == "ring":
            positions = np.column_stack([0 * positions, 360 * positions / self.axes[0].period])
        if self.radius < math.inf:
            return self.radius * directions(positions)
        return np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))

    def chord(self, distance: float) -> float:
        """The straight line between vectors whose positions are so far apart."""
        if self.radius == math.inf:
            return distance
        return math.inf if distance >= math.pi * self.radius else 2 * self.radius * math.sin(distance / 2 / self.radius)

    def distance(self, chord: Floats) -> Floats:
        """The inverse."""
        if self.radius == math.inf:
            return chord
        return 2 * self.radius * np.arcsin(np.minimum(chord / (2 * self.radius), 1))

    @lazy
    def vectors(self) -> Floats:
        return self.embed(self.positions)

    @lazy
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.vectors, leafsize=8, compact_nodes=False)

    def in_clusters(self, points: Integers | None = None) -> Integers:
        """All points, or these, in an order that keeps near ones together."""
        order = self.tree.indices
        return order if points is None else order[np.isin(order, points)]

    @lazy
    def step(self) -> float:
        """The usual distance between neighbours."""
        sample = self.vectors[np.random.default_rng(0).integers(self.size, size=_SAMPLE)]
        chords = self.tree.query(sample, [min(self.size, len(self.axes) ** 2 + (self.kind in ("line", "ring")))])[0]
        return float(np.quantile(self.distance(chords), 0.75)) or 1.0

    @property
    def width(self) -> float:
        """About the greatest distance."""
        return max(self.step, float(self.distance(np.array(np.linalg.norm(np.ptp(self.vectors, axis=0))))))

    @lazy
    def areas(self) -> Floats:
        """Weights for a mean. Only on a grid of latitudes and longitudes do they differ."""
        if self.kind == "sphere" and self.is_rectangular:
            return np.maximum(np.cos(np.radians(self.positions[:, 0])), 1e-9)
        return np.ones(self.size)

    def stencil(self, positions: Floats) -> Stencil:
        if not self.is_rectangular:
            return self._among_the_nearest(positions)
        found = [axis.stencil(positions[:, index]) for index, axis in enumerate(self.axes)]
        if len(found) == 1:
            return found[0]
        stencil = found[0].across(found[1], self.shape[1])
        return self._over_the_poles(stencil, positions) if self.kind == "sphere" and self.axes[1].is_closed else stencil

    def _over_the_poles(self, stencil: Stencil, positions: Floats) -> Stencil:
        """Past the last row of a global grid: between that row's points on this side of the pole and on the other."""
        rows, columns = self.axes
        latitudes, order = rows.ordered()
        for end, sign in ((0, -1), (-1, 1)):
            gap, beyond = 90 - sign * latitudes[end], sign * (positions[:, 0] - latitudes[end])
            which = np.flatnonzero(~stencil.inside & (beyond > 0) & (beyond <= gap) & np.isfinite(positions[:, 1]))
            if len(which) and gap <= np.diff(latitudes).max(initial=0):
                near, far = (columns.stencil(positions[which, 1] + turn) for turn in (0, 180))
                share = beyond[which, None] / (2 * gap)
                stencil.indices[which] = order[end] * len(columns) + np.hstack([near.indices, far.indices])
                stencil.weights[which] = np.hstack([(1 - share) * near.weights, share * far.weights])
                stencil.inside[which] = True
        return stencil

    def _among_the_nearest(self, positions: Floats) -> Stencil:
        """By inverse squared distance. Outside is farther from the nearest point than that one's own neighbours are."""
        known, ranks = np.isfinite(positions).all(axis=1), range(1, min(_CORNERS, self.size) + 1)
        chords, points = self.tree.query(self.embed(np.clip(np.nan_to_num(positions), -1e30, 1e30)), list(ranks))
        spacing = self.tree.query(self.vectors[points[:, 0]], [ranks[-1]])[0][:, 0]
        weights = 1 / np.maximum(chords / self.step, 1e-9) ** 2
        weights[chords[:, 0] <= 1e-4 * self.step, 1:] = 0
        return Stencil(points, weights / weights.sum(axis=1, keepdims=True), known & (chords[:, 0] <= 0.75 * spacing))
