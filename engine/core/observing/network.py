"""An observing network, and the readings that it takes of a truth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.observing.correlation import Correlation
from assimilab.engine.core.observing.errors import Distribution, truncated
from assimilab.engine.core.observing.operators import OPERATORS, Operator, OwnOperator, measured
from assimilab.engine.core.observing.schedule import Schedule
from assimilab.engine.core.streams import Streams, uniform
from assimilab.engine.core.types import Flags, Floats, Integers


@dataclass(frozen=True)
class Errors:
    """What is true of the instruments' random errors, whatever the filter believes."""

    variance: Floats
    draws: int
    """Numbers are drawn for so many sites, so that adding an instrument leaves the others' readings alone."""
    distribution: Distribution = field(default_factory=Distribution)
    correlation: Correlation | None = None
    bounds: Floats | None = None
    """(2, observation): those within which the readings stay."""


@dataclass(frozen=True)
class Network:
    """One entry for each instrument. `variance` and `correlation` are those that the filter assumes."""

    sites: Integers
    """The value of the state that each one reads; or if it reads the whole state, the nearest."""
    positions: Floats
    variance: Floats
    bias: Floats
    missing: float
    errors: Errors
    footprint: int = 1
    """Each reads the mean of so many sites of the ring."""
    period: Integers | int = 1
    phase: Integers | int = 0
    """Each reports in the cycles that leave this remainder of its period."""
    operator: str = "direct"
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """Those of a user's operator."""
    size: int = 0
    """The values of a state that can be observed. Estimated parameters follow them."""
    correlation: Correlation | None = None
    schedule: Schedule | None = None

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def is_linear(self) -> bool:
        """Whether each observation is a mean of some values, with an error that is taken to be its own."""
        return self.operator == "direct" and self.correlation is None

    @property
    def reads_values(self) -> bool:
        """Whether a filter can take each observation for one of the state's own values."""
        return self.is_linear and self.footprint == 1

    def observe(self, states: Floats, when: str = "on a forecast") -> Floats:
        """H: what perfect instruments would read in states (..., value). A user's operator that fails says `when`."""
        operator, leading = self.operator, states.shape[:-1]
        if isinstance(operator, Operator):
            given = states[..., : self.size]
        elif self.footprint == 1:
            given = self._at_sites(states)
        else:
            given = states.take(self.covered, axis=-1).mean(axis=-1)
        if not isinstance(operator, OwnOperator):
            return measured(list(OPERATORS).index(operator), given)
        if not (given.size and len(self)):
            return np.empty((*leading, len(self)))
        rows = given.reshape(-1, given.shape[-1])
        return operator.apply(rows, len(self), dict(self.keywords), when).reshape(*leading, len(self))

    @lazy
    def covered(self) -> Integers:
        """The values of a state whose mean each instrument reads: (observation, footprint)."""
        return (self.sites[:, None] + np.arange(self.footprint) - self.footprint // 2) % self.size

    def measure(self, perfect: Floats, streams: Streams, cycles: range) -> Floats:
        """Readings (cycle, observation), from those of `perfect` instruments; NaN where there is none."""
        errors, deviation = self.errors, np.sqrt(self.errors.variance)
        readings = self._own(streams.draw("observation errors", errors.distribution, cycles, (errors.draws,)))
        if errors.correlation is not None and readings.size:
            readings = errors.correlation.coloured(readings)
        if errors.bounds is not None:
            readings = truncated(readings, *((end - perfect) / deviation for end in errors.bounds))
        readings *= deviation
        readings += perfect
        readings += self.bias
        if self.missing:
            luck = streams.draw("missing observations", uniform, cycles, (errors.draws,))
            readings[self._own(luck) < self.missing] = np.nan
        if np.ndim(self.period):
            readings[np.array(cycles)[:, None] % self.period != self.phase] = np.nan
        if self.schedule is not None:
            readings[~self.reporting(streams, cycles)] = np.nan
        return readings

    def reporting(self, streams: Streams, cycles: range) -> Flags:
        """(cycle, observation): those that are part of the network then, whether or not their readings arrive."""
        if self.schedule is None:
            return np.ones((len(cycles), len(self)), dtype=bool)
        return self.schedule.reporting(streams, cycles)

    def covariance(self) -> Floats:
        """R, as the filter assumes it."""
        if self.correlation is None:
            return np.diag(self.variance)
        colouring = np.linalg.inv(self.decorrelated(np.eye(len(self)), np.ones(len(self), dtype=bool)))
        return colouring.T * self.variance @ colouring

    def decorrelated(self, values: Floats, present: Flags) -> Floats:
        """Values (row, observation), recombined so that the errors of those present are independent.

        Each keeps its variance. Those that are absent become zero.
        """
        if self.correlation is None:
            return values
        deviation = np.sqrt(self.variance)
        return (self.correlation.whitening(present) @ np.where(present, values / deviation, 0).T).T * deviation

    def conditioned(self, values: Floats, present: Flags) -> tuple[Floats, Floats]:
        """Values (row, observation), each less what all the others foretell of its error; and the variances left.

        Their quotient is R^-1 times the values.
        """
        if self.correlation is None:
            return values, self.variance
        whitening, deviation = self.correlation.whitening(present), np.sqrt(self.variance)
        precision = np.where(present, (whitening * whitening).sum(axis=0), 1)
        weighted = (whitening.T @ (self.decorrelated(values, present) / deviation).T).T
        return weighted * deviation / precision, self.variance / precision

    def _at_sites(self, values: Floats) -> Floats:
        return values.take(self.sites, axis=-1, mode="clip")  # Quicker than checking the indices.

    def _own(self, draws: Floats) -> Floats:
        return draws.copy() if isinstance(self.operator, Operator) else self._at_sites(draws)
