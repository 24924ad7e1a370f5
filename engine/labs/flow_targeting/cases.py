"""A case boiled down to a few numbers, so that many can be compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.statistics import finite_mean, margin_of_mean
from assimilab.engine.labs.flow_targeting.empirical import EmpiricalMaps, correlation
from assimilab.engine.labs.flow_targeting.flight import RUNS, Flight, fly, trial_leads
from assimilab.engine.labs.flow_targeting.forecast import PLANE, make_weather
from assimilab.engine.labs.flow_targeting.settings import CaseSettings
from assimilab.engine.labs.flow_targeting.situation import Nature, Situation
from assimilab.engine.models.barotropic import SPACING_KM

PAPERS_ORDER = ("etkf", "3dvar_4", "3dvar", "control")
"""From the least forecast error to the most."""


def on_its_own(values: Mapping[str, Any]) -> Situation:
    """Past the shared cache, which many cases in a row would only empty; and on one core."""
    settings = CaseSettings(values)
    weather = make_weather(settings.seed)
    return Situation(settings, Nature(settings, lambda: weather))


def final_errors(values: Mapping[str, Any]) -> Floats:
    """Of each of RUNS; NaN if the case blows up."""
    try:
        return fly(on_its_own(values)).errors[:, -1]
    except BlowUpError:
        return np.full(len(RUNS), np.nan)


def in_order(errors: Floats, *runs: str) -> Any:
    """Whether errors (..., run) rise from each of these runs to the next."""
    return (np.diff(errors[..., [list(RUNS).index(name) for name in runs]], axis=-1) > 0).all(axis=-1)


class Comparison(NamedTuple):
    changes: Floats
    """(case, run): the error over the control's, less one."""
    ranked: np.ndarray
    """Whether each case has the paper's order."""
    means: Floats
    """(run): the error less the control's."""
    margins: Floats
    """Half the 95% intervals of those."""


def compare(errors: Floats) -> Comparison:
    """From final errors (case, run)."""
    gaps = errors - errors[:, :1]
    changes = gaps / np.where(errors[:, :1] > 0, errors[:, :1], np.nan)
    return Comparison(changes, in_order(errors, *PAPERS_ORDER), finite_mean(gaps.T), margin_of_mean(gaps.T))


def leading_pattern(situation: Situation) -> tuple[Floats, float]:
    """The first guess's leading eigenvector, times the root of its eigenvalue; and its share of the variance."""
    targeted = situation.survey.targeted
    variances, directions = np.linalg.eigh(targeted.T @ targeted)
    return targeted @ directions[:, -1], variances[-1] / variances.sum()


def scores_of(situation: Situation, flight: Flight, maps: EmpiricalMaps) -> dict[str, Any]:
    """What the paper's claims are judged by."""
    survey, nature, picks = situation.survey, situation.nature, situation.survey.serial_picks(2)
    wanted, final = nature.truth(survey.time) - nature.first_guess(survey.time), maps.reduction[..., -1]
    return {
        "error": flight.errors[:, trial_leads(situation)],
        "expected_error": situation.expected_error(survey.time),
        "predicted_gain": situation.predicted_gain,
        "serial_share": picks.gains.sum() / (situation.pair.gain or np.nan),
        "separation": SPACING_KM * PLANE.distances(PLANE.positions[picks.sites[0]])[picks.sites[1]],
        "pattern_correlation": abs(correlation(leading_pattern(situation)[0], wanted)),
        "hybrid_correlation": correlation(*flight.increments[1:3]),
        "map_correlation": maps.against_prediction(),
        "gain_correlation": [correlation(*pair) for pair in zip(maps.signal, final, strict=True)],
        "mean_reduction": maps.mean_reduction(),
        "mean_harm": finite_mean(np.maximum(-final, 0)),
    }
