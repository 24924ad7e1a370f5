"""One coordinate of a user's file, and where between its values a position lies."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.cells import CellError, is_missing, read_dates

if TYPE_CHECKING:
    import xarray as xr

_PRESSURES = ("pa", "hpa", "mb", "mbar", "millibar", "millibars")
_HOURS_IN = {"d": 24.0, "h": 1.0, "m": 1 / 60, "s": 1 / 3600}
_EPOCH = "hours since 1970-01-01"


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
    """Numbers in any order. Dates count as hours, and pressure is interpolated in its logarithm."""

    def __init__(self, coordinate: "xr.DataArray", period: float = 0) -> None:
        self.name, self.unit = str(coordinate.name), str(coordinate.attrs.get("units", ""))
        self.period, self.calendar = period, ""
        self._raw = raw = np.ravel(coordinate.values)
        if raw.dtype.kind == "M":
            self.calendar, self.values = "proleptic_gregorian", (raw - np.datetime64(0, "s")) / np.timedelta64(1, "h")
        elif raw.dtype.kind == "m":
            self.unit, self.values = "hours", raw / np.timedelta64(1, "h")
        elif hasattr(raw[0], "calendar"):
            self.calendar = raw[0].calendar
            self.values = self._hours(list(raw))
        elif raw.dtype.kind in "iuf":
            self.values = raw.astype(float)
        else:
            raise InputError(f"The coordinate {quoted(self.name)} must hold numbers or dates.")
        if not (np.abs(self.values) < 1e30).all():
            raise InputError(f"The coordinate {quoted(self.name)} has missing values.")
        precision = np.finfo(raw.dtype).eps if raw.dtype.kind == "f" else 0
        self._slack = 1 / 7200 if self.calendar else max(2 * float(precision), 1e-12) * np.abs(self.values).max()
        self._logarithmic = self.unit.lower() in _PRESSURES and self.values.min() > 0

    def __len__(self) -> int:
        return len(self.values)

    def checked(self) -> "Axis":
        """Itself, if it can be a grid's axis."""
        if len(np.unique(self.values)) < len(self):
            raise InputError(f"The coordinate {quoted(self.name)} has the same value twice.")
        return self

    def labels(self) -> list[str]:
        if not self.calendar:
            return [f"{value:.7g}" for value in self.values]
        dates = self._raw.astype("datetime64[s]") if self._raw.dtype.kind == "M" else self._raw
        return [str(each).replace("T", " ").removesuffix(":00") for each in dates]

    def describe(self) -> str:
        words = self.labels()
        listed = ", ".join(words) if len(words) < 4 else f"{len(words):,} from {words[0]} to {words[-1]}"
        return f"{self.name}: {listed} {self.unit}".strip()

    @property
    def hours_a_unit(self) -> float:
        """Zero unless it is a duration."""
        return _HOURS_IN[self.unit[0].lower()] if re.fullmatch(r"(?i)(day|hour|minute|second)s?|h|s", self.unit) else 0

    def read_dates(self, cells: Iterable[str]) -> dict[str, float]:
        import cftime

        found = {}
        for cell, date in read_dates(cells).items():
            try:
                midnight = [cftime.datetime(*date[:3], calendar=self.calendar)] if date else []
            except ValueError:
                raise CellError(cell, f"is not a day of the ensemble's calendar, {self.calendar}") from None
            found[cell] = self._hours(midnight)[0] + date.seconds / 3600 if date else np.nan
        return found

    def read_durations(self, cells: Iterable[str]) -> dict[str, float]:
        import pandas as pd

        found = {}
        for cell in cells:
            try:
                if not is_missing(cell) and not re.search("[a-z:]", cell.lower()):
                    raise ValueError
                hours = np.nan if is_missing(cell) else pd.Timedelta(cell).total_seconds() / 3600
            except (ValueError, OverflowError):
                raise CellError(cell, "is not a duration such as 12h, as others in its column are") from None
            found[cell] = hours / self.hours_a_unit
        return found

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
        known, slack = np.isfinite(positions), self._slack
        places = np.where(known, positions, knots[0])
        if self.period:
            places = (places - knots[0] + slack) % self.period + knots[0] - slack
        inside = known & (places >= knots[0] - slack - reach) & (places <= knots[-1] + slack + reach)
        places = np.clip(places, knots[0], knots[-1])
        lower = np.clip(np.searchsorted(knots, places, side="right") - 1, 0, max(0, len(knots) - 2))
        upper = np.minimum(lower + 1, len(knots) - 1)
        scaled: Any = np.log if self._logarithmic else np.asarray
        width = scaled(knots[upper]) - scaled(knots[lower])
        share = (scaled(places) - scaled(knots[lower])) / np.where(width > 0, width, 1)
        # A position on a grid point must not lean on its neighbour, which may be masked.
        share = np.where(places - knots[lower] <= slack, 0, np.where(knots[upper] - places <= slack, 1, share))
        return Stencil(order[np.column_stack([lower, upper])], np.column_stack([1 - share, share]), inside)

    def _hours(self, dates: list[Any]) -> Floats:
        import cftime

        return np.array(cftime.date2num(dates, _EPOCH, self.calendar), dtype=float)
