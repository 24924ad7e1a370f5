"""The settings that every cycle has: its ensemble, filter, localization and inflation."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import param

from assimilab.engine.config.estimate import Estimate
from assimilab.engine.config.observations import Observations
from assimilab.engine.config.traits import ENSEMBLE_GAIN, INFLATED, filter_with, model_with
from assimilab.engine.core.declaration import choice, extended, flag, needing, number, unless, when
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.filter import MOST_MEMBERS, Filter
from assimilab.engine.methods.localization import ENVELOPES, OwnTaper
from assimilab.engine.methods.ordering.choices import LookAhead, Ordering, OrderingRule, order_menu
from assimilab.engine.methods.own import OwnFilter, OwnInflation
from assimilab.engine.models import DEFAULT_MODEL, MODELS
from assimilab.engine.models.kind import ModelKind
from assimilab.engine.models.own import ModelFunction


def model_choice(default: str) -> Any:
    return choice(
        default,
        "Model",
        "The model that makes the truth and the forecasts.",
        options={name: model.label for name, model in MODELS.items()},
        restarts=True,
        adopt=ModelFunction.adopt,
    )


_LOCALIZED = filter_with(lambda chosen: chosen.is_localized)
_SERIAL = filter_with(lambda chosen: chosen.is_serial)
_ADAPTIVE = (INFLATED, when("inflation.kind", "adaptive"))


class General(param.Parameterized):
    seed = number(
        1,
        "Seed",
        "Fixes the truth, the observations and every other random number.",
        bounds=(0, 2**32 - 1),
        restarts=True,
    )
    members = number(
        8,
        "Members",
        f"The number of states in the ensemble. Only a particle filter takes more than {MOST_MEMBERS:,}.",
        bounds=(2, max(each.most_members for each in FILTERS.values())),
        slider=(2, 80),
        usual="3,4,5,6,7,8,10,12,14,16,20,24",
    )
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


class ModelChoice(param.Parameterized):
    kind = model_choice(DEFAULT_MODEL)


class FilterChoice(param.Parameterized):
    kind = choice(
        "ensrf",
        "Filter",
        "The method that turns a forecast and observations into an analysis.",
        options={name: each.label for name, each in FILTERS.items()},
        adopt=OwnFilter.adopt,
    )
    order = choice(
        "random",
        "Order of observations",
        "The order in which a serial filter takes the observations.",
        options=order_menu(),
        adopt=OrderingRule.adopt,
        needs=(_SERIAL,),
    )
    rotate = flag(
        False,
        "Rotate members",
        "Mix the members at random after each analysis, keeping mean and covariance.",
        off=False,
        needs=(filter_with(lambda chosen: chosen.is_rotated),),
    )


class Localization(param.Parameterized):
    taper = choice(
        "gaussian",
        "Taper",
        "How an observation's weight falls with distance. An envelope is that of lead 0, trained under the "
        "model's usual taper.",
        options={"gaussian": "Gaussian", "gaspari-cohn": "Gaspari-Cohn", "step": "Step", "none": "None", **ENVELOPES},
        off="none",
        adopt=OwnTaper.adopt,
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
        usual="1:12:1",
        scales_with="localization.scale",
        needs=(_LOCALIZED, unless("localization.taper", "none")),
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
        adopt=OwnInflation.adopt,
        needs=(INFLATED,),
    )
    factor = number(
        1.05,
        "Inflation factor",
        "Multiplies the covariance; adaptive inflation starts from it.",
        bounds=(0.1, 1e6),
        slider=(1, 1.5),
        usual="1:1.22:0.02",
        step=0.01,
        off=1,
        needs=(INFLATED, when("inflation.kind", "adaptive", "prior", "posterior")),
    )
    relaxation = number(
        0.5,
        "Relaxation",
        "The share of the analysis's narrowing that is taken back.",
        bounds=(0, 2),
        slider=(0, 1),
        step=0.05,
        off=0,
        needs=(INFLATED, when("inflation.kind", "rtps", "rtpp")),
    )
    additive = number(
        0.005,
        "Added variance",
        "The variance of the white noise added to the members before each analysis.",
        bounds=(0, 1e6),
        slider=(0.0001, 1),
        logarithmic=True,
        scales_with="observations.variance",
        off=0,
        needs=(INFLATED, when("inflation.kind", "additive")),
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
        usual="0.8:1:0.02",
        step=0.01,
        needs=_ADAPTIVE,
    )
    observed_only = flag(
        False,
        "Inflate only where observed",
        "Leave alone the sites that no observation reaches.",
        off=False,
        needs=(INFLATED, when("inflation.kind", "adaptive", "prior", "posterior", "additive")),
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
        needs=(ENSEMBLE_GAIN,),
    )


_NEEDS_OF_A_SECTION = {"localization": (_LOCALIZED,), "inflation": (INFLATED,)}


def filters_settings(names: Iterable[str] = FILTERS) -> dict[str, param.Parameter]:
    """Those that these filters register. Each applies only with a filter that lists it."""
    return {
        key: needing(setting, filter_with(partial(_lists, key), names))
        for name in names
        for key, setting in FILTERS[name].settings.items()
    }


def _models_settings() -> dict[str, param.Parameter]:
    declared: dict[str, param.Parameter] = {}
    for model in MODELS.values():
        for key, setting in model.settings.items():
            if declared.setdefault(key, setting) is not setting:
                raise ValueError(f"Two models declare {key}. Let one take the other's, or give it another key.")
    return {
        key: needing(setting, model_with(partial(_lists, key)), *_NEEDS_OF_A_SECTION.get(key.partition(".")[0], ()))
        for key, setting in declared.items()
    }


def _lists(key: str, registered: Filter | ModelKind) -> bool:
    return key in registered.settings


_COMMON = {
    "": General,
    "model": ModelChoice,
    "observations": Observations,
    "filter": FilterChoice,
    "localization": Localization,
    "inflation": Inflation,
    "estimate": Estimate,
    "ordering": Ordering,
    "pqc": QualityControl,
    "lookahead": LookAhead,
}
SECTIONS = extended(extended(_COMMON, _models_settings(), after="model"), filters_settings(), after="localization")
"""A setting's needs name only keys that come before it."""
