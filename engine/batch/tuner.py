"""Tuning on a fixed budget of runs, in rounds that close in on the least error.

The least error lies at the edge of losing the truth, where a few seeds can be lucky. So every round has new seeds,
and a candidate is judged by its neighbours' runs as well as by its own. One that has kept the truth so far, but lies
beside others that lost it, then gives way to one that is a little further from the edge.

The tuner runs nothing itself. It says which runs it wants, and what it wants next follows from their results alone.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from assimilab.engine.batch.ranges import Range
from assimilab.engine.batch.trial import Trial
from assimilab.engine.core.types import Floats

Candidate = tuple[float, ...]
"""A value from each range."""

_CLOSING_ROUNDS = 5
_WORST = 10.0  # The most that a run's excess error counts for; a blow-up counts as this.
_LOST = 1.0  # The least that it counts for, if the run lost a truth that another kept.
_HARD_SEED = 1.25  # A seed on which all did this much worse than is usual has beaten them all.
_GOOD, _FEWEST_GOOD = 0.08, 4  # The good runs are those within this share of the best, and at least so many.
_REACH = 0.3  # How far a run speaks for its neighbours, as a share of the good runs' spread.
_SCATTER = 1.3  # How widely new candidates are drawn, likewise.
_WARNING_REACH = 0.5  # How far a lost run warns them, likewise. It grows with the ranges, which thin the runs out.
_APART = 0.4  # The least distance between finalists, as a share of the good runs' spread.
_FINEST = 0.002  # The least spread, as a share of a range.


class Round(NamedTuple):
    """Each of so many candidates runs on each of these seeds, which are counted from the first tuning seed."""

    candidates: int
    seeds: range


def schedule(budget: int) -> list[Round]:
    """The rounds that spend this many runs: a survey of the whole range, some that close in, and two finals."""
    closing, first_final = max(2, budget // 10), max(1, budget // 50)
    shapes = [(closing, 1)] * _CLOSING_ROUNDS + [
        (min(6, closing), first_final),
        (min(3, closing), max(1, budget // 25)),
    ]
    shapes.insert(0, (budget - sum(candidates * seeds for candidates, seeds in shapes), 1))
    ends = np.cumsum([seeds for _, seeds in shapes]).tolist()
    return [Round(count, range(end - seeds, end)) for (count, seeds), end in zip(shapes, ends, strict=True)]


class Tuner:
    """The search of some ranges. `wanted` holds the runs of the present round, and is empty once it has ended."""

    def __init__(self, ranges: Sequence[Range], budget: int) -> None:
        self.ranges, self._rounds = tuple(ranges), schedule(budget) if ranges else []
        self.best: Candidate | None = None if ranges else ()
        """The leader so far, and in the end the outcome."""
        self.idle: set[str] = set()
        """The keys that were found to make no difference, as a taper does to a function that ignores it."""
        self.spent = 0
        """The runs of the finished rounds. Candidates that coincide, as whole numbers may, count but run only once."""
        self._trials: dict[tuple[Candidate, int], Trial] = {}
        self._round = self._drawn = 0
        self._entered: list[Candidate] = []
        self._probes: dict[str, Candidate] = {}
        if ranges:
            # Stretched a little, so that some fall on the very ends.
            self._entered = self._candidates(1.1 * self._evenly(self._rounds[0].candidates) - 0.05)

    @property
    def wanted(self) -> list[tuple[Candidate, int]]:
        """Each candidate of this round, with each of its seeds."""
        return [(each, seed) for each in self._entered for seed in self._rounds[self._round].seeds]

    def tell(self, trials: Mapping[tuple[Candidate, int], Trial]) -> None:
        """Take the trials of all that is `wanted`, and plan the next round."""
        finished = self._rounds[self._round]
        self._trials |= {run: trials[run] for run in self.wanted}
        self._note_idle(finished.seeds[0])
        places, excess = self._places([each for each, _ in self._trials]), self._excess()
        spread = self._spread(places, excess)
        tried = list(dict.fromkeys(each for each, _ in self._trials))
        ranked = self._ranked(self._entered if self._round > _CLOSING_ROUNDS else tried, places, excess, spread)
        self.best, self._round = ranked[0], self._round + 1
        self.spent += finished.candidates * len(finished.seeds)
        if self._round == len(self._rounds):
            self._entered = []
        elif self._round > _CLOSING_ROUNDS:
            self._entered = self._apart(ranked, spread, self._rounds[self._round].candidates)
        else:
            self._entered = self._around(ranked, spread, self._rounds[self._round].candidates)

    def _ranked(self, candidates: list[Candidate], places: Floats, excess: Floats, spread: Floats) -> list[Candidate]:
        """The best first, by the excess error of the runs near each, and by the share of those that were lost."""
        from scipy.spatial.distance import cdist

        distances = cdist(self._places(candidates) / spread, places / spread, "sqeuclidean")
        active = max(1, len(self.ranges) - len(self.idle))
        risk = _local_mean(excess >= _LOST, distances / (active * _WARNING_REACH**2))
        costs = _local_mean(excess, distances / _REACH**2) + risk
        return [candidates[index] for index in np.argsort(costs, kind="stable")]

    def _excess(self) -> Floats:
        """Each run's error over the least on its seed, less 1. So easy and hard truths count alike."""
        seeds = np.array([seed for _, seed in self._trials])
        statuses = np.array([trial.status for trial in self._trials.values()])
        errors = np.array([trial.means[0] for trial in self._trials.values()])
        errors = np.maximum(np.nan_to_num(errors, nan=1e100), 1e-100)
        least = np.array([errors[seeds == seed].min() for seed in range(seeds.max() + 1)])
        excess = errors / np.minimum(least, _HARD_SEED * np.median(least))[seeds] - 1
        return np.clip(excess, np.where(statuses > statuses.min(), _LOST, 0), _WORST)

    def _spread(self, places: Floats, excess: Floats) -> Floats:
        """How far the good runs extend along each range. It sets the scale of the search, however wide the ranges."""
        good = excess <= max(_GOOD, np.sort(excess)[:_FEWEST_GOOD].max())
        lately = np.array([min(seed, _CLOSING_ROUNDS) + 1.0 for _, seed in self._trials])[good] ** 2
        centre = np.average(places[good], axis=0, weights=lately)
        found = np.sqrt(np.average((places[good] - centre) ** 2, axis=0, weights=lately))
        return np.maximum(found, _FINEST)

    def _around(self, ranked: list[Candidate], spread: Floats, count: int) -> list[Candidate]:
        """The leaders again, and new candidates scattered about the best."""
        from scipy.special import ndtri

        kept, centre = ranked[: max(1, count // 5)], self._places(ranked[:1])[0]
        if self._round == 1:
            far = {
                each.key: (*kept[0][:axis], each.value(float(centre[axis] < 0.5)), *kept[0][axis + 1 :])
                for axis, each in enumerate(self.ranges)
            }
            self._probes = dict(list(far.items())[: count - len(kept)])
            kept += self._probes.values()
        # A whole number's neighbours stay within reach, however sure the search is of it.
        steps = [each.is_whole * 0.5 / max(1, each.knots[-1] - each.knots[0]) for each in self.ranges]
        scatter = np.maximum(_SCATTER * spread, steps) * [each.key not in self.idle for each in self.ranges]
        drawn = self._candidates(centre + scatter * ndtri(self._evenly(count - len(kept))))
        return list(dict.fromkeys(kept + drawn))

    def _apart(self, ranked: list[Candidate], spread: Floats, count: int) -> list[Candidate]:
        """The best candidates that are not nearly the same, so that one bad seed does not sink them all."""
        places, chosen = self._places(ranked) / spread, [0]
        for index, place in enumerate(places):
            if len(chosen) < count and np.linalg.norm(places[chosen] - place, axis=1).min() >= _APART:
                chosen.append(index)
        return list(dict.fromkeys([*(ranked[index] for index in chosen), *ranked]))[:count]

    def _note_idle(self, seed: int) -> None:
        """A probe is the leader, but with one value at the far end of its range."""
        for key, probe in self._probes.items():
            if (
                probe != self.best
                and self._trials[probe, seed].means[0] == self._trials[self._entered[0], seed].means[0]
            ):
                self.idle.add(key)
        self._probes = {}

    def _evenly(self, count: int) -> Floats:
        """The next points of Halton's sequence, which fills the unit cube evenly and draws no random number."""
        from scipy.stats.qmc import Halton

        self._drawn += count
        return Halton(len(self.ranges), scramble=False).random(1 + self._drawn)[1 + self._drawn - count :]

    def _candidates(self, places: Floats) -> list[Candidate]:
        rows = np.clip(places, 0, 1).tolist()
        return list(dict.fromkeys(tuple(map(Range.value, self.ranges, row)) for row in rows))

    def _places(self, candidates: Sequence[Candidate]) -> Floats:
        """(candidate, range), from 0 to 1. All lie together along a range that makes no difference."""
        found = np.array([list(map(Range.position, self.ranges, each)) for each in candidates])
        return np.where([each.key in self.idle for each in self.ranges], 0.5, found)


def _local_mean(values: np.ndarray, squared_distances: Floats) -> Floats:
    """For each candidate, the mean over all runs with Gaussian weights. The distances are (candidate, run)."""
    weights = np.exp(-0.5 * squared_distances)
    return (weights * values).sum(axis=1) / weights.sum(axis=1)
