"""The values of `filter.order`: table A1 of Kotsuki, Greybush and Miyoshi (2017), and the order by site.

Each returns the observations present, first to last. Their words are in `choices.ORDERS`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.ordering import surveys
from assimilab.engine.methods.ordering.situation import Situation, ascending, background_variance, observed, present


class Rule(NamedTuple):
    arrange: Any
    survey: Any = surveys.nothing


RULES: dict[str, Rule] = {}


def _rule(survey: Any = surveys.nothing) -> Callable[[Any], Any]:
    def register(arrange: Any) -> Any:
        RULES[arrange.__name__.replace("_", "-")] = Rule(arrange, survey)
        return arrange

    return register


@_rule()
@kernel
def random(now: Situation) -> Integers:
    return now.observations.order


@_rule()
@kernel
def natural(now: Situation) -> Integers:
    return ascending(now, present(now, now.observations.column))


@_rule()
@kernel
def omb_asc(now: Situation) -> Integers:
    return ascending(now, _innovation_size(now))


@_rule()
@kernel
def omb_dsc(now: Situation) -> Integers:
    return ascending(now, -_innovation_size(now))


@_rule()
@kernel
def r_asc(now: Situation) -> Integers:
    return ascending(now, present(now, now.observations.variance))


@_rule()
@kernel
def r_dsc(now: Situation) -> Integers:
    return ascending(now, -present(now, now.observations.variance))


@_rule()
@kernel
def hpht_asc(now: Situation) -> Integers:
    return ascending(now, background_variance(now))


@_rule()
@kernel
def hpht_dsc(now: Situation) -> Integers:
    return ascending(now, -background_variance(now))


@_rule(surveys.variance_left)
@kernel
def w08(now: Situation) -> Integers:
    return ascending(now, now.surveyed)


@_rule()
@kernel
def omt_asc(now: Situation) -> Integers:
    return ascending(now, _observation_error(now))


@_rule()
@kernel
def omt_dsc(now: Situation) -> Integers:
    return ascending(now, -_observation_error(now))


@_rule()
@kernel
def bmt_asc(now: Situation) -> Integers:
    return ascending(now, _background_error(now))


@_rule()
@kernel
def bmt_dsc(now: Situation) -> Integers:
    return ascending(now, -_background_error(now))


@_rule(surveys.analysis_errors)
@kernel
def best_t(now: Situation) -> Integers:
    return surveys.trial_order(now, np.argmin(now.surveyed))


@_rule(surveys.analysis_errors)
@kernel
def worst_t(now: Situation) -> Integers:
    return surveys.trial_order(now, np.argmax(now.surveyed))


@_rule(surveys.forecast_misfits)
@kernel
def best_fo(now: Situation) -> Integers:
    return surveys.trial_order(now, np.argmin(now.surveyed))


@_rule(surveys.forecast_misfits)
@kernel
def worst_fo(now: Situation) -> Integers:
    return surveys.trial_order(now, np.argmax(now.surveyed))


@_rule()
@kernel
def efso_btow(now: Situation) -> Integers:
    return ascending(now, present(now, now.impact))


@_rule()
@kernel
def efso_wtob(now: Situation) -> Integers:
    return ascending(now, -present(now, now.impact))


@kernel
def _innovation_size(now: Situation) -> Floats:
    return np.abs(present(now, now.observations.value) - observed(now, now.mean, 0))


@kernel
def _observation_error(now: Situation) -> Floats:
    return np.abs(present(now, now.observations.value) - observed(now, now.truth, 0))


@kernel
def _background_error(now: Situation) -> Floats:
    return np.abs(observed(now, now.mean, 0) - observed(now, now.truth, 0))
