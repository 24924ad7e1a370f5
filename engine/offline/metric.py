"""Distances on a line, a ring, a plane or the sphere.

Each position is also a vector in three dimensions, so that one kind of tree finds neighbours in all four.
"""

import math

import numpy as np

from assimilab.engine.core.sphere import directions
from assimilab.engine.core.types import Floats


class Metric:
    """A line and a plane have an infinite `radius`; only a ring has a `circumference`."""

    def __init__(self, radius: float = math.inf, circumference: float = 0) -> None:
        self.radius, self.circumference = radius, circumference

    def embed(self, positions: Floats) -> Floats:
        """(position, 3)."""
        if self.circumference:
            positions = np.column_stack([0 * positions, 360 * positions / self.circumference])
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
