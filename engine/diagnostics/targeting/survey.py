"""Routine and adaptive observations at several times, weighed on one ensemble forecast that is never rerun.

All that the observations so far have done is one matrix W, the product of their transforms: the covariance at any
time t is X(t) W W' X(t)'. The order of the batches does not matter, so routine ones that come later go in first too.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.diagnostics.targeting import search, signal

Forecast = Callable[[int], Floats]
"""The members (member, point) at a time's index."""


class Sample(NamedTuple):
    """Observations of grid values, each at its own time."""

    times: Integers
    sites: Integers

    @classmethod
    def at(cls, time: int, sites: Integers) -> "Sample":
        return cls(np.full(len(sites), time), np.asarray(sites, dtype=np.int64))

    @classmethod
    def joined(cls, samples: Iterable["Sample"]) -> "Sample":
        return cls(*map(np.concatenate, zip(cls.at(0, np.empty(0, dtype=np.int64)), *samples, strict=True)))

    def of(self, fields: Callable[[int], Floats]) -> Floats:
        """What it would read in fields (..., point) that are given by time: (..., observation)."""
        found = np.empty((*fields(0).shape[:-1], len(self.sites)))
        for time in np.unique(self.times):
            found[..., self.times == time] = fields(int(time))[..., self.sites[self.times == time]]
        return found


class Carried(NamedTuple):
    """After some observations, the mean at any time is the forecast's plus X w, and the perturbations are X W."""

    weights: Floats
    transform: Floats

    @classmethod
    def nothing(cls, members: int) -> "Carried":
        return cls(np.zeros(members), np.eye(members))

    def after(self, members: Floats, error: float | Floats, values: Floats | None = None) -> "Carried":
        """One more batch, which the forecast's `members` (member, observation) foretell. Maps need no `values`."""
        innovation = None if values is None else values - self.mean(members)
        weights, change = signal.weights_and_transform(self.perturbations(members), error, innovation)
        return Carried(self.weights + self.transform @ weights, self.transform @ change)

    def mean(self, members: Floats) -> Floats:
        return members.mean(axis=0, dtype=float) + signal.perturbations(members.astype(float)) @ self.weights

    def perturbations(self, members: Floats) -> Floats:
        return signal.perturbations(members.astype(float)) @ self.transform


class Tracks(NamedTuple):
    sites: Integers
    """(aircraft, turn)."""
    gains: Floats
    """Each one's signal variance, given those before it."""


class Survey:
    """What observations of this error `variance`, from `time` on, are worth to a region at `verification`.

    `weights` average over the region. What is `carried` has been observed already.
    """

    def __init__(
        self, forecast: Forecast, carried: Carried, time: int, verification: int, weights: Floats, variance: float
    ) -> None:
        self.forecast, self.carried, self.weights, self.variance = forecast, carried, weights, variance
        self.time, self.verification = time, verification

    def perturbations(self, time: int) -> Floats:
        """(point, member)."""
        return self.carried.perturbations(self.forecast(time))

    def variance_at(self, time: int) -> Floats:
        return np.sum(self.perturbations(time) ** 2, axis=1)

    @lazy
    def targeted(self) -> Floats:
        return self.perturbations(self.time)

    @lazy
    def matrix(self) -> Floats:
        """G."""
        inside = np.flatnonzero(self.weights)
        verified = self.carried.perturbations(self.forecast(self.verification)[:, inside])
        return signal.verification_matrix(verified, self.weights[inside])

    @property
    def region_variance(self) -> float:
        return float(np.trace(self.matrix))

    def map(self) -> Floats:
        """The signal variance in the region of one observation at each point."""
        return signal.signal_map(self.targeted, self.matrix, self.variance)

    def serial_picks(self, count: int) -> signal.Picks:
        return signal.serial_picks(self.targeted, self.matrix, self.variance, count)

    def best_pair(self) -> search.Pair:
        return search.best_pair(self.targeted, self.matrix, self.variance)

    def best_tracks(self, tracks: Integers, times: Integers, aircraft: int) -> Tracks:
        """Serial choices among the tracks (track, turn), whose turns are at these times."""
        survey, chosen, gains = self, [], []
        for _ in range(aircraft):
            by_time = {time: survey.perturbations(time) for time in set(times.tolist())}
            values = search.track_values([by_time[time] for time in times], survey.matrix, self.variance, tracks)
            chosen.append(tracks[np.argmax(values)])
            gains.append(max(0, values.max()))
            survey = survey.after(Sample(times, chosen[-1]))
        return Tracks(np.array(chosen), np.array(gains))

    def observed(self, sample: Sample) -> Floats:
        """H Z: (observation, member)."""
        return self.carried.perturbations(sample.of(self.forecast))

    def change_by(self, sample: Sample) -> Floats:
        return signal.weights_and_transform(self.observed(sample), self.variance)[1]

    def value(self, sample: Sample) -> float:
        """The signal variance in the region of all these observations together."""
        return max(0.0, signal.drop_in_variance(self.matrix, self.change_by(sample)))

    def signal(self, sample: Sample, time: int) -> Floats:
        """Their signal variance at each point, at any time."""
        return signal.signal_field(self.perturbations(time), self.change_by(sample))

    def after(self, sample: Sample) -> "Survey":
        """What is left to gain once these are observed too."""
        if not len(sample.sites):
            return self
        carried = self.carried.after(sample.of(self.forecast), self.variance)
        return Survey(self.forecast, carried, self.time, self.verification, self.weights, self.variance)
