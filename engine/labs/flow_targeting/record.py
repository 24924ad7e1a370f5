"""A case's numbers as variables of a dataset: (dimensions, values) by name, and the words for each."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.flow_targeting.cases import leading_pattern
from assimilab.engine.labs.flow_targeting.empirical import EmpiricalMaps
from assimilab.engine.labs.flow_targeting.flight import RUNS, Flight, trial_leads
from assimilab.engine.labs.flow_targeting.forecast import EVERY, PLANE
from assimilab.engine.labs.flow_targeting.settings import CaseSettings
from assimilab.engine.labs.flow_targeting.situation import Situation

if TYPE_CHECKING:
    import xarray as xr

_GRID = "row column"
_VARIABLES = {
    "truth": (f"time {_GRID}", "true vorticity, at the targeting and the verification time"),
    "first_guess": (_GRID, "mean vorticity at the targeting time, after any routine observations"),
    "variance": (_GRID, "the ensemble's variance then"),
    "leading_pattern": (_GRID, "its leading eigenvector, times the root of the eigenvalue"),
    "leading_share": ("", "that pattern's share of the variance"),
    "region": (_GRID, "1 inside the verification region"),
    "region_variance": ("", "forecast variance in the region, without targeted observations"),
    "signal_map": (f"map {_GRID}", "signal variance in the region of one observation here, after so many serial picks"),
    "map_left": (_GRID, "the same, after your own observations"),
    "pick_site": ("pick turn axis", "the ETKF's serial picks: sites, or tracks"),
    "pick_gain": ("pick", "each one's signal variance, given the earlier ones"),
    "pair_site": ("pair axis", "the best of all pairs of sites"),
    "pair_gain": ("", "its signal variance"),
    "own_gain": ("", "the signal variance of your own observations"),
    "predicted_gain": ("", "the signal variance of what is flown: the drop in error that the ensemble expects"),
    "realised_gain": ("run", "the drop in the region's mean squared error at the verification time"),
    "flown_site": ("obs axis", "what is flown: your own observations, or else the ETKF's"),
    "signal_field": (f"time {_GRID}", "their signal variance"),
    "peak_site": ("peak axis", "the sites of 3dvar_4"),
    "increment": (f"run {_GRID}", "analysis less first guess"),
    "forecast": (f"run {_GRID}", "vorticity at the verification time"),
    "error": ("run lead", "mean squared error in the region"),
    "tried": (_GRID, "1 where the empirical maps have been made"),
    "stage_lead": ("stage", "hours after the observation"),
    "squared_signal": (f"scheme {_GRID}", "mean square change of the region's forecast by one observation here"),
    "reduction": (f"scheme {_GRID} stage", "the drop in the region's mean squared error by one observation here"),
    "case_error": ("case run", "mean squared error in the region at the verification time, by seed"),
}
_STAGES = ("analysis", "halfway", "verification")
_COORDINATES = {"run": RUNS, "scheme": SCHEMES, "stage": _STAGES, "axis": _GRID.split()}


def numbers_of(situation: Situation, flight: Flight, maps: EmpiricalMaps | None) -> dict[str, Any]:
    survey, nature, choice = situation.survey, situation.nature, situation.choice
    times, (pattern, share) = (survey.time, survey.verification), leading_pattern(situation)
    numbers = {
        "truth": [nature.truth(time) for time in times],
        "first_guess": nature.first_guess(survey.time),
        "variance": survey.variance_at(survey.time),
        "leading_pattern": pattern,
        "leading_share": share,
        "region": 1 * (survey.weights > 0),
        "region_variance": survey.region_variance,
        "signal_map": situation.picks.maps,
        "map_left": situation.map_left,
        "pick_site": PLANE.positions[choice.sites],
        "pick_gain": choice.gains,
        "pair_site": PLANE.positions[situation.pair.sites],
        "pair_gain": situation.pair.gain,
        "own_gain": situation.own_value,
        "flown_site": PLANE.positions[situation.flown.sites],
        "signal_field": [survey.signal(situation.flown, time) for time in times],
        "peak_site": PLANE.positions[flight.peaks],
        "increment": flight.increments,
        "forecast": flight.forecasts[:, -1],
        "error": flight.errors,
        "predicted_gain": situation.predicted_gain,
        "realised_gain": flight.gains,
    }
    if maps is not None:
        numbers |= {"tried": 1 * maps.tried, "squared_signal": maps.signal, "reduction": maps.reduction}
        numbers["stage_lead"] = EVERY * trial_leads(situation)
    return numbers


def to_dataset(
    settings: CaseSettings, numbers: Mapping[str, Any], more: Mapping[str, Any] | None = None, **coordinates: Any
) -> "xr.Dataset":
    """`more` are further variables, as (dimensions, values, words)."""
    variables = dict(more or {})
    for name, given in numbers.items():
        (dimensions, words), values = (
            _VARIABLES[name],
            np.array(given, dtype=np.int64 if name.endswith("_site") else float),
        )
        if _GRID in dimensions:
            axis = dimensions.split().index("row")
            values = values.reshape(*values.shape[:axis], *PLANE.shape, *values.shape[axis + 1 :])
        variables[name] = (dimensions.split(), values, words)
    used, chosen = {each for dimensions, *_ in variables.values() for each in dimensions}, settings.targeting
    coordinates |= {name: list(labels) for name, labels in _COORDINATES.items() if name in used}
    coordinates |= {name: np.arange(PLANE.side) for name in _GRID.split()}
    coordinates |= {
        "time": [chosen.time, chosen.verification],
        "lead": EVERY * np.arange(np.shape(numbers["error"])[1]),
    }
    units = "vorticity in 1e-5 /s; variances and errors in 1e-10 /s2; times in hours; rows and columns 100 km apart"
    return labelled("targeting", settings, variables, **coordinates).assign_attrs(units=units)
