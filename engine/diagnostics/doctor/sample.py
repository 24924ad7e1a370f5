"""The innovations that the doctor is shown, and how far a mean over them can be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Flags, Floats, Integers
from assimilab.engine.diagnostics.innovations import Fit

_CYCLES_FOR_BATCHES, _MOST_BATCHES, _LEAST_BATCH = 24, 20, 4
_REGIONS, _MAD = 16, 1.4826
_NEIGHBOURLY = 1.3
"""Rows that are not split into batches are still not quite independent."""


class Innovations(NamedTuple):
    """One entry for each observation of each cycle. The background's variance is the inflated one."""

    fit: Fit
    cycle: Integers
    variable: Integers
    station: Integers
    """-1 if it has none."""
    place: Floats
    """(row, coordinate). An instrument that stays put has the same in every cycle."""
    is_used: Flags
    """Otherwise quality control rejected it."""
    variables: Sequence[str]
    stations: Sequence[str]

    def of_rows(self, which: np.ndarray) -> "Innovations":
        own = {name: getattr(self, name)[which] for name in ("cycle", "variable", "station", "place", "is_used")}
        return self._replace(fit=Fit(*(each[which] for each in self.fit)), **own)


class Range(NamedTuple):
    estimate: float
    low: float
    high: float

    def times(self, factor: float) -> "Range":
        return Range(*(float(each * factor) for each in self))


class Sample:
    """Of one variable. Each row is counted in its own stated error, so that the errors' variance should be 1."""

    def __init__(self, rows: Innovations, risk: float, offset: float = 0) -> None:
        """`risk` is the chance that a range misses. The `offset`, a bias, is taken from the observations."""
        self.rows, self.risk, self.offset, fit = rows, risk, offset, rows.fit
        self.error = np.sqrt(fit.error_variance)
        self.innovation = (fit.value - offset - fit.background) / self.error
        self.increment = (fit.analysis - fit.background) / self.error
        self.spread = fit.background_variance / fit.error_variance
        """The background's variance."""
        self.departure = self.innovation / np.sqrt(1 + self.spread)
        self.cycle = codes(rows.cycle)
        self.cycles = int(self.cycle.max(initial=-1)) + 1

    def __len__(self) -> int:
        return len(self.innovation)

    def without(self, which: Flags) -> "Sample":
        return Sample(self.rows.of_rows(~which), self.risk, self.offset) if which.any() else self

    @lazy
    def centre(self) -> float:
        return float(np.median(self.departure))

    @lazy
    def scale(self) -> float:
        """The departures' deviation, which no outlier moves."""
        return deviation(self.departure) or float(self.departure.std()) or 1.0

    @lazy
    def series(self) -> Integers:
        """Rows of one place have one number."""
        found = np.zeros(len(self), np.int64)
        for column in self.rows.place.T:
            own = codes(np.nan_to_num(column, nan=np.inf))
            found = codes(found * (own.max() + 1) + own)
        return found

    @lazy
    def pairs_in_time(self) -> tuple[Integers, Integers]:
        """Each row that has one of the same place in the cycle before, and that one."""
        order = np.lexsort((self.rows.cycle, self.series))
        follows = (np.diff(self.series[order]) == 0) & (np.diff(self.rows.cycle[order]) == 1)
        return order[1:][follows], order[:-1][follows]

    @property
    def has_batches(self) -> bool:
        return self.cycles >= _CYCLES_FOR_BATCHES

    @lazy
    def freedom(self) -> float:
        """About how many independent errors of the background the rows see: the degrees of freedom for signal."""
        fit = self.rows.fit
        return max(
            2.0, float(np.minimum(fit.analysis_variance / fit.error_variance, self.spread / (1 + self.spread)).sum())
        )

    def scatter_among_regions(self, values: Floats) -> float:
        """The standard error of their mean, if each of some parts of the domain has an error of its own."""
        columns = [each for each in np.nan_to_num(self.rows.place).T if np.ptp(each)][:2]
        region, cuts = np.zeros(len(self), np.int64), round(_REGIONS ** (1 / max(1, len(columns))))
        for column in columns:
            region = cuts * region + np.searchsorted(np.quantile(column, np.arange(1, cuts) / cuts), column)
        means = means_by(codes(region), values)
        return _NEIGHBOURLY * float(means.std(ddof=1)) / math.sqrt(len(means)) if len(means) > 3 else 0.0

    def mean(self, values: Floats, shared: float = 0) -> Range:
        """With many cycles, the range is from the scatter among batches of them.

        With few, it is from that among the rows, and from the error `shared` by them that is expected.
        """
        from scipy.special import ndtri, stdtrit

        white = _NEIGHBOURLY * values.std() / math.sqrt(len(values))
        if not self.has_batches:
            margin = -ndtri(self.risk / 2) * math.hypot(white, shared)
            return Range(*(float(values.mean() + sign * margin) for sign in (0, -1, 1)))
        count = min(_MOST_BATCHES, self.cycles // _LEAST_BATCH)
        batch = self.cycle * count // self.cycles
        means = np.bincount(batch, values) / np.bincount(batch)
        # Errors come in bursts, a hundred times the usual. On this scale, what is far above the noise is a logarithm.
        noise = max(float(np.median(np.sqrt(np.bincount(batch, values**2)) / np.bincount(batch))), 1e-12) * 4
        bent = np.arcsinh(means / noise)
        least = 1 / (4 * math.sqrt(count) * math.cosh(bent.mean())) / 2
        margin = -stdtrit(count - 1, self.risk / 2) * max(bent.std(ddof=1) / math.sqrt(count), least)
        return Range(*(noise * math.sinh(min(700, bent.mean() + sign * margin)) for sign in (0, -1, 1)))


def codes(values: np.ndarray) -> Integers:
    """From 0, in the order of the distinct values."""
    return np.searchsorted(np.unique(values), values)


def deviation(values: Floats) -> float:
    """A standard deviation from the median distance to the median."""
    return _MAD * float(np.median(np.abs(values - np.median(values))))


def means_by(group: Integers, values: Floats) -> Floats:
    return np.bincount(group, values) / np.maximum(1, np.bincount(group))
