"""What settings amount to: models, a network, weights; and with them, any stretch of cycles."""

import copy
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, call_with_stages
from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.loop import Inputs, Outputs, run_cycles
from assimilab.engine.experiment.scores import SCORES
from assimilab.engine.filters import FILTERS
from assimilab.engine.filters.arrays import ANALYSE
from assimilab.engine.filters.inflation import Inflation
from assimilab.engine.filters.localization import (
    MAX_STORED_PAIRS,
    Neighbours,
    Taper,
    check_stored_pairs,
    tapered_neighbours,
    weighted_neighbours,
)
from assimilab.engine.filters.perturbed import MAX_OBSERVATIONS
from assimilab.engine.filters.rotation import random_rotations
from assimilab.engine.models import MODELS
from assimilab.engine.models.base import OVERFLOW, STEP, is_bounded
from assimilab.engine.models.observations import Network
from assimilab.engine.ordering.rules import RULES
from assimilab.engine.settings import Settings
from assimilab.engine.streams import Sampler, Streams, centred_normal

MAX_UNLOCALIZED_PAIRS = 2_000_000_000


@dataclass(frozen=True)
class State:
    """All that an experiment carries from one cycle to the next. Its arrays are never changed in place."""

    cycle: int
    truth: Floats
    ensemble: Floats
    prior_factor: Floats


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

    def __len__(self) -> int:
        return len(self.cycle)

    def __getitem__(self, which: slice) -> "Cycles":
        return Cycles(**{name: values[which] for name, values in self.arrays().items()})

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Plan:
    def __init__(self, settings: Settings, branch: str = "", group: int = 0) -> None:
        """Another `branch` has its own truth; another `group` has the same truth, but its own ensemble."""
        self.settings = settings
        self.nature = Streams(settings.seed, branch)
        self.chance = Streams(settings.seed, f"{branch}/group {group}")
        self.true_model = MODELS[settings.model.kind](settings, True)
        self.model = MODELS[settings.model.kind](settings, False)
        self.geometry = self.model.geometry
        self.network = Network.from_settings(settings, self.geometry)
        self.filter = FILTERS[settings.filter.kind]
        self.taper = Taper(settings.localization.taper, settings.localization.scale)
        self.inflation = Inflation.from_settings(settings)
        self.rotates = settings.filter.rotate
        self._check_size()

    @cached_property
    def near(self) -> Neighbours:
        """Built on first use, so that checking settings takes next to no time or memory."""
        if not self.filter.fixed_covariance:
            return tapered_neighbours(self.geometry, self.network.positions, self.taper)
        return weighted_neighbours(
            self.geometry,
            self.network.positions,
            self.model.climate_reach,
            lambda pairs: self.fixed_covariance(self.network.sites[pairs.centre], pairs.point),
        )

    def run(self, state: State, count: int, keep_ensembles: bool) -> tuple[State, Cycles]:
        """Up to `count` cycles on from `state`: fewer if something overflows."""
        truth = self.true_model.trajectory(state.truth, np.arange(1, count + 1))
        if not is_bounded(truth[-1]):
            truth = truth[: np.argmin(np.abs(truth).max(axis=1) < OVERFLOW)]
        cycles = range(state.cycle + 1, state.cycle + 1 + count)
        observation = self.network.measure(truth, self.nature, cycles[: len(truth)])
        return self._cycle(state, truth, observation, self._orders(cycles), keep_ensembles, forecasting=True)

    def reanalyse(self, past: Cycles, order: Integers, finished: bool = True) -> Floats:
        """The analysis of the last of these cycles, had only the observations in `order` been used.

        Unless `finished`, it stops before the inflation and rotation that follow the last observation.
        """
        plan = copy.copy(self)
        if not finished:
            plan.rotates = False
            plan.inflation = self.inflation._replace(posterior=1.0, to_prior_spread=0.0, to_prior_perturbations=0.0)
        state = State(int(past.cycle[-1]) - 1, past.truth[-1], past.background[-1], past.prior_factor[-1])
        orders = np.array([order], dtype=np.int64)
        return plan._cycle(state, past.truth[-1:], past.observation[-1:], orders, False, forecasting=False)[0].ensemble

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

    def _orders(self, cycles: range) -> Integers:
        if not self.filter.uses_observations:
            return np.empty((len(cycles), 0), dtype=np.int64)
        rule = RULES[self.settings.filter.order if self.filter.serial else "natural"]
        return self.chance.draw("order", rule, cycles, (len(self.network),))

    def _cycle(
        self,
        state: State,
        truth: Floats,
        observation: Floats,
        orders: Integers,
        keep: bool,
        forecasting: bool,
    ) -> tuple[State, Cycles]:
        count, (members, points), observations = len(truth), state.ensemble.shape, len(self.network)
        cycles = range(state.cycle + 1, state.cycle + 1 + count)

        def noise(wanted: bool, purpose: str, sampler: Sampler, width: int) -> Floats:
            if not wanted:
                return np.empty((count, members, 0))
            return self.chance.draw(purpose, sampler, cycles, (members, width))

        inputs = Inputs(
            self.network.sites,
            self.network.variance,
            np.ascontiguousarray(truth).reshape(count, 1, points),
            np.ascontiguousarray(observation),
            orders,
            noise(self.filter.perturbs_observations, "perturbed observations", centred_normal, observations),
            noise(self.inflation.additive > 0, "additive inflation", centred_normal, points),
            noise(self.rotates, "rotation", random_rotations, members),
        )
        kept = count if keep else 0
        outputs = Outputs(
            np.empty((count, len(SCORES))),
            np.empty((count, observations), dtype=np.int64),
            *(np.empty((kept, rows, points)) for rows in (members, members, 1)),
        )
        ensemble, factor = state.ensemble.copy(), state.prior_factor[None].copy()
        stages = {self.model.step: STEP, self.filter.analyse: ANALYSE}
        arguments = (
            self.model.constants,
            self.near,
            self.inflation,
            ensemble,
            factor,
            inputs,
            outputs,
            forecasting,
        )
        done = call_with_stages(run_cycles, stages, *arguments)
        if done:
            state = State(cycles[done - 1], truth[done - 1].copy(), ensemble, factor[0])
        return state, Cycles(
            np.arange(cycles.start, cycles.stop),
            outputs.scores,
            truth,
            observation,
            outputs.order,
            outputs.background,
            outputs.analysis,
            outputs.inflation[:, 0],
        )[:done]

    def _check_size(self) -> None:
        kind, observations = self.settings.filter.kind, len(self.network)
        if self.filter.perturbs_observations and observations > MAX_OBSERVATIONS:
            raise InputError(
                f"filter.kind = {kind} takes at most {MAX_OBSERVATIONS:,} observations, and observations.sites "
                f"has {observations:,}; ensrf and letkf have no such limit."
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
