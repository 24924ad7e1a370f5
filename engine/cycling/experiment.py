"""One twin experiment: a truth, its observations, and a filter that tries to follow it."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.diagnosis import WINDOW, Diagnosis, diagnose
from assimilab.engine.cycling.envelopes.source import envelopes_for
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.cycling.hindsight import Hindsight, smoothed_cycles
from assimilab.engine.cycling.history import History
from assimilab.engine.cycling.record import to_dataset
from assimilab.engine.cycling.runner import Runner, first_factor, first_pace, history_capacity
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles, State
from assimilab.engine.diagnostics.scores import OF_A_VARIABLE, SCORES
from assimilab.engine.models.dynamics import within

if TYPE_CHECKING:
    import xarray as xr


MAX_CHANGES = 10_000
_SHAPED_BY_THE_FILTER = ("memory", "plain_memory", "notes", "weights", "smoothed", "smoothed_truth", "trail")
_OF_A_WINDOW = ("filter.kind", "members", "model.", "observations.interval", "observations.sites", "window.")


class Change(NamedTuple):
    """Settings that took these values after this cycle."""

    cycle: int
    values: dict[str, Any]


class Checkpoint(NamedTuple):
    state: State
    setup: Setup
    changes: tuple[Change, ...]
    first_settings: Settings


class Experiment(Runner):
    """A steppable experiment. Its numbers depend on its settings, not on how the cycles are asked for.

    It remembers the scores of the last `history` cycles (100,000 unless told), and with `ensembles` also
    their truth, observations, backgrounds and analyses. `envelopes` are for a `localization.taper` that needs them.
    An RTS smoother goes back over a `history` that is given; otherwise, or without `whole_smoothing`, over as many
    cycles as fit into 64 MiB.
    """

    first_settings: Settings
    changes: tuple[Change, ...]
    _scores: History
    _ensembles: History
    _hindsight: Hindsight

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        history: int | None = None,
        ensembles: bool = False,
        branch: str = "",
        group: int = 0,
        envelopes: Envelopes | None = None,
        whole_smoothing: bool = True,
    ) -> None:
        self._asked_history, self._keeps_ensembles = history, ensembles
        self._asked_smoothing = history if whole_smoothing else None
        self._branch, self._group, self._envelopes = branch, group, envelopes
        self._start(self.check(Settings.of(settings)))

    @property
    def plan(self) -> Setup:
        """Another name for `setup`."""
        return self.setup

    @property
    def clips(self) -> int:
        """How many values the analyses so far have put past the model's bounds, to be clipped."""
        return self.state.clips

    def stretches(self, cycles: int, *, ensembles: bool = False) -> Iterator[Cycles]:
        """Another name for `chunks`."""
        return self.chunks(cycles, ensembles=ensembles)

    def step(self) -> Self:
        """One forecast and one analysis."""
        return self.advance(1)

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Go on with other settings. A new seed, model size or initial spread starts again from cycle 0."""
        old, settings = self.setup, self.settings.replace(changes)
        setup, values = self.check(settings), settings.changes_from(old.settings)
        if settings.restarts(old.settings) or (self.cycle == 0 and self.state is not self._placed):
            self._start(setup)
            return self
        self.setup, self._pace, state = setup, first_pace(setup), self.state
        if _factor_settings(settings) != _factor_settings(old.settings):
            state = replace(state, prior_factor=first_factor(setup))
        if "members" in values:
            state = replace(state, ensemble=self._resized(settings.members))
        if values:  # What another filter remembered means nothing to this one.
            kept = {key: memory for key, memory in state.plain_memory.items() if key not in values}
            state = replace(state, plain_memory=kept)
        was_placed, self.state = self.state is self._placed, state
        if values and not _remembers_alike(setup, old):
            self._forget_memory()
        self._placed = self.state if was_placed else None
        if _shapes(setup) != _shapes(old):
            self._ensembles = History(self._capacity(setup))
        if values:
            self.changes = (*self.changes[1 - MAX_CHANGES :], Change(self.cycle, values))
        return self

    def check(self, settings: Settings) -> Setup:
        """The set-up for these settings; InputError if they pass a limit of size."""
        setup = setup_of(settings, self._branch, self._group, self._envelopes)
        smoothed_cycles(setup, self._asked_smoothing, self._capacity(setup))
        return setup

    def reset(self) -> Self:
        """Back to cycle 0, with the present settings."""
        self._start(self.setup)
        return self

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.state, self.setup, self.changes, self.first_settings)

    def rewind(self, checkpoint: Checkpoint) -> None:
        """Return to a checkpoint, and forget the cycles and changes that did not lead up to it."""
        since = self.cycle - checkpoint.state.cycle
        led_up = tuple(change for change in self.changes if change.cycle < checkpoint.state.cycle)
        then = tuple(change for change in checkpoint.changes if change.cycle < checkpoint.state.cycle)
        if since < 0 or self.first_settings != checkpoint.first_settings or led_up != then:
            since = max(len(self._scores), len(self._ensembles))
        self._scores.drop_last(since)
        if not len(self._scores):  # Those to come may be of other variables.
            self._scores = History(self._capacity(checkpoint.setup))
        self._ensembles.drop_last(since)
        if not len(self._ensembles) or _shapes(self.setup) != _shapes(checkpoint.setup):
            self._ensembles = History(self._capacity(checkpoint.setup))
        self._hindsight.drop_last(since)
        if not _remembers_alike(checkpoint.setup, self.setup):
            self._hindsight = self._new_hindsight(checkpoint.setup)
        self.state, self.setup, self.changes, self.first_settings = checkpoint
        self._pace = first_pace(self.setup)

    def fork(self) -> "Experiment":
        """A twin that goes its own way from here, on the same truth and observations."""
        twin = copy.copy(self)
        twin._scores, twin._ensembles = self._scores.copy(), self._ensembles.copy()
        twin._hindsight = self._hindsight.copy()
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Experiment":
        return self.fork()

    def scores(self, last: int | None = None) -> dict[str, np.ndarray]:
        """`cycle` and each score, for the cycles remembered or the `last` few of them.

        A smoother adds `smoothed_rmse`, the error of its estimate of each cycle in the light of later ones. A filter
        with weights adds their `effective_size`, and one that iterates adds `iterations` and `unconverged`.
        """
        kept = self._scores.latest(last) or {"cycle": np.empty(0, int), "scores": np.empty((0, len(SCORES)))}
        found = {"cycle": kept["cycle"], **dict(zip(SCORES, kept["scores"].T, strict=True))}
        return found | self._hindsight.scores(self.state, len(kept["cycle"]))

    def variable_scores(self, last: int | None = None) -> dict[str, dict[str, Floats]]:
        """For each of the model's variables, its analysis `rmse` and `spread` in those cycles."""
        variables = self.setup.model.variables
        found = self._by_variable(last) or {variables[0].name: self.scores(last)}
        return {each.name: {name: found[each.name][name] for name in ("rmse", "spread")} for each in variables}

    def estimates(self, last: int | None = None) -> dict[str, dict[str, Floats]]:
        """For each parameter that is estimated, its `mean`, `spread` and `truth` in those cycles.

        The truth is NaN if the truth's model has no such parameter.
        """
        setup, found = self.setup, {}
        for name, own in self._by_variable(last, len(setup.model.variables)).items():
            truth = own["truth"] if name in setup.true_model.parameters else np.full_like(own["truth"], np.nan)
            found[name] = {"mean": own["mean"], "spread": own["spread"], "truth": truth}
        return found

    def diagnosis(self) -> Diagnosis | None:
        """What ails the filter lately, if anything."""
        return diagnose(self.setup, self.state, self.scores(WINDOW))

    def to_dataset(self) -> "xr.Dataset":
        """The cycles remembered, with the settings and their changes."""
        ensembles = Cycles(**self._ensembles.latest()) if len(self._ensembles) else None
        # Earlier cycles are padded to the present shapes, so after a rise in members fewer of them fit.
        last = None if ensembles is None else self._ensembles.capacity
        named = {"variable": self.variable_scores(last), "parameter": self.estimates(last)}
        scores = self.scores(last)
        of_the_method = self._hindsight.ensembles(self.state, len(scores["cycle"])) if ensembles else {}
        return to_dataset(scores, named, ensembles, of_the_method, self.setup, self.first_settings, self.changes)

    def _by_variable(self, last: int | None, first: int | None = None) -> dict[str, dict[str, Floats]]:
        """Of the variables; or from the `first` on, of the parameters. Nothing if the loop scores none apart."""
        model, count = self.setup.model, len(self.setup.by_variable.ends)
        kept = self._scores.latest(last).get("by_variable", np.empty((0, count, len(OF_A_VARIABLE))))
        named = list(zip((*model.variables, *model.estimated), kept.transpose(1, 2, 0), strict=False))
        chosen = named[: len(model.variables)] if first is None else named[first:]
        return {each.name: dict(zip(OF_A_VARIABLE, own, strict=True)) for each, own in chosen}

    def _start(self, setup: Setup) -> None:
        super().__init__(setup)
        self.first_settings, self.changes = setup.settings, ()
        self._scores, self._ensembles = History(self._capacity(setup)), History(self._capacity(setup))
        self._hindsight = self._new_hindsight(setup)

    def _new_hindsight(self, setup: Setup) -> Hindsight:
        capacity = self._capacity(setup)
        return Hindsight(
            setup, capacity, smoothed_cycles(setup, self._asked_smoothing, capacity), self._keeps_ensembles
        )

    def _forget_memory(self) -> None:
        super()._forget_memory()
        self._hindsight = self._new_hindsight(self.setup)

    def _note(self, chunk: Cycles) -> None:
        self._scores.extend({"cycle": chunk.cycle, "scores": chunk.scores, "by_variable": chunk.by_variable})
        self._hindsight.note(chunk)
        if self._keeps_ensembles:
            self._ensembles.extend(chunk.arrays() | dict.fromkeys(_SHAPED_BY_THE_FILTER, np.empty((len(chunk), 0))))

    def _resized(self, members: int) -> Floats:
        """Drop members, or add white noise of the ensemble's spread at each site. The mean is kept."""
        old = self.state.ensemble
        mean = old.mean(axis=0)
        shape = (max(0, members - len(old)), len(mean))
        noise = self.setup.ensemble_streams.generator("added members", self.cycle).standard_normal(shape)
        new = np.concatenate([old[:members], mean + old.std(axis=0, ddof=1) * noise])
        return within(new - new.mean(axis=0) + mean, self.setup.model.bounds)

    def _capacity(self, setup: Setup) -> int:
        return history_capacity(setup, self._asked_history, self._keeps_ensembles)


def setup_of(settings: Settings, branch: str = "", group: int = 0, envelopes: Envelopes | None = None) -> Setup:
    """One that finds or trains its envelopes, if its taper is one and none is given."""
    return Setup(settings, branch, group, envelopes, find_envelopes=partial(envelopes_for, leads=(0,)))


def _shapes(setup: Setup) -> tuple[int, bytes, bool, bool]:
    """What must stay the same for ensembles and observations to go on being stacked."""
    chosen = setup.settings
    return chosen.members, setup.network.sites.tobytes(), chosen.looks_ahead, chosen.pqc.share > 0


def _remembers_alike(setup: Setup, other: Setup) -> bool:
    """Whether what a filter has kept under one set-up, such as its weights or its window, holds under the other."""
    changed = setup.settings.changes_from(other.settings)
    is_other = any(setup.filter.method is None or key.startswith(_OF_A_WINDOW) for key in changed)
    return not is_other and setup.memory_size == other.memory_size and _shapes(setup) == _shapes(other)


def _factor_settings(settings: Settings) -> tuple[str, float, float]:
    return settings.inflation.kind, settings.inflation.factor, settings.inflation.floor
