"""An experiment as a class watches it: stage by stage, with the recent past at hand."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.patches import Patches
from assimilab.engine.core.types import Flags, Floats, Integers
from assimilab.engine.cycling.checkup import Logbook
from assimilab.engine.cycling.chunk import part_way, run_chunk
from assimilab.engine.cycling.diagnosis import WINDOW, Diagnosis, Recovery, has_known_fault
from assimilab.engine.cycling.experiment import Checkpoint, Experiment
from assimilab.engine.cycling.history import History
from assimilab.engine.cycling.state import Cycles
from assimilab.engine.diagnostics.doctor.findings import Checkup
from assimilab.engine.diagnostics.efso import anomalies
from assimilab.engine.diagnostics.scores import rank_counts, time_means
from assimilab.engine.diagnostics.weighted import equally_weighted
from assimilab.engine.labs.lab import Lab
from assimilab.engine.methods.filter import Background
from assimilab.engine.methods.method import parts_of_memory
from assimilab.engine.methods.non_gaussian.likelihood import log_likelihoods
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import SETTLING

if TYPE_CHECKING:
    import xarray as xr

OPENING = 500
"""The cycles that a filter on Lorenz-96 needs to settle, or to fail."""
SHOWN = 200
"""The number of cycles whose fields are kept, for the space-time picture of a row of sites."""
AVERAGED = 1000
"""Means and ranks are over at most this many cycles, since the last change of settings."""
TREND = 2000
"""The number of cycles in the long view of the scores."""
_BLOCK, _RECOVERY, _OPENING_OF_A_GRID = 20, 2000, 100
_SCORES_KEPT = 20_000


class Moment(NamedTuple):
    """What is on show of the latest cycle."""

    stage: Literal["start", "forecast", "observation", "analysis"]
    ensemble: Floats
    background_mean: Floats
    previous_mean: Floats
    """The mean before this stage: the difference is the stage's increment."""
    observation: Floats
    taken: Integers
    """The observations assimilated so far, in order."""
    used: int
    reporting: Flags
    """The instruments that are part of the network in this cycle."""

    @property
    def spread(self) -> Floats:
        return self.ensemble.std(axis=0, ddof=1)


class Weights(NamedTuple):
    values: Floats
    members: Floats
    """Those that carry them: (member, value)."""
    is_local: bool

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.values**2))


class Measured(NamedTuple):
    """What each instrument reads of a moment's members and of the truth, were it perfect."""

    mean: Floats
    spread: Floats
    truth: Floats


def opening_cycles(settings: Settings) -> int:
    cycles = OPENING * min(settings.settling, SETTLING) // SETTLING
    return cycles if settings.model_traits.is_row_of_sites else min(cycles, _OPENING_OF_A_GRID)


def _as_shown(cycles: Cycles) -> Cycles:
    """Members with weights are shown as equal ones, each as often as its weight says."""
    if not cycles.weights.size:
        return cycles
    background, analysis = map(equally_weighted, (cycles.background, cycles.analysis), cycles.weights.swapaxes(0, 1))
    return replace(cycles, background=background, analysis=analysis)


class LiveCycle(Lab):
    """The latest cycle is always complete; `step` and `trickle` only choose how much of it is revealed."""

    settings_class = Settings
    changes_in_place = True
    settings: Settings
    _latest: Cycles | None
    _before_latest: Checkpoint | None
    _revealed: int | None
    """How many of the latest cycle's observations are shown as taken; None for its finished analysis."""

    def _start(self) -> None:
        self.experiment = Experiment(self.settings, history=_SCORES_KEPT, whole_smoothing=False)
        self._forget()

    @property
    def cycle(self) -> int:
        return self.experiment.cycle

    def _advance(self, cycles: int) -> None:
        self._revealed, self._before_latest = None, None
        self._run(cycles - 1)
        self._before_latest, self._forecast_from = self.experiment.checkpoint(), self.experiment.state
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

    def _change(self, old: Settings, changed: dict[str, Any]) -> None:
        """The latest cycle is done again with these settings, so that their effect shows even when paused."""
        experiment, cycle, settings = self.experiment, self.cycle, self.settings
        if cycle == 0 or settings.restarts(old):
            experiment.change(settings)
            self._forget()
            self.advance(min(cycle, opening_cycles(settings)))
            return
        self._was_lost = (found := experiment.diagnosis()) is not None and found.lost
        if self._before_latest is not None:
            self._fields.drop_last(cycle - self._before_latest.state.cycle)
            experiment.rewind(self._before_latest)
        experiment.change(settings)
        self._latest, self._forecast_from = None, experiment.state
        self._ranks.clear()
        self._logbook = Logbook(experiment.setup)
        self._run(1)

    def moment(self) -> Moment:
        latest, setup = self._latest, self.experiment.setup
        reporting = setup.network.reporting(setup.truth_streams, range(self.cycle, self.cycle + 1))[0]
        if latest is None:
            ensemble, nothing = self.experiment.state.ensemble, np.full(len(setup.network), np.nan)
            mean = ensemble.mean(axis=0)
            return Moment("start", ensemble, mean, mean, nothing, np.empty(0, dtype=np.int64), 0, reporting)
        order, background, values = self._order(), latest.background[0], latest.observation[0]
        mean, taken = background.mean(axis=0), order[: self._revealed]
        if self._revealed is None:
            return Moment("analysis", latest.analysis[0], mean, mean, values, order, len(order), reporting)
        if not len(taken):
            return Moment("forecast", background, mean, mean, values, taken, len(order), reporting)
        before, after = (self._part_way(turns) for turns in (len(taken) - 1, len(taken)))
        return Moment("observation", after, mean, before.mean(axis=0), values, taken, len(order), reporting)

    def measured(self, ensemble: Floats) -> Measured:
        found = self.experiment.setup.network.observe(np.vstack([ensemble, self.experiment.state.truth]))
        return Measured(found[:-1].mean(axis=0), found[:-1].std(axis=0, ddof=1), found[-1])

    def innovation(self, moment: Moment) -> tuple[float, float]:
        """How far the observation just taken lay from what was expected, and how far that expectation has moved."""
        before = self._part_way(len(moment.taken) - 1)
        expected, now = (self.measured(each).mean[moment.taken[-1]] for each in (before, moment.ensemble))
        return moment.observation[moment.taken[-1]] - expected, now - expected

    def estimates(self) -> dict[str, dict[str, Floats]]:
        """Each parameter's `mean`, `spread` and `truth` in the last TREND cycles, from its first guess on."""
        experiment, setup = self.experiment, self.experiment.setup
        found = experiment.estimates(TREND)
        for name, (mean, spread) in zip(found, self._first_guess, strict=True) if self.cycle < TREND else ():
            truth = found[name]["truth"][:1] if self.cycle else setup.true_model.parameters.get(name, np.nan)
            first = {"mean": mean, "spread": spread, "truth": truth}
            found[name] = {score: np.append(first[score], values) for score, values in found[name].items()}
        return found

    def variable_means(self) -> dict[str, dict[str, float]]:
        """As `means`, for each variable; nothing before the first cycle."""
        scores = self.experiment.variable_scores(self.averaged) if self.averaged else {}
        return {name: {score: float(each.mean()) for score, each in own.items()} for name, own in scores.items()}

    def diagnosis(self) -> Diagnosis | None:
        """The experiment's; but settings are not blamed for trouble that began before them, and may yet pass."""
        experiment, found = self.experiment, self.experiment.diagnosis()
        if found is None or isinstance(found, Recovery) or not experiment.changes:
            return found
        since = self.cycle - experiment.changes[-1].cycle
        if since < WINDOW:
            cause = "The settings have only just changed. Play on to see what they do, or press Reset."
            return found._replace(cause=cause)
        if self._was_lost and since < _RECOVERY and not has_known_fault(experiment.setup):
            cause = "It was lost before the last change, and can take hundreds of cycles to find the truth again. "
            return found._replace(cause=cause + "Play on, or press Reset to judge these settings from the start.")
        return found

    def checkup(self) -> Checkup:
        """What the innovations alone tell, since the last change of settings."""
        return self._logbook.checkup()

    def fields(self) -> dict[str, Floats]:
        """The analysis's `error` and `spread`, and the `truth`, as (cycle, site); empty at the start."""
        return self._fields.latest()

    def trails(self) -> Floats:
        """For a model of equations, each time step of the latest forecast: (step, members and then the truth, site)."""
        model, before = self.experiment.setup.model, self._forecast_from
        assert isinstance(model, Equations)
        if self._latest is None or before.cycle != self.cycle - 1:
            return np.vstack([self.experiment.ensemble, self.experiment.truth])[None]
        path = model.fine_path(np.vstack([before.ensemble, before.truth]), model.steps_per_cycle, before.cycle)
        # A path has no noise, and knows no other model for the truth. So it is bent to end where the cycle did.
        miss = np.vstack([self._latest.background[0], self._latest.truth]) - path[-1]
        return path + np.linspace(0, 1, len(path))[:, None, None] * miss

    def ranks(self) -> Floats:
        """How often the truth had each rank among the background's members, as shares."""
        counts = (
            self._ranks.latest()["counts"].sum(axis=0)
            if len(self._ranks)
            else np.zeros(self.experiment.settings.members + 1)
        )
        return counts / max(1, counts.sum())

    @property
    def averaged(self) -> int:
        """The number of cycles behind the means and the ranks."""
        return len(self._ranks)

    def means(self) -> dict[str, float]:
        return time_means(self.experiment.scores(self.averaged))

    def trend(self) -> dict[str, Floats]:
        """`crps` and `innovation_ratio` as means over blocks of cycles, and the `cycle` that ends each block."""
        scores = self.experiment.scores(TREND + _BLOCK)
        ends = np.flatnonzero(scores["cycle"] % _BLOCK == 0)
        ends = ends[ends >= _BLOCK - 1]
        crps, found, expected = (
            scores[name][ends[:, None] - np.arange(_BLOCK)].mean(axis=1)
            for name in ("crps", "innovation_variance", "expected_innovation_variance")
        )
        ratio = found / np.where(expected > 0, expected, np.nan)
        return {"cycle": scores["cycle"][ends], "crps": crps, "innovation_ratio": ratio}

    def inflation(self) -> Floats:
        """The multiplicative factor at each site."""
        return self.experiment.setup.applied_factor(self.experiment.state.prior_factor)

    def covariances(self, site: int) -> tuple[Floats, Floats]:
        """The background's sample covariance of one site with all, and what the filter uses in its place."""
        setup = self.experiment.setup
        departures = anomalies(self.experiment.state.ensemble if self._latest is None else self._latest.background[0])
        sample = departures[:, site] @ departures[:, : setup.geometry.size] / (len(departures) - 1)
        variance = departures[:, : len(sample)].var(axis=0, ddof=1)
        correlation = sample / np.sqrt(variance[site] * variance + 1e-300)
        background = Background(site, sample, correlation, self.taper(site), self._memory_of_the_background)
        return sample, setup.filter.covariance_used(setup, background)

    def _memory_of_the_background(self) -> Floats:
        """From the latest cycle, done again with no observations."""
        setup, state = self.experiment.setup, self._forecast_from
        memory = run_chunk(setup, state, 1, False, np.empty(0, dtype=np.int64)).state.memory
        return parts_of_memory(memory, setup.layout, *state.ensemble.shape)[-1]

    def taper(self, site: int) -> Floats:
        """The weight that an observation of this value of the state has at every other."""
        setup, geometry = self.experiment.setup, self.experiment.setup.geometry
        distances = geometry.distances(geometry.positions[[site]])[0]
        if isinstance(geometry, Patches):
            return setup.taper.uncut(distances) * geometry.in_patch(geometry.positions[site])
        if setup.own_envelopes is None:
            return setup.taper(distances)
        nearest = int(distances[setup.network.sites].argmin())  # Only an instrument has an envelope.
        kind, envelopes = setup.settings.localization.taper, setup.own_envelopes
        weights = np.concatenate([envelopes.weights(kind, 0, name, nearest) for name in setup.model.fields])
        if setup.settings.model_traits.is_row_of_sites:
            return np.roll(weights, site - setup.network.sites[nearest])
        return np.pad(weights, (0, geometry.size - len(weights)))

    def weights(self, site: int) -> Weights | None:
        """Of a filter that has any. A local filter's are those that the likelihood gives at this value of the state."""
        setup, latest, members = self.experiment.setup, self._latest, self.settings.members
        if "effective_size" not in setup.filter.notes:
            return None
        if latest is None or self._revealed == 0:
            before = latest.weights[0, 0] if latest is not None and latest.weights.size else np.ones(members) / members
            return Weights(before, self._weighed[0] if latest is not None else self.experiment.ensemble, False)
        if latest.weights.size:
            return Weights(latest.weights[0, 1], self._weighed[1], False)
        network, taken = setup.network, self._order()[: self._revealed]
        misfits = (latest.observation[0] - network.observe(latest.background[0]))[:, taken]
        scale = np.sqrt(network.variance[taken] * self.settings.get("particle.widening", 1))
        logarithms = (
            log_likelihoods(network.errors.distribution, misfits / scale) @ self.taper(site)[network.sites[taken]]
        )
        found = np.exp(logarithms - logarithms.max())
        return Weights(found / found.sum(), latest.background[0], True)

    def to_dataset(self) -> "xr.Dataset":
        """The experiment's scores, with the fields of the last cycles."""
        dataset, fields = self.experiment.to_dataset(), self.fields()
        if not fields:
            return dataset
        recent = np.arange(self.cycle - len(self._fields), self.cycle) + 1
        named = {f"recent_{name}": (("recent_cycle", "site"), values) for name, values in fields.items()}
        return dataset.assign(named).assign_coords(recent_cycle=recent)

    def _forget(self) -> None:
        self._fields, self._ranks = (
            History(SHOWN if self.settings.model_traits.is_row_of_sites else 1),
            History(AVERAGED),
        )
        self._was_lost, self._logbook = False, Logbook(self.experiment.setup)
        parameters = self.experiment.state.ensemble[:, self.experiment.setup.geometry.size :]
        self._first_guess = np.column_stack([parameters.mean(axis=0), parameters.std(axis=0, ddof=1)])
        self._latest = None
        self._before_latest = None
        self._revealed = None
        self._forecast_from = self.experiment.state

    def _part_way(self, turns: int) -> Floats:
        """The latest cycle's members after its first few observations. A method has to do that whole cycle again."""
        setup, latest = self.experiment.setup, self._latest
        assert latest is not None
        if setup.filter.method is None:
            return part_way(setup, latest, turns)
        again = run_chunk(setup, self._forecast_from, 1, True, self._order()[:turns]).cycles
        return _as_shown(again if len(again) else latest).analysis[0]

    def _order(self) -> Integers:
        order = np.empty(0, dtype=np.int64) if self._latest is None else self._latest.order[0]
        return order[order >= 0]

    def _run(self, cycles: int) -> None:
        for weighed in self.experiment.chunks(cycles, ensembles=True):
            chunk, self._weighed = _as_shown(weighed), (weighed.background[-1], weighed.analysis[-1])
            size = self.experiment.setup.geometry.size
            analysis, truth = chunk.analysis[-SHOWN:, :, :size], chunk.truth[-SHOWN:, :size]
            error, spread = analysis.mean(axis=1) - truth, analysis.std(axis=1, ddof=1)
            self._fields.extend({"truth": truth, "error": error, "spread": spread})
            self._ranks.extend({"counts": rank_counts(chunk.background[..., :size], chunk.truth[:, :size])})
            self._logbook.note(weighed)
            self._latest = chunk[-1:]
