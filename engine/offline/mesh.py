"""The cell of a curved grid in which a position lies, and its bilinear weights there."""

import functools

import numpy as np

from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.offline.axes import Stencil

_WALKS, _NEWTON_STEPS, _EDGE = 8, 5, 1e-4


class Mesh:
    def __init__(self, vectors: Floats, shape: tuple[int, ...]) -> None:
        """`vectors` are its points in three dimensions, row after row; NaN where one has no position."""
        from scipy.spatial import KDTree

        self._vectors, points = vectors, np.arange(len(vectors)).reshape(shape)
        for axis in (0, 1):  # A grid that goes round the Earth has one more cell, from its last point to its first.
            first, second, last = (vectors[points.take(index, axis)] for index in (0, 1, -1))
            step, gap = np.linalg.norm(second - first, axis=1), np.linalg.norm(last - first, axis=1)
            if shape[axis] > 3 and np.mean((gap < 1.5 * step) & (gap > step / 2)) > np.mean(gap >= 1.5 * step):
                points = np.concatenate([points, points.take([0], axis)], axis)
        self._corners = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, :-1], points[1:, 1:]], axis=-1)
        centres = functools.reduce(np.add, (vectors[self._corners[..., corner]] for corner in range(4))) / 4
        self._whole = np.argwhere(np.isfinite(centres[..., 0]))
        self._tree = KDTree(centres[tuple(self._whole.T)])

    def aspects(self, cells: Integers) -> Floats:
        """How many times as long as wide the cells with these corners are."""
        sides = [np.linalg.norm(self._vectors[cells[:, 0]] - self._vectors[cells[:, end]], axis=1) for end in (1, 2)]
        return np.maximum(*sides) / np.maximum(np.minimum(*sides), 1e-300)

    def stencil(self, targets: Floats) -> Stencil:
        """From the cell with the nearest centre, it walks towards each target."""
        found = Stencil(
            np.zeros((len(targets), 4), np.int64), np.zeros((len(targets), 4)), np.zeros(len(targets), bool)
        )
        if not len(self._whole):
            return found
        which, cells = np.arange(len(targets)), self._whole[self._tree.query(targets)[1]]
        for _ in range(_WALKS):
            corners = self._corners[tuple(cells.T)]
            shares = _within_cell(self._vectors[corners], targets[which])
            here = (np.abs(shares - 0.5) <= 0.5 + _EDGE).all(axis=1)
            down, across = np.where(shares < _EDGE, 0, np.where(shares > 1 - _EDGE, 1, shares))[here].T
            found.indices[which[here]], found.inside[which[here]] = corners[here], True
            found.weights[which[here]] = np.column_stack(
                [a * b for a in (1 - down, down) for b in (1 - across, across)]
            )
            steps = np.floor(np.clip(np.nan_to_num(shares, nan=0.5), -8, 8)).astype(np.int64)
            moved = np.clip(cells + steps, 0, np.array(self._corners.shape[:2]) - 1)
            going = ~here & (moved != cells).any(axis=1)
            which, cells = which[going], moved[going]
        return found


def _within_cell(corners: Floats, targets: Floats) -> Floats:
    """How far down and across its cell (target, corner, 3) each target lies, by Newton's method; NaN if far off it."""
    origin, across, down = corners[:, 0], corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    twist, shares = corners[:, 3] - corners[:, 2] - across, np.full((len(targets), 2), 0.5)

    def dot(first: Floats, second: Floats) -> Floats:
        return np.einsum("ij,ij->i", first, second)

    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            s, t = shares.T[:, :, None]
            miss = targets - (origin + s * down + t * across + s * t * twist)
            u = down + t * twist
            v = across + s * twist
            uu, uv, vv, um, vm = dot(u, u), dot(u, v), dot(v, v), dot(u, miss), dot(v, miss)
            shares = shares + np.column_stack([vv * um - uv * vm, uu * vm - uv * um]) / (uu * vv - uv**2)[:, None]
        return np.where((dot(miss, miss) <= uu + vv)[:, None], shares, np.nan)
