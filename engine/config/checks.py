"""Combinations of an experiment's settings that are refused, though each is fine alone."""

import math

from assimilab.engine.core import sites as notation
from assimilab.engine.core.declaration import either
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings
from assimilab.engine.methods.localization import ENVELOPES
from assimilab.engine.methods.ordering.choices import forecasts_ahead
from assimilab.engine.models import MODELS
from assimilab.engine.models.kind import ModelKind

MAX_ENSEMBLE_VALUES = 20_000_000
MAX_STEPS_PER_CYCLE = 10_000
_CHOICES = ("filter.kind", "filter.order", "localization.taper", "inflation.kind")


def check(settings: AnySettings) -> None:
    model = settings.model_traits
    model.check(settings)
    for key in _CHOICES:
        if refusal := settings.refusal_of(settings.model.kind, key, settings.value(key)):
            raise InputError(refusal)
    if model.forecasts_need and settings.looks_ahead:
        raise InputError(no_forecasts(model))
    settings.filter_traits.check(settings)
    if settings.observations.footprint > 1:
        _check_footprint(settings)
    if settings.needs_ensemble_gain:
        _check_impacts(settings, settings.needs_ensemble_gain)
    size, step, interval = math.prod(settings.shape), settings.time_step, settings.observations.interval
    if size * settings.members > MAX_ENSEMBLE_VALUES:
        raise InputError(
            f"model.size times members is {size * settings.members:,}; the limit is {MAX_ENSEMBLE_VALUES:,}."
        )
    if not math.isclose(settings.steps_per_cycle * step, interval, rel_tol=1e-9):
        raise InputError(
            f"observations.interval must be a whole multiple of model.step, and {interval:g} is not one of {step:g}."
        )
    if settings.steps_per_cycle > MAX_STEPS_PER_CYCLE:
        raise InputError(
            f"observations.interval is {settings.steps_per_cycle:,} times model.step; "
            f"the limit is {MAX_STEPS_PER_CYCLE:,}."
        )
    if settings.inflation.kind == "adaptive" and settings.inflation.factor < settings.inflation.floor:
        raise InputError(f"inflation.factor must be at least inflation.floor, which is {settings.inflation.floor:g}.")
    why = f"with model.size = {size} " if model.is_row_of_sites else ""
    for key in ("observations.sites", "observations.biased_sites"):
        notation.site_indices(key, settings.value(key), settings.site_shape, why)
    notation.values_by_site(
        "observations.variance_by_site", settings.observations.variance_by_site, settings.site_shape, 1.0
    )
    if settings.localization.taper in ENVELOPES:
        settings.check_table_size(f"localization.taper = {settings.localization.taper}")
        if settings.observations.sites == "none":
            raise InputError("observations.sites must name at least one site, for its envelope to be trained.")


def no_forecasts(model: ModelKind) -> str:
    return f"Look-ahead and envelopes have no use with {model.name}, whose forecasts need {model.forecasts_need}."


def check_lead(settings: AnySettings, key: str) -> None:
    if settings.value(key) > (most := settings.model_traits.limits.lead):
        raise InputError(f"{key} must be at most {most} for {settings.model.kind}, not {settings.value(key)}.")


def check_flat(settings: AnySettings, method: str) -> None:
    if settings.observations.footprint > 1:
        raise InputError(f"observations.footprint must be 1 for {method}, whose sites are grid points.")
    if not settings.model_traits.is_flat:
        flat = either(name for name, model in MODELS.items() if model.is_flat)
        raise InputError(
            f"model.kind must be {flat}, or another flat model, for {method}, whose sites are grid points."
        )
    settings.check_table_size(method)


def _check_impacts(settings: AnySettings, method: str) -> None:
    if need := settings.model_traits.forecasts_need:
        raise InputError(
            f"model.kind must not be {settings.model.kind} here: {method} needs forecasts, and those need {need}."
        )
    if settings.observations.sites == "none":
        raise InputError(f"observations.sites must name at least one site here: {method} is about observations.")
    settings.check_table_size(method)


def _check_footprint(settings: AnySettings) -> None:
    width = settings.observations.footprint
    if width % 2 == 0 or width > settings.model.size:
        raise InputError(f"observations.footprint must be odd, and at most model.size, not {width}.")
    if settings.looks_ahead or forecasts_ahead(settings.filter.order) or settings.filter.variant == "gradual":
        raise InputError("observations.footprint must be 1 for a filter that looks ahead, or inflates gradually.")
