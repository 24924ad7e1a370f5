"""What the impact and envelope runs share: their settings, and EFSO on a stretch of real cycles."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import param

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.envelopes.table import Envelopes
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.experiment.history import History
from assimilab.engine.experiment.plan import Cycles, Plan
from assimilab.engine.impact.efso import actual_impact, taper_weights, unlocalized_impact
from assimilab.engine.models import Model
from assimilab.engine.models.base import finite_forecasts
from assimilab.engine.settings import Settings
from assimilab.engine.settings.checks import ENVELOPES
from assimilab.engine.settings.declaration import AnyOf, Need, choice, number, when
from assimilab.engine.settings.models import BUTTERFLY, GLOBE, GLOBE_VARIABLES, LAND, OWN, PLANE, RING
from assimilab.engine.settings.sites import site_indices

TAPERS = {"none": "None", "step": "Step", "static": "Static taper", "advected": "Advected taper"}
LOCALIZATIONS = {**TAPERS, **ENVELOPES}
ADVECTIONS = {GLOBE: {"impact.advection": 15.0}, BUTTERFLY: {"impact.advection": 0.0}, OWN: {"impact.advection": 0.0}}
"""Where they are not the ring's."""


def variable() -> param.Parameter:
    return choice(
        "height",
        "Variable",
        "The one whose forecast is verified. The lower thickness differs from the height only by the terrain.",
        options=GLOBE_VARIABLES,
        needs=(when("model.kind", GLOBE),),
    )


def advection(*needs: Need | AnyOf) -> param.Parameter:
    return number(
        0.3,
        "Advection speed",
        "How fast the advected taper's centre moves downstream; on the globe, in degrees east beyond latitude 30.",
        bounds=(-90, 90),
        slider=(-0.6, 1),
        step=0.05,
        unit="sites a cycle",
        needs=needs,
    )


def check_flat(settings: Settings, method: str) -> None:
    if settings.observations.footprint > 1:
        raise InputError(f"observations.footprint must be 1 for {method}, whose sites are grid points.")
    if settings.model.kind in (GLOBE, LAND):
        raise InputError(
            f"model.kind must be {RING} or {PLANE}, or another flat model, for {method}, whose sites are grid points."
        )
    settings.check_table_size(method)


def region_mask(settings: Settings, key: str) -> Floats:
    """One inside the verification region that the setting names, zero outside."""
    mask = np.zeros(settings.shape).ravel()
    mask[site_indices(key, settings[key], settings.shape)] = 1
    if not mask.any():
        raise InputError(f"{key} must hold at least one site.")
    return mask


@contextmanager
def all_or_nothing(run: Any) -> Iterator[None]:
    """If the block blows up or is cancelled, the run's attributes are put back as they were."""
    before = {
        name: value.fork() if isinstance(value, Experiment) else value.copy() if isinstance(value, History) else value
        for name, value in vars(run).items()
    }
    try:
        yield
    except BaseException:
        vars(run).update(before)
        raise


def impact_weights(plan: Plan, kind: str, lead: int, speed: float, envelopes: Envelopes | None, name: str) -> Floats:
    """W (observation, point) for one of LOCALIZATIONS, and the variable with this name."""
    if kind in ENVELOPES:
        assert envelopes is not None
        return envelopes.weights(kind, lead, name)
    found = taper_weights(kind, plan.model.grid, plan.network.positions, plan.taper, speed * lead)
    return found.astype(plan.model.precision, copy=False)


class Impacts(NamedTuple):
    """For some cycles at one lead."""

    unlocalized: Floats  # (cycle, observation, site)
    actual: Floats  # (cycle, site)


class Forecasts:
    """The forecasts that EFSO needs from each of some cycles, at each of some leads."""

    def __init__(
        self,
        model: Model,
        analysis: Floats,
        first_guess: Floats,
        observed: Floats,
        innovation: Floats,
        variance: Floats,
        leads: Integers,
    ) -> None:
        """The first four have the cycle as their first axis; `observed` is H of the analysis members."""
        self._model, self._members = model, finite_forecasts(model, analysis, leads)
        self.means = finite_forecasts(model, np.stack([analysis.mean(axis=1), first_guess]), leads)
        self._observed, self._innovation, self._variance = observed, innovation, variance

    @classmethod
    def of(cls, plan: Plan, cycles: Cycles, leads: Integers) -> "Forecasts":
        network, first_guess = plan.network, cycles.background.mean(axis=1)
        innovation = cycles.observation - network.observe(first_guess)
        if cycles.rejected.size:
            innovation[cycles.rejected] = 0
        observed = network.observe(cycles.analysis)
        return cls(plan.model, cycles.analysis, first_guess, observed, innovation, network.variance, leads)

    def impacts(self, index: int, verifying: Floats, norm: Floats, variable: str = "height") -> Impacts:
        """On one variable at the lead with this index, against verifying states (cycle, value)."""
        field = self._model.field(variable)
        errors = self.means[index][..., field] - verifying[..., field]
        arrays = (
            self._observed,
            self._members[index][..., field],
            self._innovation,
            self._variance,
            errors.sum(axis=0),
        )
        unlocalized = unlocalized_impact(*(each.astype(self._model.precision, copy=False) for each in (*arrays, norm)))
        return Impacts(unlocalized, actual_impact(errors[0], errors[1], norm))
