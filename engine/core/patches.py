"""Square cells in a bounded domain, each with a column of layers, and the local patch about each."""

from dataclasses import dataclass

import numpy as np

from assimilab.engine.core.geometry import Pairs
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Cells:
    """One layer, as a `Grid`. Sums over it are means over the unmasked cells. Nothing travels sideways."""

    dry: np.ndarray
    spacing: float

    @property
    def size(self) -> int:
        return self.dry.size

    @lazy
    def positions(self) -> Floats:
        return np.indices(self.dry.shape, dtype=float).reshape(2, -1).T

    @lazy
    def areas(self) -> Floats:
        return self.dry.ravel() / self.dry.sum()

    def offsets(self, centres: Floats) -> Floats:
        """In km east."""
        return self.spacing * (self.positions[:, 1] - centres[:, 1:2])

    def components(self, centres: Floats) -> tuple[Floats, Floats]:
        return np.abs(self.offsets(centres)), self.spacing * np.abs(self.positions[:, 0] - centres[:, :1])

    def distances(self, centres: Floats) -> Floats:
        return np.hypot(*self.components(centres))

    def shifted(self, centres: Floats, offsets: Floats) -> Floats:
        return np.column_stack([centres[:, 0], centres[:, 1] + offsets / self.spacing])

    def downstream(self, centres: Floats, distance: float) -> Floats:
        return centres

    def typical(self, squares: Floats) -> Floats:
        return np.sqrt(squares @ self.areas)


@dataclass(frozen=True, eq=False)
class Patches:
    """A position is (row, column, layer), and a distance is horizontal, in km. A state is its fields, end to end."""

    dry: np.ndarray
    """(row, column): the cells that are not masked."""
    spacing: float
    field_layers: tuple[int, ...]
    sideways: int
    vertically: int
    """A patch reaches so many cells and layers from its centre, and is cut at the domain's edge."""

    @property
    def size(self) -> int:
        return len(self.field_layers) * self.dry.size

    @lazy
    def cells(self) -> Cells:
        return Cells(self.dry, self.spacing)

    @lazy
    def positions(self) -> Floats:
        cells = self.cells.positions
        return np.column_stack([np.tile(cells, (len(self.field_layers), 1)), np.repeat(self.field_layers, len(cells))])

    def in_patch(self, centre: Floats) -> Flags:
        """For each value of a state, whether the patch about that position holds it."""
        return np.all(np.abs(self.positions - centre) <= (self.sideways, self.sideways, self.vertically), axis=1)

    def distances(self, centres: Floats) -> Floats:
        rows, columns = (centres[:, axis, None] - self.positions[:, axis] for axis in (0, 1))
        return self.spacing * np.hypot(rows, columns)

    def most_within(self, reach: float) -> int:
        """In one field. The patch ends a taper, whatever its reach."""
        return min(2 * self.sideways + 1, len(self.dry)) ** 2

    def pairs_within(self, centres: Floats, reach: float) -> Pairs:
        """The unmasked cells of each centre's patch, in the first field."""
        side, width = len(self.dry), min(2 * self.sideways + 1, len(self.dry))
        places: Integers = centres[:, :2].astype(np.int64)
        lines = np.clip(places - self.sideways, 0, side - width)[..., None] + np.arange(width)
        steps = np.abs(lines - places[..., None])
        inside = (steps[:, 0, :, None] <= self.sideways) & (steps[:, 1, None, :] <= self.sideways)
        centre, row, column = np.nonzero(inside & self.dry[lines[:, 0, :, None], lines[:, 1, None, :]])
        distance = self.spacing * np.hypot(steps[centre, 0, row], steps[centre, 1, column])
        return Pairs(centre, lines[centre, 0, row] * side + lines[centre, 1, column], distance)

    def downstream(self, centres: Floats, distance: float) -> Floats:
        return centres
