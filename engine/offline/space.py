"""Where the points of a user's file lie: on a line, a ring, a plane or the sphere."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.units import Conversion, conversion, measures
from assimilab.engine.offline.axes import Axis, Stencil, unit_of
from assimilab.engine.offline.layout.roles import Role
from assimilab.engine.offline.mesh import Mesh
from assimilab.engine.offline.metric import Metric

if TYPE_CHECKING:
    import xarray as xr

EARTH_KM = 6371.0
_CORNERS, _SAMPLE, _CODES_BEGIN = 4, 500, 900
_NARROW = math.sqrt(8)
"""In a cell that is more than this many times as long as wide, the four nearest points lie all on one side."""
_AROUND = 48
_BAND, _STRIP, _PIECE = 32, 4, 2**18


class Space(Metric):
    """A position is a row of coordinates: (latitude, longitude), (y, x), or one alone.

    A rectangular grid may have tens of millions of points, so it is analysed with no table or tree of them all.
    """

    def __init__(
        self,
        coordinates: Sequence["xr.DataArray"],
        roles: Sequence[Role],
        ring: bool,
        period: float | None = None,
        projection: Mapping[Any, Any] | None = None,
    ) -> None:
        """A ring closes one step after its last point, unless it has a `period`. `projection` is CF's grid mapping."""
        import xarray as xr

        self.roles, self.projection, spherical = roles, projection or {}, roles[0] is Role.LATITUDE
        self.kind = "sphere" if spherical else "plane" if len(roles) > 1 else "ring" if ring else "line"
        if ring and self.kind != "ring":
            raise InputError(f"grid.ring needs a file with one coordinate, and this one's points lie on a {self.kind}")
        if any(each.dtype.kind not in "iuf" for each in coordinates):
            raise InputError(f"The positions {quoted(coordinates[0].name)} must be numbers")
        coordinates = [_in_unit(each, "degree" if spherical else unit_of(coordinates[0])) for each in coordinates]
        spread = xr.broadcast(*(each.reset_coords(drop=True) for each in coordinates))
        self.dims, self.shape = tuple(map(str, spread[0].dims)), spread[0].shape
        self.size = math.prod(self.shape)
        self.is_rectangular = all(each.ndim == 1 for each in coordinates) and len(self.dims) == len(coordinates)
        self.is_placed = np.broadcast_to(True, self.size)
        """Of each point. An ocean's grid may have no positions over land."""
        values = [each.values for each in coordinates]
        if not self.is_rectangular:
            columns = [each.transpose(*self.dims).values.ravel() for each in spread]
            self.positions = np.column_stack(columns).astype(float)
            self.is_placed = self._placed()
            self.positions[~self.is_placed] = np.nan
            values = [column[self.is_placed] for column in columns]
        self.axes = [
            Axis(str(each.name), own, unit_of(each), 360 * (role is Role.LONGITUDE))
            for each, own, role in zip(coordinates, values, roles, strict=True)
        ]
        for axis in self.axes if self.is_rectangular else ():
            axis.check_distinct()
        super().__init__(EARTH_KM if spherical else math.inf)
        if ring:
            self.axes[0].period = period or np.ptp(self.positions) * self.size / max(1, self.size - 1) or 1.0
            self.radius, self.circumference = self.axes[0].period / (2 * math.pi), self.axes[0].period
        if spherical and np.abs(self.axes[0].values).max() > 90.001:
            raise InputError(f"The latitudes {quoted(self.axes[0].name)} must be degrees from -90 to 90")

    def _placed(self) -> np.ndarray:
        placed: Any = (np.abs(self.positions) < (_CODES_BEGIN if self.kind == "sphere" else 1e30)).all(axis=1)
        if len(self.shape) == 2:  # Some models give all their land one and the same position, such as 0, 0.
            for filler in (-1, 0, -99, -999, -9999):
                filled = (self.positions == filler).all(axis=1)
                placed &= ~filled | (filled.sum() == 1 and abs(filler) < 90)
        if not placed.any():
            raise InputError("None of its points has a position")
        return placed

    @property
    def unit(self) -> str:
        """Of distances."""
        return "km" if self.kind == "sphere" else self.axes[0].unit

    def describe(self) -> str:
        if self.is_rectangular:
            return f"a {self.kind}; " + "; ".join(axis.describe() for axis in self.axes)
        lost = f"; {np.count_nonzero(~self.is_placed):,} have no position" * (not self.is_placed.all())
        return (
            f"{plural(self.size, 'point')} of a {self.kind}, by {' and '.join(axis.name for axis in self.axes)}{lost}"
        )

    @lazy
    def positions(self) -> Floats:
        return self._positions_of(np.arange(self.size))

    def _positions_of(self, points: Integers) -> Floats:
        if not self.is_rectangular:
            return self.positions[points]
        indices = np.unravel_index(points, self.shape)
        return np.column_stack([axis.values[index] for axis, index in zip(self.axes, indices, strict=True)])

    def vectors_of(self, points: Integers) -> Floats:
        return self.embed(self._positions_of(points))

    @lazy
    def vectors(self) -> Floats:
        return self.embed(self.positions)

    @lazy
    def _known(self) -> Integers:
        return np.flatnonzero(self.is_placed)

    @lazy
    def _tree(self) -> Any:
        """Of the points that have a position."""
        from scipy.spatial import KDTree

        return KDTree(self.vectors[self._known], leafsize=8, compact_nodes=False)

    @lazy
    def _mesh(self) -> Mesh | None:
        return Mesh(self.vectors, self.shape) if len(self.shape) == 2 and min(self.shape) > 1 else None

    @property
    def _has_rows(self) -> bool:
        return self.is_rectangular and len(self.shape) == 2

    def ranks_of(self, points: Integers) -> Integers:
        """Their places in an order of all points that keeps near ones together. Those with no position come last.

        Rows and columns are gone through in bands of rows, and each band in strips of a few columns.
        """
        if not self._has_rows:
            return self._ranks_by_the_tree[points]
        (rows, columns), (row, column) = self.shape, np.divmod(np.asarray(points, np.int64), self.shape[1])
        top, left = row // _BAND * _BAND, column // _STRIP * _STRIP
        height, width = np.minimum(_BAND, rows - top), np.minimum(_STRIP, columns - left)
        return top * columns + left * height + (row - top) * width + column - left

    @lazy
    def _ranks_by_the_tree(self) -> Integers:
        return np.argsort(np.concatenate([self._known[self._tree.indices], np.flatnonzero(~self.is_placed)]))

    def in_clusters(self, points: Integers) -> Integers:
        """Those of them that have a position, in that order."""
        points = points[self.is_placed[points]]
        return points[np.argsort(self.ranks_of(points))]

    def in_pieces(self) -> Iterator[Integers]:
        """All points, not too many at once."""
        return (np.arange(start, min(self.size, start + _PIECE)) for start in range(0, self.size, _PIECE))

    @lazy
    def step(self) -> float:
        """The usual distance between neighbours."""
        count = self.size if self._has_rows else len(self._known)
        sample = np.random.default_rng(0).integers(count, size=_SAMPLE)
        rank = min(count, len(self.axes) ** 2 + (self.kind in ("line", "ring")))
        if self._has_rows:
            chords = np.sort(self._chords_around(sample))[:, rank - 1]
        else:
            chords = self._tree.query(self._tree.data[sample], [rank])[0]
        return float(np.quantile(self.distance(chords), 0.75)) or 1.0

    def _chords_around(self, points: Integers) -> Floats:
        """From each, to the points of the nearest few rows and columns."""
        near = []
        for axis, index in zip(self.axes, np.unravel_index(points, self.shape), strict=True):
            order = np.argsort(axis.values % axis.period if axis.period else axis.values)
            steps = np.unique(np.arange(1 - _CORNERS, _CORNERS) % len(order))
            near.append(order[(np.argsort(order)[index, None] + steps) % len(order)])
        others = (near[0][:, :, None] * self.shape[1] + near[1][:, None]).ravel()
        return np.linalg.norm(
            self.vectors_of(others).reshape(len(points), -1, 3) - self.vectors_of(points)[:, None], axis=2
        )

    @lazy
    def width(self) -> float:
        """About the greatest distance."""
        pieces = (self.vectors_of(points) for points in self.in_pieces())
        ends = np.concatenate([[np.fmin.reduce(each), np.fmax.reduce(each)] for each in pieces])
        across = np.linalg.norm(np.fmax.reduce(ends) - np.fmin.reduce(ends))
        return max(self.step, float(self.distance(np.array(across))))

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
        """By inverse squared distance; but in a long, narrow cell, bilinearly between its corners.

        Outside is in no cell, and farther from the nearest point than that one's own neighbours are.
        """
        known, ranks = np.isfinite(positions).all(axis=1), range(1, min(_CORNERS, len(self._known)) + 1)
        targets = self.embed(np.clip(np.nan_to_num(positions), -1e30, 1e30))
        chords, points = self._tree.query(targets, list(ranks))
        spacing = self._tree.query(self._tree.data[points[:, 0]], [ranks[-1]])[0][:, 0]
        spacing = spacing if self.is_placed.all() else np.minimum(spacing, 2 * self.step)  # Of a lake among land.
        weights = 1 / np.maximum(chords / self.step, 1e-9) ** 2
        weights[chords[:, 0] <= 1e-4 * self.step, 1:] = 0
        found = Stencil(
            self._known[points], weights / weights.sum(axis=1, keepdims=True), chords[:, 0] <= 0.75 * spacing
        )
        if self._mesh is not None:
            cells = self._mesh.stencil(targets)
            better = (
                cells.inside
                & (~found.inside | (self._mesh.aspects(cells.indices) > _NARROW))
                & (chords[:, 0] > 1e-4 * self.step)
            )
            for own, other in zip(found, cells, strict=True) if len(ranks) == _CORNERS else ():
                own[better] = other[better]
        elif len(self._known) > _AROUND:
            self._between_lines(found, targets, np.flatnonzero(known & ~found.inside))
        return found._replace(inside=found.inside & known)

    def _between_lines(self, found: Stencil, targets: Floats, which: Integers) -> None:
        """In a list of points, narrow cells show as dense lines. Between two, it reads two points of each."""
        for some in np.array_split(which, 1 + len(which) // 20_000):
            chords, points = self._tree.query(targets[some], _AROUND)
            away = self._tree.data[points] - targets[some, None]
            beyond = np.einsum("ijk,ik->ij", away, away[:, 0]) < -0.5 * chords * chords[:, :1]
            pick = np.hstack([np.argsort(side, axis=1, kind="stable")[:, :2] for side in (beyond, ~beyond)])
            near, picked = np.take_along_axis(chords, pick, 1), np.take_along_axis(points, pick, 1)
            # A lake in the list has points on both sides too, but those have near neighbours all round.
            own = self._tree.data[self._tree.query(self._tree.data[points[:, 0]], 5)[1]]
            extents = np.linalg.svd(own - own.mean(axis=1, keepdims=True), compute_uv=False)
            between = (beyond.sum(axis=1) > 1) & (extents[:, 1] < 0.1 * extents[:, 0])
            found.indices[some[between]], found.inside[some[between]] = self._known[picked[between]], True
            found.weights[some[between]] = (1 / near / (1 / near).sum(axis=1, keepdims=True))[between]


def _in_unit(coordinate: "xr.DataArray", unit: str) -> "xr.DataArray":
    """Radians become degrees, and a plane's two coordinates take one unit."""
    own = unit_of(coordinate)
    if (
        own.lower().startswith("deg")
        or own == unit
        or not measures(own, unit)
        or (change := conversion(own, unit)) == Conversion()
    ):
        return coordinate
    return coordinate.copy(data=change.of_value(coordinate.values)).assign_attrs(units=unit)
