"""An experiment as a class watches it: stage by stage, with the recent past at hand."""

from typing import Literal, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.experiment.diagnosis import WINDOW, Diagnosis, diagnose
from assimilab.engine.experiment.experiment import Checkpoint, Experiment
from assimilab.engine.experiment.history import History
from assimilab.engine.experiment.plan import Cycles
from assimilab.engine.experiment.scores import rank_counts, time_means
from assimilab.engine.impact.efso import anomalies
from assimilab.engine.settings import Settings

SHOWN = 200
"""The number of cycles whose fields are kept, for the space-time picture."""
AVERAGED = 1000
"""Means and ranks are over at most this many cycles, since the last change of settings."""
_SCORES_KEPT = 20_000


class Moment(NamedTuple):
    """What is on show of the latest cycle."""

    stage: Literal["start", "forecast", "observation", "analysis"]
    ensemble: Floats
    previous_mean: Floats
    """The mean before this stage: the difference is the stage's increment."""
    observation: Floats
    taken: Integers
    """The observations assimilated so far, in order."""
    used: int


class LiveCycle:
    """The latest cycle is always complete; `step` and `trickle` only choose how much of it is revealed."""

    def __init__(self, settings: Settings) -> None:
        self.experiment = Experiment(settings, history=_SCORES_KEPT)
        self._forget()

    @property
    def cycle(self) -> int:
        return self.experiment.cycle

    def advance(self, cycles: int) -> None:
        """One or more whole cycles."""
        self._revealed, self._before_latest = None, None
        self._run(cycles - 1)
        self._before_latest = self.experiment.checkpoint()
        self._run(1)

    def step(self) -> None:
        """From an analysis to the next forecast, or from a forecast to its analysis."""
        if self._revealed is None:
            self.advance(1)
            self._revealed = 0
        else:
            self._revealed = None

    def trickle(self) -> None:
        """As `step`, but by way of each observation in turn."""
        if self._revealed is not None and self._revealed < len(self._order()):
            self._revealed += 1
        else:
            self.step()

    def change(self, settings: Settings) -> None:
        """The latest cycle is done again with these settings, so that their effect shows even when paused."""
        experiment, cycle = self.experiment, self.cycle
        if cycle == 0 or settings.restarts(experiment.settings):
            experiment.change(settings)
            self._forget()
            if cycle:
                self.advance(min(cycle, SHOWN))
            return
        experiment.check(settings)
        if self._before_latest is not None:
            self._fields.drop_last(cycle - self._before_latest.state.cycle)
            experiment.rewind(self._before_latest)
        experiment.change(settings)
        self._latest = None
        self._ranks.clear()
        self._run(1)

    def moment(self) -> Moment:
        latest, plan = self._latest, self.experiment.plan
        if latest is None:
            ensemble, nothing = self.experiment.state.ensemble, np.full(len(plan.network), np.nan)
            return Moment("start", ensemble, ensemble.mean(axis=0), nothing, np.empty(0, dtype=np.int64), 0)
        order, background, values = self._order(), latest.background[0], latest.observation[0]
        if self._revealed is None:
            return Moment("analysis", latest.analysis[0], background.mean(axis=0), values, order, len(order))
        taken = order[: self._revealed]
        if not len(taken):
            return Moment("forecast", background, background.mean(axis=0), values, taken, len(order))
        before, after = (plan.reanalyse(latest, part, finished=False) for part in (taken[:-1], taken))
        return Moment("observation", after, before.mean(axis=0), values, taken, len(order))

    def fields(self) -> dict[str, Floats]:
        """The analysis's `error` and `spread`, and the `truth`, as (cycle, site); empty at the start."""
        return self._fields.latest()

    def ranks(self) -> Floats:
        """How often the truth had each rank among the background's members, as shares."""
        counts = (
            self._ranks.latest()["counts"].sum(axis=0)
            if len(self._ranks)
            else np.zeros(self.experiment.settings.members + 1)
        )
        return counts / max(1, counts.sum())

    def means(self) -> dict[str, float]:
        return time_means(self.experiment.scores(len(self._ranks)))

    def inflation(self) -> Floats:
        """The multiplicative factor at each site."""
        return self.experiment.plan.applied_factor(self.experiment.state.prior_factor)

    def covariances(self, site: int) -> tuple[Floats, Floats]:
        """The background's sample covariance of one site with all, and what the filter uses in its place."""
        plan = self.experiment.plan
        departures = anomalies(self.experiment.state.ensemble if self._latest is None else self._latest.background[0])
        sample = departures[:, site] @ departures / (len(departures) - 1)
        if plan.filter.fixed_covariance:
            return sample, plan.fixed_covariance(np.array(site), np.arange(len(sample)))
        return sample, sample * self.taper(site)

    def taper(self, site: int) -> Floats:
        plan = self.experiment.plan
        return plan.taper(plan.geometry.distances(plan.geometry.positions[[site]])[0])

    def diagnosis(self) -> Diagnosis | None:
        return diagnose(self.experiment.plan, self.experiment.state, self.experiment.scores(WINDOW))

    def _forget(self) -> None:
        self._fields, self._ranks = History(SHOWN), History(AVERAGED)
        self._latest: Cycles | None = None
        self._before_latest: Checkpoint | None = None
        self._revealed: int | None = None

    def _order(self) -> Integers:
        order = np.empty(0, dtype=np.int64) if self._latest is None else self._latest.order[0]
        return order[order >= 0]

    def _run(self, cycles: int) -> None:
        for stretch in self.experiment.stretches(cycles, ensembles=True):
            shown = stretch[-SHOWN:]
            error, spread = shown.analysis.mean(axis=1) - shown.truth, shown.analysis.std(axis=1, ddof=1)
            self._fields.extend({"truth": shown.truth, "error": error, "spread": spread})
            self._ranks.extend({"counts": rank_counts(stretch.background, stretch.truth)})
            self._latest = stretch[-1:]
