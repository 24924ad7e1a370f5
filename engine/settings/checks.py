"""Combinations of an experiment's settings that are refused, though each is fine alone."""

import math
from typing import TYPE_CHECKING

from assimilab.engine.errors import InputError
from assimilab.engine.settings import sites as notation
from assimilab.engine.settings.models import GLOBE, GLOBE_ROWS, LAND, RING, is_row_of_sites
from assimilab.engine.settings.ordering import BY_FORECAST
from assimilab.engine.settings.own_model import OwnModel

if TYPE_CHECKING:
    from assimilab.engine.settings.experiment import Settings

MAX_ENSEMBLE_VALUES = 20_000_000
MAX_STEPS_PER_CYCLE = 10_000
MAX_LAND_COLUMNS = 4_000_000
MAX_SITES = 400
"""For the methods that hold a table of every observation by every site."""
ENVELOPES = {"rcf": "RCF envelope", "rcf-rescaled": "RCF less its floor", "fitted": "Fitted to the envelope"}
"""The localizations that must first be trained."""
_LONGEST_ON_THE_RING = 10


def check(settings: "Settings") -> None:
    if settings.model.kind == GLOBE:
        _check_globe(settings)
    if settings.model.kind == LAND:
        _check_land(settings)
    if settings.filter.kind == "getkf":
        _check_gain_form(settings)
    if settings.filter.kind == "3dvar" and isinstance(settings.model.kind, OwnModel):
        settings.check_table_size("3D-Var on your own model")
    if settings.observations.footprint > 1:
        _check_footprint(settings)
    size, step, interval = math.prod(settings.shape), settings.time_step, settings.observations.interval
    if settings.model.kind == RING and interval > _LONGEST_ON_THE_RING:
        raise InputError(f"observations.interval must be at most {_LONGEST_ON_THE_RING} for {RING}.")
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
    if settings.filter.variant == "gradual" and settings.inflation.kind not in ("adaptive", "prior"):
        raise InputError("filter.variant = gradual needs inflation.kind = adaptive or prior, whose factor it spends.")
    if settings.filter.variant == "squared" and settings.localization.taper in ("none", "step"):
        raise InputError("filter.variant = squared needs localization.taper = gaussian or gaspari-cohn.")
    for key in ("observations.sites", "observations.biased_sites"):
        notation.site_indices(key, settings.value(key), settings.site_shape)
    notation.values_by_site(
        "observations.variance_by_site", settings.observations.variance_by_site, settings.site_shape, 1.0
    )
    if settings.localization.taper in ENVELOPES:
        settings.check_table_size(f"localization.taper = {settings.localization.taper}")
        if settings.observations.sites == "none":
            raise InputError("observations.sites must name at least one site, for its envelope to be trained.")


def _check_globe(settings: "Settings") -> None:
    if settings.model.truncation not in GLOBE_ROWS:
        raise InputError(f"model.truncation must be 21 or 31, not {settings.model.truncation}.")
    if settings.observations.interval % 2:
        raise InputError(f"observations.interval must be an even number of hours for {GLOBE}.")
    if settings.inflation.kind == "additive":
        raise InputError(f"inflation.kind = additive is white noise; for {GLOBE}, use inflation.daily_noise.")


def _check_land(settings: "Settings") -> None:
    if settings.land.side % 4:
        raise InputError(f"land.side must be a multiple of 4, not {settings.land.side}.")
    if settings.land.side**2 * settings.members > MAX_LAND_COLUMNS:
        raise InputError(f"land.side squared times members must be at most {MAX_LAND_COLUMNS:,}.")
    if settings.observations.interval != 24:
        raise InputError(f"observations.interval must be 24 for {LAND}, whose rain is daily.")
    if settings.filter.kind == "3dvar" or settings.inflation.kind == "additive":
        key = "filter.kind" if settings.filter.kind == "3dvar" else "inflation.kind"
        raise InputError(f"{key} = {settings[key]} has no use with {LAND}, which has no fixed covariance.")
    if _forecasts_further(settings) or settings.localization.taper in ENVELOPES:
        raise InputError(f"Look-ahead and envelopes have no use with {LAND}, whose forecasts need future rain.")


def _check_gain_form(settings: "Settings") -> None:
    if not is_row_of_sites(settings.model.kind) or settings.model.size > MAX_SITES:
        raise InputError(
            f"filter.kind = getkf needs {RING}, or another row of at most {MAX_SITES} sites: it decomposes the taper."
        )
    if settings.localization.taper in ENVELOPES:
        raise InputError("filter.kind = getkf needs a localization.taper that depends on distance alone.")


def _check_footprint(settings: "Settings") -> None:
    width = settings.observations.footprint
    if width % 2 == 0 or width > settings.model.size:
        raise InputError(f"observations.footprint must be odd, and at most model.size, not {width}.")
    if _forecasts_further(settings) or settings.filter.variant == "gradual":
        raise InputError("observations.footprint must be 1 for a filter that looks ahead, or inflates gradually.")
    if settings.filter.kind == "3dvar":
        settings.check_table_size("3D-Var with a footprint")


def _forecasts_further(settings: "Settings") -> bool:
    return settings.looks_ahead or settings.filter.order in BY_FORECAST
