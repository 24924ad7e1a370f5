"""Any grid of two coordinates as the pixels of a map: each takes the nearest point."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.coastlines import coastlines
from assimilab.engine.offline.space import Space

_MOST_ACROSS = (240, 400)
_COAST_DETAIL = 700  # Points along a map's longer side.


class Raster(NamedTuple):
    points: Integers
    """(row, column); -1 outside the grid."""
    first: Floats
    steps: Floats
    """Both are (y, x), or (latitude, longitude)."""
    period: float
    coast: Floats
    """(point, x and y), with NaN between lines; empty unless it is a map of the Earth."""

    @classmethod
    def of(cls, space: Space) -> "Raster":
        centres = []
        for axis, most in zip(space.axes, _MOST_ACROSS, strict=True):
            knots = axis.ordered()[0]
            knots = knots[:-1] if axis.is_closed and space.is_rectangular else knots
            if axis.period:  # In the range that the file itself uses.
                knots = (
                    np.sort((knots + 180) % 360 - 180)
                    if axis.is_closed and axis.values.min() < 0 and space.is_rectangular
                    else knots
                )
            even = space.is_rectangular and np.ptp(
                np.diff(knots, append=2 * knots[-1] - knots[max(0, len(knots) - 2)])
            ) < 0.05 * np.ptp(knots) / len(knots)
            centres.append(np.linspace(knots[0], knots[-1], max(2, min(most, len(knots)) if even else most)))
        stencil = space.stencil(np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, 2))
        points = np.where(stencil.inside, stencil.nearest(), -1).reshape(len(centres[0]), -1)
        first, steps = np.array([(each[0], each[1] - each[0] or 1) for each in centres]).T
        found = cls(points, first, steps, space.axes[1].period, np.empty((0, 2)))
        return found._replace(coast=found._coast()) if space.kind == "sphere" else found

    def _coast(self) -> Floats:
        """Those in view, with no more detail than can be seen."""
        line = np.column_stack([self.across(coastlines()[:, 0]), coastlines()[:, 1]])
        size = (self.steps * self.points.shape)[::-1]
        shares = (line - (self.first - self.steps / 2)[::-1]) / size
        inside = ((shares >= 0) & (shares <= 1)).all(axis=1)
        line[~(inside | np.roll(inside, 1) | np.roll(inside, -1))] = np.nan
        line[1:][np.abs(np.diff(line[:, 0])) > self.period / 2] = np.nan  # Where it leaves by one side for the other.
        cells = np.nan_to_num(np.round(line * _COAST_DETAIL / size.max()), nan=np.inf)
        is_last = np.isnan(np.roll(line[:, 0], -1)) & np.isfinite(line[:, 0])
        return line[(cells != np.roll(cells, 1, axis=0)).any(axis=1) | is_last]

    def image(self, field: Floats) -> Floats:
        return np.where(self.points >= 0, field[self.points], np.nan)

    def across(self, x: Floats) -> Floats:
        """Longitudes, turned into the map's range."""
        left = self.first[1] - self.steps[1] / 2
        return (x - left) % self.period + left if self.period else x
