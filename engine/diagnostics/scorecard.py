"""How well estimates of the impact have matched the actual one, in memory that does not grow with the cycles."""

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Grid
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.efso import skill

READINGS = {"ratio": "Ratio of area means", "pointwise": "Mean of pointwise skills"}
"""Gasperoni and Wang (2015) define skill at a point, and show one figure for the globe. These are two ways to it."""


class Scorecard:
    """Sums of squares at each point, for some rival estimates in each of some cases, such as leads."""

    def __init__(self, grid: Grid, rivals: int, cases: tuple[int, ...] = ()) -> None:
        self._grid = grid
        self.misfits, self.actual = np.zeros((*cases, rivals, grid.size)), np.zeros((*cases, 1, grid.size))

    def add(self, case: tuple[int, ...], estimates: Floats, actual: Floats) -> None:
        """Estimates are (rival, cycle, point), and the actual impact (cycle, point)."""
        self.misfits[case] += np.sum((estimates - actual) ** 2, axis=1)
        self.actual[case] += np.sum(actual**2, axis=0)

    def skills(self, reading: str = "ratio") -> Floats:
        """(case..., rival), in one of the READINGS; NaN before anything is added."""
        skill_of = grid_skill if checked_reading(reading) == "ratio" else pointwise_skill
        return skill_of(self._grid, self.misfits, self.actual)


def checked_reading(reading: str) -> str:
    if reading not in READINGS:
        raise InputError(f"reading must be {either(READINGS)}, not {quoted(reading)}.")
    return reading


def grid_skill(grid: Grid, misfits: Floats, actual: Floats) -> Floats:
    """One less the ratio of the misfit's size over the grid to the impact's. Points with large impacts count most."""
    return skill(grid.typical(misfits) ** 2, grid.typical(actual) ** 2)


def pointwise_skill(grid: Grid, misfits: Floats, actual: Floats) -> Floats:
    """The mean by area of each point's own skill, where there was an impact. Quiet points count as much as any."""
    skills = skill(misfits, actual)
    counted = np.isfinite(skills) @ grid.areas
    return np.nansum(skills * grid.areas, axis=-1) / np.where(counted > 0, counted, np.nan)
