"""One twin experiment: a truth, its observations, and a filter that tries to follow it."""

import copy
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.errors import BlowUpError, InputError
from assimilab.engine.experiment.diagnosis import WINDOW, Diagnosis, blow_up_cause, diagnose
from assimilab.engine.experiment.history import History
from assimilab.engine.experiment.loop import CLIPS
from assimilab.engine.experiment.plan import Cycles, Plan, State
from assimilab.engine.experiment.record import to_dataset
from assimilab.engine.experiment.scores import SCORES
from assimilab.engine.filters.inflation import first_prior_factor
from assimilab.engine.interruption import heed_cancel
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import whole_number

if TYPE_CHECKING:
    import xarray as xr

    from assimilab.engine.envelopes.table import Envelopes

MAX_HISTORY_BYTES = 2 * 2**30
MAX_CHANGES = 10_000
_DEFAULT_HISTORY, _DEFAULT_HISTORY_BYTES = 100_000, 2**28
_VALUES_AT_ONCE = 2**18
_SECONDS_AT_ONCE = 0.1  # A kernel cannot be interrupted, so Ctrl-C and Cancel wait for it.


class Change(NamedTuple):
    """Settings that took these values after this cycle."""

    cycle: int
    values: dict[str, Any]


class Checkpoint(NamedTuple):
    state: State
    plan: Plan
    changes: tuple[Change, ...]
    first_settings: Settings


class Experiment:
    """A steppable experiment. Its numbers depend on its settings, not on how the cycles are asked for.

    It remembers the scores of the last `history` cycles (100,000 unless told), and with `ensembles` also
    their truth, observations, backgrounds and analyses. `envelopes` are for a `localization.taper` that needs them.
    """

    plan: Plan
    state: State
    first_settings: Settings
    changes: tuple[Change, ...]
    _scores: History
    _ensembles: History
    _pace: int

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        history: int | None = None,
        ensembles: bool = False,
        branch: str = "",
        group: int = 0,
        envelopes: "Envelopes | None" = None,
    ) -> None:
        self._asked_history, self._keeps_ensembles = history, ensembles
        self._branch, self._group, self._envelopes = branch, group, envelopes
        self._start(self.check(Settings.of(settings)))

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def cycle(self) -> int:
        """The number of cycles completed."""
        return self.state.cycle

    @property
    def truth(self) -> Floats:
        """The true state now: (site)."""
        return self.state.truth.copy()

    @property
    def ensemble(self) -> Floats:
        """The latest analysis: (member, site)."""
        return self.state.ensemble.copy()

    @property
    def clips(self) -> int:
        """How many values the analyses so far have put past the model's bounds, to be clipped."""
        return int(self.state.tallies[CLIPS])

    def step(self) -> Self:
        """One forecast and one analysis."""
        return self.advance(1)

    def advance(self, cycles: int) -> Self:
        """Run this many cycles. Raises BlowUpError, and stays at the last finite state, on overflow."""
        for _ in self.stretches(cycles):
            pass
        return self

    def stretches(self, cycles: int, *, ensembles: bool = False) -> Iterator[Cycles]:
        """Run this many cycles, yielding them in stretches that each take a moment and little memory."""
        end = self.cycle + whole_number("cycles", cycles, least=0)
        keep = ensembles or self._keeps_ensembles
        while self.cycle < end:
            count = min(end - self.cycle, self._pace, self._most_at_once(keep))
            heed_cancel(count)
            started = time.perf_counter()
            self.state, stretch = self.plan.run(self.state, count, keep)
            if count == self._pace and time.perf_counter() - started < _SECONDS_AT_ONCE:
                self._pace *= 2
            self._scores.extend({"cycle": stretch.cycle, "scores": stretch.scores})
            if self._keeps_ensembles:
                self._ensembles.extend(stretch.arrays())
            if len(stretch):
                yield stretch
            if len(stretch) < count:
                raise BlowUpError(blow_up_cause(self.plan, self.state))

    def collect(self, cycles: int) -> Cycles:
        """Run one or more cycles, and return them whole, with their ensembles."""
        history_capacity(self.plan, whole_number("cycles", cycles, least=1), ensembles=True)
        parts = [stretch.arrays() for stretch in self.stretches(cycles, ensembles=True)]
        return Cycles(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Go on with other settings. A new seed, model size or initial spread starts again from cycle 0."""
        old, settings = self.plan, self.settings.replace(changes)
        plan, values = self.check(settings), settings.changes_from(old.settings)
        if self.cycle == 0 or settings.restarts(old.settings):
            self._start(plan)
            return self
        self.plan, self._pace = plan, _first_pace(plan)
        if _factor_settings(settings) != _factor_settings(old.settings):
            self.state = replace(self.state, prior_factor=self._first_factor(plan))
        if "members" in values:
            self.state = replace(self.state, ensemble=self._resized(settings.members))
        if values and settings.gain.rank_correction:  # Its sums were those of another filter.
            self.state = replace(self.state, tallies=self.state.tallies * (np.arange(len(self.state.tallies)) == CLIPS))
        if _shapes(plan) != _shapes(old):
            self._ensembles = History(self._capacity(plan))
        if values:
            self.changes = (*self.changes[1 - MAX_CHANGES :], Change(self.cycle, values))
        return self

    def check(self, settings: Settings) -> Plan:
        """The plan for these settings; InputError if they pass a limit of size."""
        plan = Plan(settings, self._branch, self._group, self._envelopes)
        self._capacity(plan)
        return plan

    def reset(self) -> Self:
        """Back to cycle 0, with the present settings."""
        self._start(self.plan)
        return self

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.state, self.plan, self.changes, self.first_settings)

    def rewind(self, checkpoint: Checkpoint) -> None:
        """Return to a checkpoint, and forget the cycles and changes that did not lead up to it."""
        since = self.cycle - checkpoint.state.cycle
        led_up = tuple(change for change in self.changes if change.cycle < checkpoint.state.cycle)
        then = tuple(change for change in checkpoint.changes if change.cycle < checkpoint.state.cycle)
        if since < 0 or self.first_settings != checkpoint.first_settings or led_up != then:
            since = max(len(self._scores), len(self._ensembles))
        self._scores.drop_last(since)
        self._ensembles.drop_last(since)
        if not len(self._ensembles) or _shapes(self.plan) != _shapes(checkpoint.plan):
            self._ensembles = History(self._capacity(checkpoint.plan))
        self.state, self.plan, self.changes, self.first_settings = checkpoint
        self._pace = _first_pace(self.plan)

    def fork(self) -> "Experiment":
        """A twin that goes its own way from here, on the same truth and observations."""
        twin = copy.copy(self)
        twin._scores, twin._ensembles = self._scores.copy(), self._ensembles.copy()
        return twin

    def scores(self, last: int | None = None) -> dict[str, np.ndarray]:
        """`cycle` and each score, for the cycles remembered or the `last` few of them."""
        kept = self._scores.latest(last) or {"cycle": np.empty(0, int), "scores": np.empty((0, len(SCORES)))}
        return {"cycle": kept["cycle"], **dict(zip(SCORES, kept["scores"].T, strict=True))}

    def diagnosis(self) -> Diagnosis | None:
        """What ails the filter lately, if anything."""
        return diagnose(self.plan, self.state, self.scores(WINDOW))

    def to_dataset(self) -> "xr.Dataset":
        """The cycles remembered, with the settings and their changes."""
        ensembles = Cycles(**self._ensembles.latest()) if len(self._ensembles) else None
        # Earlier cycles are padded to the present shapes, so after a rise in members fewer of them fit.
        scores = self.scores(None if ensembles is None else self._ensembles.capacity)
        return to_dataset(scores, ensembles, self.plan, self.first_settings, self.changes)

    def _start(self, plan: Plan) -> None:
        truth = plan.true_model.spun_up_state(plan.nature.generator("truth"))
        chosen, generator = plan.settings, plan.chance.generator("first members")
        members = plan.model.first_members(truth, generator, chosen.members, chosen.initial_spread)
        self.state = State(0, truth, members, self._first_factor(plan))
        self.plan, self.first_settings, self._pace = plan, plan.settings, _first_pace(plan)
        self.changes = ()
        self._scores, self._ensembles = History(self._capacity(plan)), History(self._capacity(plan))

    @staticmethod
    def _first_factor(plan: Plan) -> Floats:
        return np.full(plan.geometry.size, float(first_prior_factor(plan.settings)))

    def _resized(self, members: int) -> Floats:
        """Drop members, or add white noise of the ensemble's spread at each site. The mean is kept."""
        old = self.state.ensemble
        mean = old.mean(axis=0)
        shape = (max(0, members - len(old)), len(mean))
        noise = self.plan.chance.generator("added members", self.cycle).standard_normal(shape)
        new = np.concatenate([old[:members], mean + old.std(axis=0, ddof=1) * noise])
        new = new - new.mean(axis=0) + mean
        low, high, count = self.plan.model.bounds
        new[:, :count] = np.clip(new[:, :count], low, high)
        return new

    def _most_at_once(self, keep: bool) -> int:
        """Few enough cycles to stay in the cache; on a large grid, enough to pay for the loop's scratch."""
        plan, members, points = self.plan, self.settings.members, self.plan.geometry.size
        if plan.model.is_forced:
            return 1
        by_member = keep or plan.filter.perturbs_observations or plan.inflation.additive > 0
        values = points * (2 * members + 4 if by_member else 4) + plan.settings.filter.rotate * members**2
        return max(1, _VALUES_AT_ONCE // values, min(16, 8 * members * points // values))

    def _capacity(self, plan: Plan) -> int:
        return history_capacity(plan, self._asked_history, self._keeps_ensembles)


def history_capacity(plan: Plan, asked: int | None, ensembles: bool) -> int:
    """How many cycles to remember; InputError if those asked for would take too much memory."""
    values = 1 + len(SCORES)
    if ensembles:
        values += values + plan.geometry.size * (2 * plan.settings.members + 2)
        values += len(plan.network) * (2 + plan.settings.looks_ahead + (plan.settings.pqc.share > 0))
    if asked is None:
        return max(1, min(_DEFAULT_HISTORY, _DEFAULT_HISTORY_BYTES // (8 * values)))
    cycles, most = whole_number("history", asked, least=1), MAX_HISTORY_BYTES // (8 * values)
    if cycles > most:
        raise InputError(
            f"Keeping {cycles:,} cycles{' with their ensembles' * ensembles} would pass the limit of "
            f"{MAX_HISTORY_BYTES / 2**30:g} GiB; with these settings cycles can be at most {most:,}."
        )
    return cycles


def _shapes(plan: Plan) -> tuple[int, bytes, bool, bool]:
    """What must stay the same for ensembles and observations to go on being stacked."""
    chosen = plan.settings
    return chosen.members, plan.network.sites.tobytes(), chosen.looks_ahead, chosen.pqc.share > 0


def _first_pace(plan: Plan) -> int:
    """Cycles that any filter does in a moment. The pace then doubles for as long as they are quick."""
    chosen, points = plan.settings, plan.geometry.size
    within = plan.geometry.most_within(plan.taper.reach)
    work = points * chosen.members * (chosen.members + within + 20 * chosen.steps_per_cycle)
    return max(1, 2**26 // (work * (1 + plan.trial_count + plan.cycles_ahead)))


def _factor_settings(settings: Settings) -> tuple[str, float, float]:
    return settings.inflation.kind, settings.inflation.factor, settings.inflation.floor
