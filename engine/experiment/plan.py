"""What settings amount to: models, a network, weights; and with them, any stretch of cycles."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, call_with_stages
from assimilab.engine.compiled.lanes import LANES, blocks_of
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.lookahead import LookAhead, run_looking_ahead
from assimilab.engine.experiment.loop import TALLIES, Inputs, Outputs, Setup, run_cycles
from assimilab.engine.experiment.scores import SCORES
from assimilab.engine.filters import FILTERS
from assimilab.engine.filters.arrays import ANALYSE, GainForm, in_blocks, unpack
from assimilab.engine.filters.getkf import gain_form
from assimilab.engine.filters.inflation import Inflation
from assimilab.engine.filters.letkf import letkf_on_all_cores
from assimilab.engine.filters.localization import (
    MAX_STORED_PAIRS,
    Neighbours,
    Taper,
    check_stored_pairs,
    layered,
    tabulated_neighbours,
    tapered_neighbours,
    weighted_neighbours,
)
from assimilab.engine.filters.perturbed import MAX_OBSERVATIONS
from assimilab.engine.filters.rotation import random_rotations
from assimilab.engine.impact.quality import Flags
from assimilab.engine.lazy import lazy
from assimilab.engine.models import model_for
from assimilab.engine.models.base import OVERFLOW, STEP, is_bounded
from assimilab.engine.models.observations import Network
from assimilab.engine.ordering.own import rule_for
from assimilab.engine.ordering.rules import RULES, Rule
from assimilab.engine.ordering.situation import RULE, SURVEY, Situation, Trials
from assimilab.engine.settings import Settings
from assimilab.engine.settings.checks import ENVELOPES
from assimilab.engine.settings.ordering import BY_ANALYSIS, BY_FORECAST
from assimilab.engine.streams import Sampler, Streams, centred_normal, shuffles

if TYPE_CHECKING:
    from assimilab.engine.envelopes.table import Envelopes

MAX_UNLOCALIZED_PAIRS = 2_000_000_000
MAX_AHEAD_VALUES = 20_000_000
MAX_MODULATED = 4000
_WORTH_SHARING = 20_000


@dataclass(frozen=True)
class State:
    """All that an experiment carries from one cycle to the next. Its arrays are never changed in place."""

    cycle: int
    truth: Floats
    ensemble: Floats
    prior_factor: Floats
    tallies: Floats = field(default_factory=lambda: np.zeros(TALLIES))


@dataclass(frozen=True)
class Cycles:
    """A stretch of cycles; each array's first axis is the cycle. Slicing gives a shorter stretch."""

    cycle: Integers
    scores: Floats
    truth: Floats
    observation: Floats
    order: Integers
    background: Floats
    analysis: Floats
    prior_factor: Floats
    impact: Floats
    """What the look-ahead expected of each observation. This and the next have no columns without one."""
    rejected: Flags
    tallies: Floats
    """Before each cycle."""

    def __len__(self) -> int:
        return len(self.cycle)

    def __getitem__(self, which: slice) -> "Cycles":
        return Cycles(**{name: values[which] for name, values in self.arrays().items()})

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


class Plan:
    def __init__(
        self, settings: Settings, branch: str = "", group: int = 0, envelopes: "Envelopes | None" = None
    ) -> None:
        """Another `branch` has its own truth; another `group` has the same truth, but its own ensemble."""
        self.settings, self.envelopes = settings, envelopes
        self.nature = Streams(settings.seed, branch)
        self.chance = Streams(settings.seed, f"{branch}/group {group}")
        self.true_model, self.model = model_for(settings, True), model_for(settings, False)
        self.geometry = self.model.geometry
        self.network = self.model.instruments(Network.from_settings(settings, self.geometry))
        self.filter = FILTERS[settings.filter.kind]
        if settings.filter.kind == "letkf" and self.model.is_forced and self.geometry.size >= _WORTH_SHARING:
            self.filter = self.filter._replace(analyse=letkf_on_all_cores)
        self.rule = rule_for(settings.filter.order)
        self.taper = Taper(settings.static_taper, settings.localization.scale)
        self.inflation = Inflation.from_settings(settings)
        order, ordering = settings.filter.order, settings.ordering
        by_forecast = order in BY_FORECAST
        self.trial_count = ordering.truth_trials * (order in BY_ANALYSIS) + ordering.forecast_trials * by_forecast
        self._window = (ordering.window_start, ordering.window_start + ordering.window_length)
        self.cycles_ahead = max(self._window[1] * by_forecast, settings.lookahead.lead * settings.looks_ahead)
        self._check_size()
        if envelopes is not None:
            envelopes.check_fit(settings)

    @lazy
    def own_envelopes(self) -> "Envelopes | None":
        """Those by which the filter localizes, if it does."""
        if self.settings.localization.taper not in ENVELOPES:
            return None
        from assimilab.engine.envelopes.source import envelopes_for  # Here, because training runs experiments.

        return self.envelopes or envelopes_for(self.settings, (0,))

    @lazy
    def near(self) -> Neighbours:
        """Built on first use, so that checking settings takes next to no time or memory."""
        if self.network.footprint == 1:
            return self._near_the_state()
        if not self.filter.fixed_covariance:  # The running means lie where the sites do.
            return layered(self._near_the_state(), np.ones((2, len(self.network)), dtype=bool))
        sites = np.arange(self.geometry.size)
        across = self.network.observe(self.fixed_covariance(sites[:, None], sites)).T
        between = replace(self.network, sites=sites).observe(across)
        return tabulated_neighbours(np.hstack([np.pad(across, ((0, 0), (0, -len(sites) % LANES))), between]))

    @lazy
    def gain(self) -> GainForm:
        return gain_form(self.settings, self.taper, self.geometry)

    def _near_the_state(self) -> Neighbours:
        if self.own_envelopes is not None:
            return self.own_envelopes.neighbours(self.settings.localization.taper)
        if not self.filter.fixed_covariance:
            return tapered_neighbours(self.geometry, self.network.positions, self.taper)
        return weighted_neighbours(
            self.geometry,
            self.network.positions,
            self.model.climate_reach,
            lambda pairs: self.fixed_covariance(self.network.sites[pairs.centre], pairs.point),
        )

    @lazy
    def norm(self) -> Floats:
        """In blocks, the weights of a state's first values in its scores. They sum to the number of all its values."""
        size, scored = self.geometry.size, self.model.scored
        return in_blocks((size * scored if len(scored) else np.ones(size))[None])

    @lazy
    def trials(self) -> Trials:
        return Trials(shuffles(self.chance.generator("trials"), (self.trial_count, len(self.network))), *self._window)

    @lazy
    def look_ahead(self) -> LookAhead:
        chosen = self.settings.lookahead
        centres = self.geometry.downstream(self.network.positions, chosen.advection * chosen.lead)
        near = tapered_neighbours(self.geometry, centres, self.taper)
        norm = np.pad(self.model.scored, (0, self.geometry.size - len(self.model.scored)))
        norm = norm if norm.any() else norm + 1
        return LookAhead(chosen.lead, chosen.against == "truth", near, norm, float(self.settings.pqc.share))

    def run(self, state: State, count: int, keep_ensembles: bool) -> tuple[State, Cycles]:
        """Up to `count` cycles on from `state`: fewer if something overflows."""
        assert count == 1 or not self.model.is_forced
        truth, observation = self.nature_after(state.cycle, state.truth, count + self.cycles_ahead)
        count = max(0, len(truth) - self.cycles_ahead)
        inputs, outputs = self._inputs(state.cycle, truth, observation), self._outputs(count, keep_ensembles)
        ensemble, factor = state.ensemble.copy(), state.prior_factor[None].copy()
        inputs.tallies[0] = state.tallies
        forcing = self.model.forcing(self.nature, self.chance, state.cycle + 1, len(ensemble))
        arguments = (self._setup()._replace(constants=forcing), ensemble, factor, inputs, outputs)
        if self.settings.looks_ahead:
            done = call_with_stages(run_looking_ahead, self._stages(self.rule), *arguments, self.look_ahead)
        else:
            done = call_with_stages(run_cycles, self._stages(self.rule), *arguments)
        cycles = Cycles(
            np.arange(state.cycle + 1, state.cycle + 1 + count),
            outputs.scores,
            truth,
            observation,
            outputs.order,
            outputs.background,
            outputs.analysis,
            outputs.inflation[:, 0],
            inputs.impact,
            inputs.rejected,
            inputs.tallies,
        )
        if done:
            state = State(state.cycle + done, truth[done - 1].copy(), ensemble, factor[0], inputs.tallies[done].copy())
        return state, cycles[:done]

    def nature_after(self, cycle: int, truth: Floats, count: int) -> tuple[Floats, Floats]:
        """The truth and the observations of the next `count` cycles, or until the truth overflows."""
        if self.model.is_forced:
            path = truth[None].copy()
            self.true_model.step(path, self.true_model.forcing(self.nature, self.nature, cycle + 1, 1))
        else:
            path = self.true_model.trajectory(truth, np.arange(1, count + 1))
        if count and not is_bounded(path[-1]):
            path = path[: np.argmin(np.abs(path).max(axis=1) < OVERFLOW)]
        return path, self.network.measure(path, self.nature, range(cycle + 1, cycle + 1 + len(path)))

    def reanalyse(self, past: Cycles, order: Integers) -> Floats:
        """The analysis of the last of these cycles, had only the observations in `order` been used."""
        return self._repeat(past, order, RULES["random"], arranging=False)

    def situation(self, past: Cycles) -> Situation:
        """What a rule saw in the last of these cycles, which has no future yet. Nothing in it is shared."""
        seen = []

        def watch(now: Situation) -> Integers:
            seen.append(now._replace(mean=now.mean.copy(), anomalies=now.anomalies.copy()))
            return now.batch.order

        self._repeat(past, past.order[-1], Rule(watch), arranging=True)
        return seen[0]

    def part_way(self, past: Cycles, turns: int) -> Floats:
        """The last of these cycles' members, after its first few observations."""
        now = self.situation(past)
        self.filter.analyse(now.mean, now.anomalies, now.batch._replace(order=now.batch.order[:turns]), self.near)
        members = np.empty_like(past.background[-1])
        unpack(now.mean + now.anomalies, members)
        return members

    def fixed_covariance(self, first: Integers, second: Integers) -> Floats:
        """3D-Var's covariance between pairs of grid points."""
        return self.settings.filter.climate_share * self.model.climate_covariance(first, second)

    def unreached_points(self) -> Integers:
        """The grid points on which no instrument has any weight."""
        reached = np.full(self.geometry.size, len(self.network) > 0 and self.taper.kind == "none")
        if self.taper.kind != "none":
            blocks = np.zeros((len(self.near.observation_span), LANES), dtype=bool)
            np.logical_or.at(blocks, self.near.blocks[:, 0], (self.near.patterns[:, 0] > 0)[self.near.blocks[:, 1]])
            reached = blocks.ravel()[: self.geometry.size]
        return np.flatnonzero(~reached)

    def applied_factor(self, prior_factor: Floats) -> Floats:
        """All multiplicative inflation at each grid point, before and after the analysis."""
        factor = prior_factor * self.inflation.posterior
        if self.inflation.observed_only:
            factor[self.unreached_points()] = 1
        return factor

    def _stages(self, rule: Rule) -> dict[Any, Any]:
        return {self.model.step: STEP, self.filter.analyse: ANALYSE, rule.survey: SURVEY, rule.arrange: RULE}

    def _setup(self) -> Setup:
        squared, arranging = self.settings.filter.variant == "squared", self.settings.filter.order != "random"
        model = self.model
        return Setup(
            model.constants,
            model.projects,
            model.projection,
            model.bounds,
            self.gain,
            self.norm,
            self.near,
            self.inflation,
            squared,
            self.trials,
            arranging,
            True,
        )

    def _repeat(self, past: Cycles, order: Integers, rule: Rule, arranging: bool) -> Floats:
        last, ensemble = past[-1:], past.background[-1].copy()
        inputs = self._inputs(int(last.cycle[0]) - 1, last.truth, last.observation)
        inputs = inputs._replace(order=np.array([order], dtype=np.int64), impact=last.impact, rejected=last.rejected)
        inputs.tallies[0] = last.tallies[0]
        setup = self._setup()._replace(arranging=arranging, forecasting=False)
        arguments = (setup, ensemble, last.prior_factor.copy(), inputs, self._outputs(1, keep=False))
        call_with_stages(run_cycles, self._stages(rule), *arguments)
        return ensemble

    def _inputs(self, after: int, truth: Floats, observation: Floats) -> Inputs:
        settings, (count, points), observations = self.settings, truth.shape, len(self.network)
        cycles, members = range(after + 1, after + 1 + count), settings.members

        def noise(wanted: bool, purpose: str, sampler: Sampler, width: int) -> Floats:
            if not wanted:
                return np.empty((count, members, 0))
            return self.chance.draw(purpose, sampler, cycles, (members, width))

        if self.filter.serial:
            orders = self.chance.draw("order", shuffles, cycles, (observations,))
        else:
            orders = np.tile(np.arange(observations * self.filter.uses_observations, dtype=np.int64), (count, 1))
        return Inputs(
            self.network.sites + LANES * blocks_of(points) * (self.network.footprint > 1),
            self.network.variance,
            np.ascontiguousarray(truth).reshape(count, 1, points),
            np.ascontiguousarray(observation),
            orders,
            noise(self.filter.perturbs_observations, "perturbed observations", centred_normal, observations),
            noise(self.inflation.additive > 0, "additive inflation", self.model.noise, points),
            noise(settings.filter.rotate, "rotation", random_rotations, members),
            np.zeros((count, observations * settings.looks_ahead)),
            np.zeros((count, observations * (settings.pqc.share > 0)), dtype=bool),
            np.zeros((count + 1, TALLIES)),
        )

    def _outputs(self, count: int, keep: bool) -> Outputs:
        members = self.settings.members
        return Outputs(
            np.empty((count, len(SCORES))),
            np.empty((count, len(self.network)), dtype=np.int64),
            *(np.empty((count * keep, rows, self.geometry.size)) for rows in (members, members, 1)),
        )

    def _check_size(self) -> None:
        kind, observations = self.settings.filter.kind, len(self.network)
        if self.filter.perturbs_observations and observations > MAX_OBSERVATIONS:
            raise InputError(
                f"filter.kind = {kind} takes at most {MAX_OBSERVATIONS:,} observations, and observations.sites "
                f"has {observations:,}; ensrf and letkf have no such limit."
            )
        if kind == "getkf" and (columns := len(self.gain.modes) * self.settings.members) > MAX_MODULATED:
            raise InputError(
                f"The modulated ensemble would have {columns:,} members; the limit is {MAX_MODULATED:,}. "
                "Lower members or gain.kept, or raise localization.scale."
            )
        noisy = self.filter.perturbs_observations or self.inflation.additive > 0
        for what, rows in (
            ("orders tried", self.trial_count),
            ("cycles looked ahead" + ", times members," * noisy, self.cycles_ahead * self.settings.members**noisy),
        ):
            if rows * self.geometry.size > MAX_AHEAD_VALUES:
                raise InputError(
                    f"The {what} times model.size is {rows * self.geometry.size:,}; the limit is {MAX_AHEAD_VALUES:,}."
                )
        pairs = observations * self.geometry.most_within(self.taper.reach)
        if self.taper.kind != "none":
            check_stored_pairs(pairs)
        limit = MAX_STORED_PAIRS if self.filter.perturbs_observations else MAX_UNLOCALIZED_PAIRS
        if self.taper.kind == "none" and kind not in ("3dvar", "none") and pairs > limit:
            raise InputError(
                f"With localization.taper = none, model.size times the number of observations is {pairs:,}; "
                f"the limit for {kind} is {limit:,}."
            )
