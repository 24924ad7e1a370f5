"""Any grid of two coordinates as the pixels of a map: each takes the nearest point."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.offline.space import Space

_MOST_ACROSS = (240, 400)


class Raster(NamedTuple):
    points: Integers
    """(row, column); -1 outside the grid."""
    first: Floats
    steps: Floats
    """Both are (y, x), or (latitude, longitude)."""
    period: float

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
        return cls(points, first, steps, space.axes[1].period)

    def image(self, field: Floats) -> Floats:
        return np.where(self.points >= 0, field[self.points], np.nan)

    def across(self, x: Floats) -> Floats:
        """Longitudes, turned into the map's range."""
        left = self.first[1] - self.steps[1] / 2
        return (x - left) % self.period + left if self.period else x
