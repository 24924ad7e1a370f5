"""Combinations of an experiment's settings that are refused, though each is fine alone."""

import math

from assimilab.engine.config.estimate import first_guesses
from assimilab.engine.core import sites as notation
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.names import names_in, numbers_in
from assimilab.engine.core.observing.operators import Operator
from assimilab.engine.core.types import AnySettings
from assimilab.engine.core.variables import part_named
from assimilab.engine.methods.localization import ENVELOPES
from assimilab.engine.models.kind import ModelKind

MAX_ENSEMBLE_VALUES = 20_000_000
MAX_STEPS_PER_CYCLE = 10_000
VARIABLES = ("impact.variable", "targeting.variable")
_CHOICES = ("filter.kind", "filter.order", "localization.taper", "inflation.kind", "observations.network")


def check(settings: AnySettings) -> None:
    model = settings.model_traits
    model.check(settings)
    for key in (*_CHOICES, *(key for key in VARIABLES if key in settings)):
        if refusal := settings.refusal_of(settings.model.kind, key, settings.value(key)):
            raise InputError(refusal)
    if model.forecasts_need and settings.looks_ahead:
        raise InputError(no_forecasts(model))
    if settings.members > (most := settings.filter_traits.most_members):
        raise InputError(
            f"members must be a whole number from 2 to {most} for {settings.filter.kind}, not '{settings.members}'."
        )
    settings.filter_traits.check(settings)
    _check_observations(settings)
    if first_guesses(settings) and settings.filter.variant == "gradual":
        raise InputError("estimate.parameters must be none for a filter that inflates gradually.")
    if settings.needs_ensemble_gain:
        _check_impacts(settings, settings.needs_ensemble_gain)
    size, step, interval = settings.size, settings.time_step, settings.observations.interval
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
    if settings.model.noise and (drawn := size * settings.members * settings.steps_per_cycle) > MAX_ENSEMBLE_VALUES:
        raise InputError(
            f"With model.noise, model.size times members times the steps of a cycle is {drawn:,}; "
            f"the limit is {MAX_ENSEMBLE_VALUES:,}."
        )
    if settings.inflation.kind == "adaptive" and settings.inflation.factor < settings.inflation.floor:
        raise InputError(f"inflation.factor must be at least inflation.floor, which is {settings.inflation.floor:g}.")
    why = f"with model.size = {size} " if (settings.model.size,) == settings.site_shape else ""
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


def check_point_sites(settings: AnySettings, method: str) -> None:
    if settings.observations.footprint > 1:
        raise InputError(f"observations.footprint must be 1 for {method}, whose sites are grid points.")
    settings.check_table_size(method)


def _check_impacts(settings: AnySettings, method: str) -> None:
    if settings.observations.sites == "none":
        raise InputError(f"observations.sites must name at least one site here: {method} is about observations.")
    settings.check_table_size(method)


def _check_observations(settings: AnySettings) -> None:
    chosen, width = settings.observations, settings.observations.footprint
    if width % 2 == 0 or width > max(1, settings.model.size):
        raise InputError(f"observations.footprint must be odd, and at most model.size, not {width}.")
    if width > 1 and isinstance(chosen.operator, Operator):
        raise InputError("observations.footprint must be 1 for an operator that reads the whole state itself.")
    for key in ("observations.correlation", "observations.assumed_correlation"):
        if settings.value(key) == 1:
            raise InputError(f"{key} must be below 1: if all errors are the same, their covariance R is singular.")
    for key, names in (
        ("observations.variables", [] if chosen.variables == "all" else names_in(chosen.variables)),
        ("observations.variance_by_variable", numbers_in(chosen.variance_by_variable)),
    ):
        for name in names:
            part_named(key, name, settings.variables)
    if settings.filter.variant == "gradual" and (
        width > 1 or chosen.operator != "direct" or settings.assumed_correlation
    ):
        raise InputError(
            "filter.variant = gradual needs observations of single values, whose errors it takes to be "
            "independent: it inflates between them, and what the members predict would no longer hold."
        )
    if settings.pqc.share and settings.assumed_correlation:
        raise InputError(
            "pqc.share must be 0 for a filter that assumes correlated errors: it mixes each observation with its "
            "neighbours, so that none could be rejected alone."
        )
