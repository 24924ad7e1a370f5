"""How well estimates of the impact have matched the actual one, in memory that does not grow with the cycles."""

import numpy as np

from assimilab.engine.core.geometry import Grid
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.efso import skill


class Scorecard:
    """Sums of squares at each point, for some rival estimates in each of some cases, such as leads."""

    def __init__(self, grid: Grid, rivals: int, cases: tuple[int, ...] = ()) -> None:
        self._grid = grid
        self.misfits, self.actual = np.zeros((*cases, rivals, grid.size)), np.zeros((*cases, 1, grid.size))

    def add(self, case: tuple[int, ...], estimates: Floats, actual: Floats) -> None:
        """Estimates are (rival, cycle, point), and the actual impact (cycle, point)."""
        self.misfits[case] += np.sum((estimates - actual) ** 2, axis=1)
        self.actual[case] += np.sum(actual**2, axis=0)

    def skills(self) -> Floats:
        """(case..., rival); NaN before anything is added."""
        return grid_skill(self._grid, self.misfits, self.actual)


def grid_skill(grid: Grid, misfits: Floats, actual: Floats) -> Floats:
    return skill(grid.typical(misfits) ** 2, grid.typical(actual) ** 2)
