"""Envelopes that train on one truth, while every localization is scored on another."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import param

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.experiment.record import labelled
from assimilab.engine.impact import rcf
from assimilab.engine.impact.efso import anomalies, skill, taper_weights
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import choice, flag, number, whole_number
from assimilab.engine.settings.models import PLANE, RING, with_defaults
from assimilab.engine.settings.ordering import MAX_LEAD
from assimilab.engine.settings.sites import site_indices
from assimilab.engine.studies import forecast_impact as shared
from assimilab.engine.studies.envelope_training import EnvelopeTraining

if TYPE_CHECKING:
    import xarray as xr

LOCALIZATIONS = {**shared.TAPERS, **shared.ENVELOPES}
MAX_GROUPED_MEMBERS = 1000
MAX_ENVELOPE_VALUES, MAX_ENVELOPE_FIELDS = 1_000_000, 1500
_REFRESH = 10  # Cycles between updates of the envelopes being scored; fixed, so that pace changes nothing.


class Envelope(param.Parameterized):
    groups = number(
        4, "Groups", "The number of ensembles whose regressions are compared.", bounds=(2, 32), slider=(2, 16)
    )
    grouping = choice(
        "separate",
        "Groups are",
        "Whether the groups cycle apart, or as one large ensemble, which is cheaper.",
        options={"separate": "Separate ensembles", "split": "Parts of one ensemble"},
    )
    pool = flag(True, "Pool shifted copies", "Average all observations' envelopes, if the network is symmetric.")
    longest_lead = number(
        20,
        "Longest lead",
        "Envelopes are trained for every lead up to this.",
        bounds=(1, MAX_LEAD),
        slider=(4, 40),
        unit="cycles",
    )


class Impact(param.Parameterized):
    advection = shared.advection()


class EnvelopeSettings(Settings):
    sections: ClassVar = {**Settings.sections, "envelope": Envelope, "impact": Impact}
    defaults: ClassVar = {"filter.kind": "letkf"}
    model_defaults: ClassVar = with_defaults(PLANE, {"envelope.longest_lead": 4})

    envelope: Envelope
    impact: Impact

    def check(self) -> None:
        super().check()
        shared.check_ensemble_gain(self, "RCF")
        if self.envelope.groups * self.members > MAX_GROUPED_MEMBERS:
            raise InputError(f"envelope.groups times members must be at most {MAX_GROUPED_MEMBERS:,}.")
        leads = self.envelope.longest_lead + 1
        if self.model.kind != RING:
            observed = site_indices("observations.sites", self.observations.sites, self.shape)
            if leads * len(observed) > MAX_ENVELOPE_FIELDS:
                raise InputError(
                    f"(envelope.longest_lead + 1) times the observations must be at most {MAX_ENVELOPE_FIELDS:,}."
                )
        elif leads * self.model.size**2 > MAX_ENVELOPE_VALUES:
            raise InputError(
                f"(envelope.longest_lead + 1) times model.size squared must be at most {MAX_ENVELOPE_VALUES:,}."
            )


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
        chosen = self.settings.envelope
        self.leads = np.arange(chosen.longest_lead + 1)
        self.experiment = Experiment(self.settings, history=100).advance(shared.SPINUP)
        self.training = EnvelopeTraining(self.settings, self.leads, chosen.groups, chosen.grouping == "split")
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
                shared.cycles_at_once(self.experiment.plan),
            )
            if self.cycle >= _REFRESH:
                self._score(count)
            self.training.train(count)
            if self.cycle % _REFRESH == 0:
                self.weights |= self.training.weights(self.settings.envelope.pool)
        return self

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Training goes on, and only the scoring starts afresh, if the change has no bearing on the training."""
        settings = self.settings.replace(changes)
        if settings.changes_from(self.settings).keys() <= {"impact.advection", "envelope.pool"}:
            self.settings = settings
            self._start_scoring()
        else:
            vars(self).update(vars(type(self)(settings)))
        return self

    def envelopes(self) -> Floats:
        """(lead, observation, site)."""
        return self.training.envelopes(self.settings.envelope.pool)

    def skills(self) -> dict[str, Floats]:
        """For each localization, at each lead, over all sites and scored cycles; NaN before any is scored."""
        return dict(zip(LOCALIZATIONS, skill(self._misfits, self._actual), strict=True))

    def regression(self, observation: int, lead: int) -> Regression:
        sample = self.training.latest
        observed, forecast = sample.observed[..., observation, None], sample.forecast[lead]
        slopes = rcf.regression_slopes(observed, forecast)[:, 0]
        return Regression(anomalies(observed)[..., 0], anomalies(forecast), slopes, rcf.confidence(slopes))

    def shape(self, observation: int) -> Shape:
        plan, envelope = self.experiment.plan, self.envelopes()[:, [observation]]
        offsets = plan.geometry.offsets(plan.network.positions[[observation]])
        distances = self.training.distances[[observation]]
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
                skill(self._misfits, self._actual),
                "EFSO skill on cycles that did not train",
            ),
            "obs_site": ("obs", self.experiment.plan.network.sites, "the site of each observation"),
        }
        dataset = labelled("envelopes", self.settings, variables, lead=self.leads, localization=list(LOCALIZATIONS))
        return dataset.assign_attrs(cycles_trained=self.cycle, cycles_scored=self.scored)

    def _start_scoring(self) -> None:
        plan, drifts = self.experiment.plan, self.settings.impact.advection * self.leads
        arguments = (plan.geometry, plan.network.positions, plan.taper)
        self.weights = {
            kind: np.array([taper_weights(kind, *arguments, drift) for drift in drifts]) for kind in shared.TAPERS
        }
        if self.cycle >= _REFRESH:
            self.weights |= self.training.weights(self.settings.envelope.pool)
        self._misfits = np.zeros((len(LOCALIZATIONS), len(self.leads)))
        self._actual = np.zeros(len(self.leads))
        self.scored = 0

    def _score(self, count: int) -> None:
        plan, cycles = self.experiment.plan, self.experiment.collect(count)
        forecasts = shared.Forecasts(plan, cycles, self.leads)
        truths = shared.finite_forecasts(plan.true_model, cycles.truth, self.leads)
        for lead, truth in enumerate(truths):
            unlocalized, actual = forecasts.impacts(lead, truth, np.ones(plan.geometry.size))
            self._actual[lead] += np.sum(actual**2)
            for row, kind in enumerate(LOCALIZATIONS):
                estimate = np.einsum("clj,lj->cj", unlocalized, self.weights[kind][lead])
                self._misfits[row, lead] += np.sum((estimate - actual) ** 2)
        self.scored += count
