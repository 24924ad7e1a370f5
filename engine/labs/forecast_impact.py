"""What the impact and envelope runs share: their settings, and EFSO on some real cycles."""

from typing import NamedTuple

import numpy as np
import param

from assimilab.engine.config.settings import Settings
from assimilab.engine.config.traits import model_with
from assimilab.engine.core.declaration import AnyOf, Need, choice, number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.sites import site_indices
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles
from assimilab.engine.diagnostics.efso import actual_impact, estimated_denial, taper_weights, unlocalized_impact
from assimilab.engine.methods.localization import ENVELOPES
from assimilab.engine.models import MODELS
from assimilab.engine.models.base import Model, finite_forecasts

TAPERS = {"none": "None", "step": "Step", "static": "Static taper", "advected": "Advected taper"}
LOCALIZATIONS = {**TAPERS, **ENVELOPES}


def variable() -> param.Parameter:
    return choice(
        "height",
        "Variable",
        "The one whose forecast is verified. The lower thickness differs from the height only by the terrain.",
        options={name: label for model in MODELS.values() for name, label in model.fields.items()},
        needs=(model_with(lambda model: bool(model.fields)),),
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


def region_mask(settings: Settings, key: str) -> Floats:
    """One inside the verification region that the setting names, zero outside."""
    mask = np.zeros(settings.shape).ravel()
    mask[site_indices(key, settings[key], settings.shape)] = 1
    if not mask.any():
        raise InputError(f"{key} must hold at least one site.")
    return mask


def impact_weights(setup: Setup, kind: str, lead: int, speed: float, envelopes: Envelopes | None, name: str) -> Floats:
    """W (observation, point) for one of LOCALIZATIONS, and the variable with this name."""
    if kind in ENVELOPES:
        assert envelopes is not None
        return envelopes.weights(kind, lead, name)
    found = taper_weights(kind, setup.model.grid, setup.network.positions, setup.taper, speed * lead)
    return found.astype(setup.model.precision, copy=False)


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
        residual: Floats | None = None,
        cycle: int | Integers = 0,
    ) -> None:
        """The first four have the `cycle` as their first axis; `observed` is H of the analysis members.

        The `residual` is the observation less H of the analysis mean. Only `denial` needs it.
        """
        self._residual = np.full_like(innovation, np.nan) if residual is None else residual
        self._model, self._members = model, finite_forecasts(model, analysis, leads, cycle)
        means = np.stack([analysis.mean(axis=1), first_guess], axis=1)
        self.means = finite_forecasts(model, means, leads, cycle).swapaxes(1, 2)
        self._observed, self._innovation = observed, innovation
        self._variance = np.broadcast_to(variance, innovation.shape)

    @classmethod
    def of(cls, setup: Setup, cycles: Cycles, leads: Integers) -> "Forecasts":
        """With correlated errors, R^-1 takes the place of 1/r. `Network.conditioned` gives that the same form."""
        network, first_guess = setup.network, cycles.background.mean(axis=1)
        expected = (
            network.observe(first_guess) if network.is_linear else network.observe(cycles.background).mean(axis=1)
        )
        innovation = cycles.observation - expected
        if cycles.rejected.size:
            innovation[cycles.rejected] = 0
        observed = network.observe(cycles.analysis)
        residual, variance = innovation + expected - observed.mean(axis=1), np.tile(network.variance, (len(cycles), 1))
        for index, present in enumerate(np.isfinite(innovation) if network.correlation else ()):
            mixed, variance[index] = network.conditioned(np.vstack([residual[index], observed[index]]), present)
            residual[index], observed[index] = mixed[0], mixed[1:]
        arrays = (cycles.analysis, first_guess, observed, innovation, variance)
        return cls(setup.model, *arrays, leads, residual, cycles.cycle)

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

    def denial(self, observation: int, weights: Floats, verifying: Floats, variable: str) -> Floats:
        """In the last cycle, at the first lead: EFSO's estimate of what denying the observation would show."""
        field = self._model.field(variable)
        return estimated_denial(
            self._observed[-1, :, observation],
            self._members[0][-1][:, field],
            self._residual[-1, observation],
            self._variance[-1, observation],
            self.means[0, 0, -1, field] - verifying[field],
            weights,
        )
