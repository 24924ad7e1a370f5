"""One coordinate of a user's file, and where between its values a position lies."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers

if TYPE_CHECKING:
    import xarray as xr


class Stencil(NamedTuple):
    """For each position: the indices around it and their weights, both (position, corner)."""

    indices: Integers
    weights: Floats
    inside: np.ndarray

    @classmethod
    def single(cls, count: int) -> "Stencil":
        return cls(np.zeros((count, 1), dtype=np.int64), np.ones((count, 1)), np.ones(count, dtype=bool))

    def across(self, other: "Stencil", length: int) -> "Stencil":
        """On the grid of this axis by another, of that length."""
        shape = len(self.inside), self.indices.shape[1] * other.indices.shape[1]
        indices = self.indices[:, :, None] * length + other.indices[:, None]
        weights = self.weights[:, :, None] * other.weights[:, None]
        return Stencil(indices.reshape(shape), weights.reshape(shape), self.inside & other.inside)

    def nearest(self) -> Integers:
        return self.indices[np.arange(len(self.indices)), self.weights.argmax(axis=1)]


class Axis:
    """Numbers in any order."""

    is_logarithmic = False
    """Whether it is interpolated in its logarithm."""

    def __init__(self, name: str, values: np.ndarray, unit: str = "", period: float = 0) -> None:
        self.name, self.unit, self.period = name, unit, period
        if (raw := np.ravel(values)).dtype.kind not in "iuf":
            raise InputError(f"The coordinate {quoted(name)} must hold numbers")
        self.values = raw.astype(float)
        if not (np.abs(self.values) < 1e30).all():
            raise InputError(f"The coordinate {quoted(name)} has missing values")
        precision = np.finfo(raw.dtype).eps if raw.dtype.kind == "f" else 0
        self.slack = max(2 * float(precision), 1e-12) * np.abs(self.values).max()
        """A position so near one of its values is at that value."""

    def __len__(self) -> int:
        return len(self.values)

    def check_distinct(self) -> None:
        if len(np.unique(self.values)) < len(self):
            raise InputError(f"The coordinate {quoted(self.name)} has the same value twice")

    def labels(self) -> list[str]:
        return [f"{value:.7g}" for value in self.values]

    def number(self, words: str) -> float:
        """The position that a person's words name; ValueError if they name none."""
        return float(words)

    def describe(self) -> str:
        words = self.labels()
        listed = ", ".join(words) if len(words) < 4 else f"{len(words):,} from {words[0]} to {words[-1]}"
        return f"{self.name}: {listed} {self.unit}".strip()

    def ordered(self) -> tuple[Floats, Integers]:
        """Rising knots, and the index of each. Round a circle they begin after the widest gap, or close it."""
        if not self.period:
            order = np.argsort(self.values)
            return self.values[order], order
        knots, order = np.unique(self.values % self.period, return_index=True)
        gaps = np.diff(knots, append=knots[0] + self.period)
        widest = int(gaps.argmax())
        if len(knots) > 2 and gaps[widest] <= 1.5 * np.delete(gaps, widest).max():
            return np.append(knots, knots[0] + self.period), np.append(order, order[0])
        return np.append(knots[widest + 1 :] - self.period, knots[: widest + 1]), np.roll(order, -widest - 1)

    @property
    def is_closed(self) -> bool:
        order = self.ordered()[1]
        return len(order) > 1 and bool(order[0] == order[-1])

    def stencil(self, positions: Floats, reach: float = 0) -> Stencil:
        """Linear. What lies within `reach` of an end counts as at that end."""
        knots, order = self.ordered()
        known, slack = np.isfinite(positions), self.slack
        places = np.where(known, positions, knots[0])
        if self.period:
            places = (places - knots[0] + slack) % self.period + knots[0] - slack
        inside = known & (places >= knots[0] - slack - reach) & (places <= knots[-1] + slack + reach)
        places = np.clip(places, knots[0], knots[-1])
        lower = np.clip(np.searchsorted(knots, places, side="right") - 1, 0, max(0, len(knots) - 2))
        upper = np.minimum(lower + 1, len(knots) - 1)
        scaled: Any = np.log if self.is_logarithmic else np.asarray
        width = scaled(knots[upper]) - scaled(knots[lower])
        share = (scaled(places) - scaled(knots[lower])) / np.where(width > 0, width, 1)
        # A position on a grid point must not lean on its neighbour, which may be masked.
        share = np.where(places - knots[lower] <= slack, 0, np.where(knots[upper] - places <= slack, 1, share))
        return Stencil(order[np.column_stack([lower, upper])], np.column_stack([1 - share, share]), inside)


def unit_of(array: "xr.DataArray | xr.Variable") -> str:
    return str(array.attrs.get("units", "")).strip()


def is_same_along(array: "xr.DataArray", dim: Any) -> bool:
    return array.variable.broadcast_equals(array.variable[{dim: 0}])


def without(array: "xr.DataArray", dims: Any, complaint: str) -> "xr.DataArray":
    """A coordinate without those of these dimensions that it has, along which it must not change."""
    for dim in (dim for dim in array.dims if dim in dims):
        if not is_same_along(array, dim):
            raise InputError(f"{quoted(array.name)} changes along {quoted(dim)}{complaint}")
        array = array.isel({dim: 0}, drop=True)
    return array
