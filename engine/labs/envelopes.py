"""Envelopes that train on one truth, while every localization is scored on another."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.engine.config.settings import defaults_by_model
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.envelopes.settings import GroupSettings
from assimilab.engine.cycling.envelopes.table import IN_DATASETS, Envelopes
from assimilab.engine.cycling.envelopes.training import EnvelopeTraining, cycles_at_once
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.diagnostics import rcf
from assimilab.engine.diagnostics.efso import anomalies, estimated_fields
from assimilab.engine.diagnostics.scorecard import Scorecard
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs import forecast_impact as shared
from assimilab.engine.labs.forecast_impact import LOCALIZATIONS
from assimilab.engine.labs.lab import Lab
from assimilab.engine.methods.localization import ENVELOPES

if TYPE_CHECKING:
    import xarray as xr

_REFRESH = 10  # Cycles between updates of the envelopes being scored; fixed, so that pace changes nothing.


class Impact(param.Parameterized):
    advection = shared.advection()
    variable = shared.variable()


class EnvelopeSettings(GroupSettings):
    sections: ClassVar = {**GroupSettings.sections, "impact": Impact}
    model_defaults: ClassVar = defaults_by_model("envelope", "impact")

    impact: Impact


class Regression(NamedTuple):
    """The groups' regressions on one observation, in the latest training cycle."""

    observed: Floats  # (group, member): anomalies
    forecast: Floats  # (group, member, site): anomalies
    slopes: Floats  # (group, site)
    confidence: Floats  # (site): clipped at zero

    @property
    def unclipped(self) -> Floats:
        return rcf.unclipped_confidence(self.slopes)


class Shape(NamedTuple):
    """Of one observation's envelope, at each lead."""

    peak: Floats
    floor: Floats
    offset: Floats


class EnvelopeRun(Lab):
    """Each cycle trains the envelopes once, and scores EFSO once, against the truth."""

    settings_class = EnvelopeSettings
    settings: EnvelopeSettings

    def __init__(self, settings: Mapping[str, Any] | None = None, *, scoring: bool = True) -> None:
        """Without `scoring`, which on a large grid takes most of the memory, it only trains, and the skills are NaN."""
        self._scores = scoring
        super().__init__(settings)

    def _start(self) -> None:
        self.experiment = Experiment(self.settings, history=100).advance(self.settings.settling * self._scores)
        self.training = EnvelopeTraining.of(self.settings)
        self.leads = self.training.leads
        self._start_scoring()
        self.advance(1)

    @property
    def cycle(self) -> int:
        """The number of cycles trained."""
        return self.training.cycles

    def _advance(self, cycles: int) -> None:
        end = self.cycle + cycles
        while self.cycle < end:
            count = min(
                end - self.cycle,
                _REFRESH - self.cycle % _REFRESH,
                cycles_at_once(self.experiment.setup),
            )
            if self._scores and self.cycle >= _REFRESH:
                self._score(count)
            self.training.train(count)
            if self.cycle % _REFRESH == 0:
                self._weigh(ENVELOPES)

    def _change(self, old: EnvelopeSettings, changed: dict[str, Any]) -> None:
        """Training goes on, and only the scoring starts afresh, if the change has no bearing on the training."""
        scoring = {"impact.advection", "impact.variable"}
        if self.training.can_still_choose_pooling:
            scoring.add("envelope.pool")
        if changed.keys() <= scoring:
            self._start_scoring()
        else:
            self._start()

    def table(self) -> Envelopes:
        """All that has been trained so far."""
        return self.training.table(self.settings.envelope.pool)

    def envelopes(self, pooled: bool = True, kind: str = "rcf") -> Floats:
        """(lead, observation, site). The `kind` is `rcf-unclipped`, as the paper has it, or any other envelope."""
        table = self.training.table(pooled and self.settings.envelope.pool)
        return np.array([table.weights(kind, lead, self.settings.impact.variable) for lead in table.leads])

    def skills(self, reading: str = "ratio") -> dict[str, Floats]:
        """For each localization, at each lead, over all sites and scored cycles; NaN before any is scored.

        The `reading` is `ratio`, of area means; or `pointwise`, the mean of each point's own skill.
        """
        return dict(zip(LOCALIZATIONS, self._scorecard.skills(reading).T, strict=True))

    def regression(self, observation: int, lead: int) -> Regression:
        sample, field = self.training.latest, self.experiment.setup.model.field(self.settings.impact.variable)
        observed, forecast = sample.observed[:, 0, :, observation, None], sample.forecast[lead, :, 0, :, field]
        slopes = rcf.regression_slopes(observed, forecast)[:, 0]
        return Regression(anomalies(observed)[..., 0], anomalies(forecast), slopes, rcf.confidence(slopes))

    def shape(self, observation: int, kind: str = "rcf") -> Shape:
        setup, envelope = self.experiment.setup, self.envelopes(kind=kind)[:, [observation]]
        centre = setup.network.positions[[observation]]
        offsets, distances = setup.model.grid.offsets(centre), setup.model.grid.distances(centre)
        found = (
            envelope.max(axis=-1),
            rcf.floor(envelope, distances),
            rcf.centre_offset(envelope, offsets, distances),
        )
        return Shape(*(values[:, 0] for values in found))

    def to_dataset(self) -> "xr.Dataset":
        variables = {
            **{
                name: (("lead", "obs", "site"), self.envelopes(kind=kind), words)
                for kind, (name, words) in IN_DATASETS.items()
            },
            "pointwise_skill": (
                ("localization", "lead"),
                self._scorecard.skills("pointwise").T,
                "as the mean over points",
            ),
            "skill": (
                ("localization", "lead"),
                self._scorecard.skills().T,
                "EFSO skill on cycles that did not train",
            ),
            "obs_site": ("obs", self.experiment.setup.network.sites, "the site of each observation"),
        }
        setup, axes = self.experiment.setup, {"lead": self.leads, "localization": list(LOCALIZATIONS)}
        dataset = labelled("envelopes", self.settings, variables, **axes, **setup.model.places(setup.network.positions))
        return dataset.assign_attrs(cycles_trained=self.cycle, cycles_scored=self.scored)

    def _start_scoring(self) -> None:
        self.weights: dict[str, Floats] = {}
        self._weigh(LOCALIZATIONS if self.cycle >= _REFRESH else shared.TAPERS)
        self._scorecard = Scorecard(self.experiment.setup.model.grid, len(LOCALIZATIONS), self.leads.shape)
        self.scored = 0

    def _weigh(self, kinds: Iterable[str]) -> None:
        if not self._scores:
            return
        chosen, setup = self.settings.impact, self.experiment.setup
        table = self.training.table(self.settings.envelope.pool) if self.cycle else None
        for kind in kinds:
            self.weights[kind] = np.array(
                [
                    shared.impact_weights(setup, kind, lead, chosen.advection, table, chosen.variable)
                    for lead in self.leads
                ]
            )

    def _score(self, count: int) -> None:
        setup, cycles = self.experiment.setup, self.experiment.collect(count)
        forecasts, everywhere = shared.Forecasts.of(setup, cycles, self.leads), np.ones(setup.model.grid.size)
        later = np.vstack([cycles.truth[:-1], setup.nature.future(self.experiment.state, int(self.leads[-1]))])
        for lead, truth in enumerate(later[ahead : ahead + count] for ahead in self.leads):
            unlocalized, actual = forecasts.impacts(lead, truth, everywhere, self.settings.impact.variable)
            estimates = estimated_fields(unlocalized, (self.weights[kind][lead] for kind in LOCALIZATIONS))
            self._scorecard.add((lead,), estimates, actual)
        self.scored += count
