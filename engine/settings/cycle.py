"""The settings that every cycle has: its ensemble, observations, filter, localization and inflation."""

import param

from assimilab.engine.settings import sites as notation
from assimilab.engine.settings.checks import ENVELOPES
from assimilab.engine.settings.declaration import choice, flag, number, text, unless, when
from assimilab.engine.settings.land import ON_LAND
from assimilab.engine.settings.models import (
    GLOBE,
    RING,
)
from assimilab.engine.settings.ordering import OrderingRule, order_menu

_ENSEMBLE_GAIN = when("filter.kind", "ensrf", "letkf", "etkf", "enkf", "getkf")
_LOCALIZED = when("filter.kind", "ensrf", "letkf", "enkf", "getkf")
_SERIAL = when("filter.kind", "ensrf")
_ADAPTIVE = (_ENSEMBLE_GAIN, when("inflation.kind", "adaptive"))


def site_list(default: str, label: str, doc: str) -> str:
    return text(default, label, doc, form=notation.SITES_FORM, normalise=notation.normalise_sites)


class General(param.Parameterized):
    seed = number(
        1,
        "Seed",
        "Fixes the truth, the observations and every other random number.",
        bounds=(0, 2**32 - 1),
        restarts=True,
    )
    members = number(8, "Members", "The number of states in the ensemble.", bounds=(2, 1000), slider=(2, 80))
    initial_spread = number(
        1.0,
        "Initial spread",
        "The standard deviation of the first members about the truth; on the globe, their share of the way from the "
        "truth to days drawn from the climate.",
        bounds=(0, 100),
        slider=(0, 5),
        step=0.1,
        restarts=True,
    )


class Observations(param.Parameterized):
    interval = number(
        0.05,
        "Cycle length",
        "The time between observations; on Lorenz-96, 0.05 is about six hours of weather.",
        bounds=(1e-5, 240),
        slider=(0.05, 0.5),
        step=0.05,
        unit="time units",
    )
    sites = site_list("all", "Observed sites", "The sites that have an instrument, counted from 0.")
    variance = number(
        1.0,
        "Observation error variance",
        "The variance r of an observation's random error.",
        bounds=notation.VARIANCE_BOUNDS,
        slider=(0.01, 10),
        logarithmic=True,
    )
    footprint = number(
        1,
        "Footprint",
        "An observation is the mean of so many sites about its own, as a radiance is of many levels; an odd number.",
        bounds=(1, 999),
        slider=(1, 19),
        step=2,
        unit="sites",
        off=1,
        needs=(when("model.kind", RING),),
    )
    unequal = flag(
        False,
        "Unequal error variances",
        "Deal the sites, at random, variances that rise in even steps to twice the common one.",
        off=False,
    )
    variance_by_site = text(
        "none",
        "Error variance by site",
        "Sites whose error variance differs from the common one.",
        form=notation.VARIANCES_FORM,
        normalise=notation.normalise_variances,
    )
    biased_sites = site_list("none", "Broken instruments", "Sites whose instrument has a bias unknown to the filter.")
    bias = number(
        1.0,
        "Bias",
        "What a broken instrument adds to each reading.",
        bounds=(-10_000, 10_000),
        slider=(-4, 4),
        step=0.1,
        off=0,
        needs=(unless("observations.biased_sites", "none"),),
    )
    missing = number(
        0.0,
        "Missing share",
        "The chance that any one observation fails to arrive.",
        bounds=(0, 1),
        slider=(0, 1),
        step=0.05,
    )


class Filter(param.Parameterized):
    kind = choice(
        "ensrf",
        "Filter",
        "The method that turns a forecast and observations into an analysis.",
        options={
            "ensrf": "Serial square root (EnSRF)",
            "letkf": "Local transform (LETKF)",
            "etkf": "Global transform (ETKF)",
            "enkf": "Perturbed observations (EnKF)",
            "getkf": "Gain-form transform (GETKF)",
            "3dvar": "Fixed covariance (3D-Var)",
            "none": "None: a free run",
        },
    )
    order = choice(
        "random",
        "Order of observations",
        "The order in which a serial filter takes the observations.",
        options=order_menu(),
        adopt=lambda value: OrderingRule.of(value) if callable(value) else None,
        needs=(_SERIAL,),
    )
    variant = choice(
        "printed",
        "Serial filter's variant",
        "The filter as Kotsuki et al. (2017) print it, or one of two that give later observations more weight.",
        options={"printed": "As printed", "gradual": "Gradual inflation", "squared": "Taper squared for anomalies"},
        needs=(_SERIAL,),
    )
    rotate = flag(
        False,
        "Rotate members",
        "Mix the members at random after each analysis, keeping mean and covariance.",
        off=False,
        needs=(_ENSEMBLE_GAIN,),
    )
    climate_share = number(
        0.02,
        "Share of climate covariance",
        "3D-Var's fixed covariance is the model's climate times this.",
        bounds=(1e-6, 100),
        slider=(0.002, 2),
        logarithmic=True,
        needs=(when("filter.kind", "3dvar"),),
    )


class Localization(param.Parameterized):
    taper = choice(
        "gaussian",
        "Taper",
        "How an observation's weight falls with distance. An envelope is that of lead 0, trained under the "
        "model's usual taper.",
        options={"gaussian": "Gaussian", "gaspari-cohn": "Gaspari-Cohn", "step": "Step", "none": "None", **ENVELOPES},
        off="none",
        needs=(_LOCALIZED,),
    )
    scale = number(
        5.0,
        "Localization scale σ",
        "The taper's Gaussian-equivalent sigma; it is zero from 3.65 sigma on.",
        bounds=(0.01, 1e6),
        slider=(0.5, 20),
        step=0.5,
        unit="sites",
        needs=(_LOCALIZED, unless("localization.taper", "none")),
    )
    patch = number(
        9,
        "Patch's reach sideways",
        "A point's analysis takes the observations within so many cells of it, in both directions.",
        bounds=(0, 1000),
        slider=(0, 16),
        unit="cells",
        needs=(ON_LAND, _LOCALIZED),
    )
    layers = number(
        2,
        "Patch's reach in depth",
        "And those within so many layers.",
        bounds=(0, 1000),
        slider=(0, 3),
        unit="layers",
        needs=(ON_LAND, _LOCALIZED),
    )


class Inflation(param.Parameterized):
    kind = choice(
        "adaptive",
        "Inflation",
        "How the ensemble is widened to make up for the errors that it misses.",
        options={
            "adaptive": "Adaptive",
            "prior": "Fixed, before the analysis",
            "posterior": "Fixed, after the analysis",
            "rtps": "Relax to prior spread",
            "rtpp": "Relax to prior perturbations",
            "additive": "Additive noise",
            "none": "None",
        },
        off="none",
        needs=(_ENSEMBLE_GAIN,),
    )
    factor = number(
        1.05,
        "Inflation factor",
        "Multiplies the covariance; adaptive inflation starts from it.",
        bounds=(0.1, 1e6),
        slider=(1, 1.5),
        step=0.01,
        off=1,
        needs=(_ENSEMBLE_GAIN, when("inflation.kind", "adaptive", "prior", "posterior")),
    )
    relaxation = number(
        0.5,
        "Relaxation",
        "The share of the analysis's narrowing that is taken back.",
        bounds=(0, 2),
        slider=(0, 1),
        step=0.05,
        off=0,
        needs=(_ENSEMBLE_GAIN, when("inflation.kind", "rtps", "rtpp")),
    )
    additive = number(
        0.005,
        "Added variance",
        "The variance of the white noise added to the members before each analysis.",
        bounds=(0, 1e6),
        slider=(0.0001, 1),
        logarithmic=True,
        off=0,
        needs=(_ENSEMBLE_GAIN, when("inflation.kind", "additive")),
    )
    daily_noise = number(
        0.1,
        "Added share of a day's change",
        "Before each analysis, each member gains this share of a random day's change in a free run.",
        bounds=(0, 10),
        slider=(0, 0.5),
        step=0.05,
        off=0,
        needs=(when("model.kind", GLOBE), _ENSEMBLE_GAIN, unless("inflation.kind", "none")),
    )
    adaptive_variance = number(
        0.0016,
        "Adaptation rate",
        "The variance v granted to the adaptive factor; more adapts faster.",
        bounds=(0, 100),
        slider=(0.0001, 1),
        logarithmic=True,
        needs=_ADAPTIVE,
    )
    floor = number(
        1.0,
        "Lowest factor",
        "The adaptive factor never falls below this.",
        bounds=(0.1, 1e6),
        slider=(0.8, 1.2),
        step=0.01,
        needs=_ADAPTIVE,
    )
    observed_only = flag(
        False,
        "Inflate only where observed",
        "Leave alone the sites that no observation reaches.",
        off=False,
        needs=(_ENSEMBLE_GAIN, when("inflation.kind", "adaptive", "prior", "posterior", "additive")),
    )


class QualityControl(param.Parameterized):
    share = number(
        0.0,
        "Share rejected by PQC",
        "Proactive quality control zeroes the innovations of this share of the observations, those that the "
        "look-ahead finds most detrimental; it uses future observations.",
        bounds=(0, 1),
        slider=(0, 0.5),
        step=0.025,
        off=0,
        needs=(_ENSEMBLE_GAIN,),
    )
