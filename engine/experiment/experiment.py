"""One twin experiment: a truth, its observations, and a filter that tries to follow it."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.errors import BlowUpError, InputError
from assimilab.engine.experiment.diagnosis import blow_up_cause
from assimilab.engine.experiment.history import History
from assimilab.engine.experiment.plan import Cycles, Plan, State
from assimilab.engine.experiment.record import to_dataset
from assimilab.engine.experiment.scores import SCORES
from assimilab.engine.filters.inflation import first_prior_factor
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import quoted, usage

if TYPE_CHECKING:
    import xarray as xr

MAX_HISTORY_BYTES = 2 * 2**30
MAX_CHANGES = 10_000
_DEFAULT_HISTORY, _DEFAULT_HISTORY_BYTES = 100_000, 2**28
_VALUES_AT_ONCE = 2**19
_SECONDS_AT_ONCE = 0.05  # A kernel cannot be interrupted, so Ctrl-C and Cancel wait for it.


class Change(NamedTuple):
    """Settings that took these values after this cycle."""

    cycle: int
    values: dict[str, Any]


class Experiment:
    """A steppable experiment. Its numbers depend on its settings, not on how the cycles are asked for.

    It remembers the scores of the last `history` cycles (100,000 unless told), and with `ensembles` also
    their truth, observations, backgrounds and analyses.
    """

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        history: int | None = None,
        ensembles: bool = False,
        branch: str = "",
        group: int = 0,
    ) -> None:
        self._asked_history, self._keeps_ensembles = history, ensembles
        self._branch, self._group = branch, group
        self._start(self._plan_for(settings if isinstance(settings, Settings) else Settings(settings)))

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
            count = min(end - self.cycle, self._pace, max(1, _VALUES_AT_ONCE // self._values_per_cycle(keep)))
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

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Go on with other settings. A new seed, model size or initial spread starts again from cycle 0."""
        return self.adopt(changes if isinstance(changes, Settings) else self.settings.replace(changes))

    def adopt(self, settings: Settings) -> Self:
        """`change`, given the whole new settings."""
        plan, old = self._plan_for(settings), self.plan
        keys = [key for key in settings.differences(old.settings) if key in Settings.declared()]
        if self.cycle == 0 or any(usage(Settings.declared()[key]).restarts for key in keys):
            self._start(plan)
            return self
        self.plan, self._pace = plan, 1
        if {"inflation.kind", "inflation.factor", "inflation.floor"} & set(keys):
            self.state = replace(self.state, prior_factor=self._first_factor(plan))
        if "members" in keys:
            self.state = replace(self.state, ensemble=self._resized(settings.members))
        if "members" in keys or not np.array_equal(plan.network.sites, old.network.sites):
            self._ensembles = History(self._capacity(plan))
        values = {key: settings[key] for key in keys if key in settings}
        if values:
            self.changes.append(Change(self.cycle, values))
        return self

    def reset(self) -> Self:
        """Back to cycle 0, with the present settings."""
        self._start(self.plan)
        return self

    def rewind(self, state: State) -> None:
        """Return to an earlier `state`, taken since the last change of settings, and forget what followed."""
        for history in (self._scores, self._ensembles):
            history.drop_last(self.cycle - state.cycle)
        self.state = state

    def scores(self, last: int | None = None) -> dict[str, np.ndarray]:
        """`cycle` and each score, for the cycles remembered or the `last` few of them."""
        kept = self._scores.latest(last) or {"cycle": np.empty(0, int), "scores": np.empty((0, len(SCORES)))}
        return {"cycle": kept["cycle"], **dict(zip(SCORES, kept["scores"].T, strict=True))}

    def to_dataset(self) -> "xr.Dataset":
        """The cycles remembered, with the settings and their changes."""
        ensembles = Cycles(**self._ensembles.latest()) if len(self._ensembles) else None
        return to_dataset(self.scores(), ensembles, self.plan, self.first_settings, self.changes)

    def _plan_for(self, settings: Settings) -> Plan:
        plan = Plan(settings, self._branch, self._group)
        self._capacity(plan)
        return plan

    def _start(self, plan: Plan) -> None:
        truth = plan.true_model.spun_up_state(plan.nature.generator("truth"))
        noise = plan.chance.generator("first members").standard_normal((plan.settings.members, len(truth)))
        self.state = State(0, truth, truth + plan.settings.initial_spread * noise, self._first_factor(plan))
        self.plan, self.first_settings, self._pace = plan, plan.settings, 1
        self.changes: deque[Change] = deque(maxlen=MAX_CHANGES)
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
        return new - new.mean(axis=0) + mean

    def _values_per_cycle(self, keep: bool) -> int:
        plan, members = self.plan, self.settings.members
        by_member = keep or plan.filter.perturbs_observations or plan.inflation.additive > 0
        return plan.geometry.size * (2 * members + 4 if by_member else 4) + plan.settings.filter.rotate * members**2

    def _capacity(self, plan: Plan) -> int:
        values = 1 + len(SCORES)
        if self._keeps_ensembles:
            values += values + plan.geometry.size * (2 * plan.settings.members + 2) + 2 * len(plan.network)
        if self._asked_history is None:
            return max(1, min(_DEFAULT_HISTORY, _DEFAULT_HISTORY_BYTES // (8 * values)))
        cycles, most = whole_number("history", self._asked_history, least=1), MAX_HISTORY_BYTES // (8 * values)
        if cycles > most:
            raise InputError(
                f"Keeping {cycles:,} cycles{' with their ensembles' * self._keeps_ensembles} would pass the limit "
                f"of {MAX_HISTORY_BYTES / 2**30:g} GiB; with these settings cycles can be at most {most:,}."
            )
        return cycles


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {quoted(value)}.")
    return int(value)
