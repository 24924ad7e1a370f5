"""Training RCF envelopes: groups of members cycle on the same observations, and their regressions are compared."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.impact.rcf import confidence, regression_slopes, without_floor
from assimilab.engine.settings import Settings
from assimilab.engine.studies.forecast_impact import SPINUP, cycles_at_once, finite_forecasts


class Sample(NamedTuple):
    """One training cycle."""

    observed: Floats  # (group, member, observation)
    forecast: Floats  # (lead, group, member, site)


class EnvelopeTraining:
    """Keeps a running sum for each lead, observation and site.

    It runs on a truth of its own, so no cycle of the experiment with the same settings ever trains it.
    """

    def __init__(self, settings: Settings, leads: Integers, groups: int = 4, split: bool = False) -> None:
        """The groups are separate ensembles, or if `split`, parts of one ensemble that has all their members."""
        base = Settings({key: value for key, value in settings.items() if key in Settings.declared()})
        each = [base.replace({"members": groups * base.members})] if split else [base] * groups
        self._experiments = [
            Experiment(chosen, history=1, branch="training", group=group).advance(SPINUP)
            for group, chosen in enumerate(each)
        ]
        self._plan, self._groups, self.leads = self._experiments[0].plan, groups, leads
        self._sums = np.zeros((len(leads), len(self._plan.network), self._plan.geometry.size))
        self.distances = self._plan.geometry.distances(self._plan.network.positions)
        self.cycles = 0
        self.latest: Sample

    @property
    def symmetric(self) -> bool:
        """Whether every observation sees the same surroundings, so that their envelopes can be pooled."""
        network = self._plan.network
        return self._plan.geometry.is_symmetric(network.sites) and not (
            np.ptp(network.variance) or np.ptp(network.bias)
        )

    def train(self, cycles: int) -> None:
        plan, at_once = self._plan, cycles_at_once(self._plan, self._groups)
        for done in range(0, cycles, at_once):
            count = min(at_once, cycles - done)
            members = [experiment.collect(count).analysis for experiment in self._experiments]
            grouped = (
                np.concatenate(members, axis=1).reshape(count, self._groups, -1, plan.geometry.size).swapaxes(0, 1)
            )
            observed, forecasts = (
                plan.network.observe(grouped),
                finite_forecasts(plan.model, grouped, self.leads),
            )
            for sums, forecast in zip(self._sums, forecasts, strict=True):
                sums += confidence(regression_slopes(observed, forecast)).sum(axis=0)
            self.cycles += count
            self.latest = Sample(observed[:, -1], forecasts[:, :, -1].copy())

    def envelopes(self, pooled: bool = True) -> Floats:
        """The mean factor so far: (lead, observation, site). Shifted copies are pooled only if symmetric."""
        mean = self._sums / self.cycles
        return self._plan.geometry.pool_shifts(mean, self._plan.network.sites) if pooled and self.symmetric else mean

    def weights(self, pooled: bool = True) -> dict[str, Floats]:
        """The two localizations that the envelopes give."""
        envelopes = self.envelopes(pooled)
        return {"rcf": envelopes, "rcf-rescaled": without_floor(envelopes, self.distances)}
