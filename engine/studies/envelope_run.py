"""Envelopes that train on one truth, while every localization is scored on another."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import param

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.envelopes.settings import GroupSettings
from assimilab.engine.envelopes.training import EnvelopeTraining, cycles_at_once
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.experiment.record import labelled
from assimilab.engine.impact import rcf
from assimilab.engine.impact.efso import anomalies, estimated_fields
from assimilab.engine.impact.scorecard import Scorecard
from assimilab.engine.models.base import finite_forecasts
from assimilab.engine.settings.checks import ENVELOPES
from assimilab.engine.settings.declaration import whole_number
from assimilab.engine.settings.models import GLOBE, with_defaults
from assimilab.engine.studies import forecast_impact as shared
from assimilab.engine.studies.forecast_impact import LOCALIZATIONS

if TYPE_CHECKING:
    import xarray as xr

_REFRESH = 10  # Cycles between updates of the envelopes being scored; fixed, so that pace changes nothing.


class Impact(param.Parameterized):
    advection = shared.advection()
    variable = shared.variable()


class EnvelopeSettings(GroupSettings):
    sections: ClassVar = {**GroupSettings.sections, "impact": Impact}
    model_defaults: ClassVar = with_defaults(GroupSettings.model_defaults, shared.ADVECTIONS)

    impact: Impact


class Regression(NamedTuple):
    """The groups' regressions on one observation, in the latest training cycle."""

    observed: Floats  # (group, member): anomalies
    forecast: Floats  # (group, member, site): anomalies
    slopes: Floats  # (group, site)
    confidence: Floats  # (site)


class Shape(NamedTuple):
    """Of one observation's envelope, at each lead."""

    peak: Floats
    floor: Floats
    offset: Floats


class EnvelopeRun:
    """Each cycle trains the envelopes once, and scores EFSO once, against the truth."""

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        self.settings = EnvelopeSettings.of(settings)
        self.experiment = Experiment(self.settings, history=100).advance(self.settings.settling)
        self.training = EnvelopeTraining.of(self.settings)
        self.leads = self.training.leads
        self._start_scoring()
        self.advance(1)

    @property
    def cycle(self) -> int:
        """The number of cycles trained."""
        return self.training.cycles

    def advance(self, cycles: int) -> Self:
        end = self.cycle + whole_number("cycles", cycles, least=0)
        while self.cycle < end:
            count = min(
                end - self.cycle,
                _REFRESH - self.cycle % _REFRESH,
                cycles_at_once(self.experiment.plan),
            )
            if self.cycle >= _REFRESH:
                self._score(count)
            self.training.train(count)
            if self.cycle % _REFRESH == 0:
                self._weigh(ENVELOPES)
        return self

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Training goes on, and only the scoring starts afresh, if the change has no bearing on the training."""
        settings = self.settings.replace(changes)
        scoring = {"impact.advection", "impact.variable" if settings.model.kind == GLOBE else "envelope.pool"}
        if settings.changes_from(self.settings).keys() <= scoring:
            self.settings = settings
            self._start_scoring()
        else:
            vars(self).update(vars(type(self)(settings)))
        return self

    def envelopes(self, pooled: bool = True) -> Floats:
        """(lead, observation, site)."""
        table = self.training.table(pooled and self.settings.envelope.pool)
        return np.array([table.weights("rcf", lead, self.settings.impact.variable) for lead in table.leads])

    def skills(self) -> dict[str, Floats]:
        """For each localization, at each lead, over all sites and scored cycles; NaN before any is scored."""
        return dict(zip(LOCALIZATIONS, self._scorecard.skills().T, strict=True))

    def regression(self, observation: int, lead: int) -> Regression:
        sample, field = self.training.latest, self.experiment.plan.model.field(self.settings.impact.variable)
        observed, forecast = sample.observed[:, 0, :, observation, None], sample.forecast[lead, :, 0, :, field]
        slopes = rcf.regression_slopes(observed, forecast)[:, 0]
        return Regression(anomalies(observed)[..., 0], anomalies(forecast), slopes, rcf.confidence(slopes))

    def shape(self, observation: int) -> Shape:
        plan, envelope = self.experiment.plan, self.envelopes()[:, [observation]]
        centre = plan.network.positions[[observation]]
        offsets, distances = plan.model.grid.offsets(centre), plan.model.grid.distances(centre)
        found = (
            envelope.max(axis=-1),
            rcf.floor(envelope, distances),
            rcf.centre_offset(envelope, offsets, distances),
        )
        return Shape(*(values[:, 0] for values in found))

    def to_dataset(self) -> "xr.Dataset":
        variables = {
            "envelope": (("lead", "obs", "site"), self.envelopes(), "mean regression confidence factor"),
            "skill": (
                ("localization", "lead"),
                self._scorecard.skills().T,
                "EFSO skill on cycles that did not train",
            ),
            "obs_site": ("obs", self.experiment.plan.network.sites, "the site of each observation"),
        }
        plan, axes = self.experiment.plan, {"lead": self.leads, "localization": list(LOCALIZATIONS)}
        dataset = labelled("envelopes", self.settings, variables, **axes, **plan.model.places(plan.network.positions))
        return dataset.assign_attrs(cycles_trained=self.cycle, cycles_scored=self.scored)

    def _start_scoring(self) -> None:
        self.weights: dict[str, Floats] = {}
        self._weigh(LOCALIZATIONS if self.cycle >= _REFRESH else shared.TAPERS)
        self._scorecard = Scorecard(self.experiment.plan.model.grid, len(LOCALIZATIONS), self.leads.shape)
        self.scored = 0

    def _weigh(self, kinds: Iterable[str]) -> None:
        chosen, plan = self.settings.impact, self.experiment.plan
        table = self.training.table(self.settings.envelope.pool) if self.cycle else None
        for kind in kinds:
            self.weights[kind] = np.array(
                [
                    shared.impact_weights(plan, kind, lead, chosen.advection, table, chosen.variable)
                    for lead in self.leads
                ]
            )

    def _score(self, count: int) -> None:
        plan, cycles = self.experiment.plan, self.experiment.collect(count)
        forecasts, everywhere = shared.Forecasts.of(plan, cycles, self.leads), np.ones(plan.model.grid.size)
        for lead, truth in enumerate(finite_forecasts(plan.true_model, cycles.truth, self.leads)):
            unlocalized, actual = forecasts.impacts(lead, truth, everywhere, self.settings.impact.variable)
            estimates = estimated_fields(unlocalized, (self.weights[kind][lead] for kind in LOCALIZATIONS))
            self._scorecard.add((lead,), estimates, actual)
        self.scored += count
