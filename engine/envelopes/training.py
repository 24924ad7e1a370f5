"""Training RCF envelopes: groups of members cycle on the same observations, and their regressions are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.envelopes.settings import GroupSettings
from assimilab.engine.envelopes.table import Envelopes, copies_of, is_uniform, moved
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.experiment.plan import Plan, State
from assimilab.engine.impact.rcf import confidence, regression_slopes
from assimilab.engine.models.base import finite_forecasts
from assimilab.engine.models.geometry import Ring
from assimilab.engine.settings import Settings


def cycles_at_once(plan: Plan, tables: int = 1) -> int:
    """How many cycles' tables of observation by site stay in the cache."""
    return max(1, 2**17 // (tables * plan.geometry.size * max(len(plan.network), plan.settings.members)))


class Sample(NamedTuple):
    """Some training cycles."""

    observed: Floats  # (group, cycle, member, observation)
    forecast: Floats  # (lead, group, cycle, member, value)


class Groups:
    """They have a truth of their own, so no cycle of the experiment with the same settings ever trains an envelope."""

    def __init__(
        self, settings: Settings, count: int, split: bool = False, truth: int = 0, states: Sequence[State] = ()
    ) -> None:
        """Separate ensembles, or if `split`, parts of one that has all their members. They go on from any `states`."""
        members = settings.members * (count if split else 1)
        chosen = settings.plain({"members": members, "localization.taper": settings.static_taper})
        branch = f"training {truth}" if truth else "training"
        self.experiments = [Experiment(chosen, history=1, branch=branch, group=n) for n in range(1 if split else count)]
        self.plan, self._count = self.experiments[0].plan, count
        for index, experiment in enumerate(self.experiments):
            if states:
                experiment.state = states[index]
            else:
                experiment.advance(chosen.settling + 1)

    def sample(self, cycles: int, leads: Integers) -> Sample:
        """From the present analysis on. The filter's own next background is the first cycle of each forecast."""

        def grouped(ensembles: list[Floats]) -> Floats:
            return np.concatenate(ensembles, axis=1).reshape(cycles, self._count, -1, size).swapaxes(0, 1)

        size, present = self.plan.geometry.size, [each.state.ensemble for each in self.experiments]
        later = [each.collect(cycles) for each in self.experiments]
        analysis = grouped(
            [np.concatenate([now[None], each.analysis[:-1]]) for now, each in zip(present, later, strict=True)]
        )
        forecast = np.empty((len(leads), *analysis.shape), self.plan.model.precision)
        forecast[leads == 0] = analysis
        for group, start in enumerate(grouped([each.background for each in later]) if leads[-1] else ()):
            forecast[leads > 0, group] = finite_forecasts(self.plan.model, start, leads[leads > 0] - 1)
        return Sample(self.plan.network.observe(analysis).astype(forecast.dtype), forecast)


class EnvelopeTraining:
    """Keeps a running sum for each lead, variable, distinct observation and point."""

    def __init__(
        self,
        settings: Settings,
        leads: Integers,
        groups: int = 4,
        split: bool = False,
        pool: bool = True,
        truth: int = 0,
        states: Sequence[State] = (),
    ) -> None:
        self.settings, self.leads, self._pool = settings, leads, pool
        self.groups = Groups(settings, groups, split, truth, states)
        self._plan, self._at_once = self.groups.plan, cycles_at_once(self.groups.plan, groups)
        self._images = copies_of(self._plan, pool).images
        self.sums = np.zeros(sums_shape(self._plan, len(leads), pool), self._plan.model.precision)
        self.state_sum = np.zeros(self._plan.geometry.size)
        self.cycles = 0
        self.latest: Sample

    @classmethod
    def of(cls, settings: GroupSettings, truth: int = 0, states: Sequence[State] = ()) -> "EnvelopeTraining":
        chosen = settings.envelope
        leads = np.arange(chosen.longest_lead + 1)
        return cls(settings, leads, chosen.groups, chosen.grouping == "split", chosen.pool, truth, states)

    @property
    def symmetric(self) -> bool:
        """Whether the network lets envelopes be pooled."""
        return _shifts_pool(self._plan) or len(copies_of(self._plan, True).images) > 1

    def train(self, cycles: int) -> None:
        model = self._plan.model
        for done in range(0, cycles, self._at_once):
            count = min(self._at_once, cycles - done)
            observed, forecasts = self.groups.sample(count, self.leads)
            for lead, index in np.ndindex(self.sums.shape[:2]):
                field = forecasts[lead, ..., model.field(model.variables[index])]
                for symmetry, sites in enumerate(self._images):
                    slopes = regression_slopes(observed[..., sites], moved(model.grid, field, symmetry))
                    self.sums[lead, index] += confidence(slopes).sum(axis=0)
            self.state_sum += forecasts[0].mean(axis=(0, 2), dtype=float).sum(axis=0)
            self.cycles += count
            self.latest = Sample(observed[:, -1:], np.ascontiguousarray(forecasts[:, :, -1:]))

    def table(self, pooled: bool = True) -> Envelopes:
        """The mean factor so far. Only on the ring can pooling still be chosen."""
        pool = pooled if isinstance(self._plan.geometry, Ring) else self._pool
        return as_table(self.settings, self._plan, self.leads, self.sums, self.state_sum, self.cycles, pool)


def sums_shape(plan: Plan, leads: int, pool: bool) -> tuple[int, ...]:
    return leads, len(plan.model.variables), copies_of(plan, pool).images.shape[1], plan.model.grid.size


def as_table(
    settings: Settings, plan: Plan, leads: Integers, sums: Floats, state_sum: Floats, cycles: int, pool: bool
) -> Envelopes:
    mean = (sums / (cycles * len(copies_of(plan, pool).images))).astype(plan.model.precision, copy=False)
    if pool and isinstance(plan.geometry, Ring) and _shifts_pool(plan):
        mean = plan.geometry.pool_shifts(mean, plan.network.sites)
    return Envelopes(settings, tuple(leads.tolist()), mean, pool, cycles, state_sum / cycles)


def _shifts_pool(plan: Plan) -> bool:
    ring = plan.geometry
    return (
        isinstance(ring, Ring)
        and plan.model.has_like_sites
        and ring.is_symmetric(plan.network.sites)
        and is_uniform(plan)
    )
