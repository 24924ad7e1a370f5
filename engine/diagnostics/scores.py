"""How good an ensemble is, at one time."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel
from assimilab.engine.compiled.lanes import LANES, lane_sum, lanes, splat
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.core.variables import Variable
from assimilab.engine.diagnostics.statistics import finite_mean

SCORES = {
    "background_rmse": "root mean square error of the background mean",
    "background_spread": "root mean variance of the background, before inflation",
    "rmse": "root mean square error of the analysis mean",
    "spread": "root mean variance of the analysis",
    "crps": "continuous ranked probability score of the analysis, mean over the grid",
    "innovation_variance": "mean over the observations used of d^2 / r",
    "expected_innovation_variance": "mean over the observations used of (inflated background variance + r) / r",
    "mean_inflation": "grid mean of the multiplicative inflation factor",
    "observations_used": "number of observations assimilated",
    "observations_missing": "number of observations that were missing, and skipped",
}
"""What the loop records of each cycle, in the order of its columns."""
BACKGROUND_RMSE, BACKGROUND_SPREAD, RMSE, SPREAD, CRPS = range(5)
INNOVATION_VARIANCE, EXPECTED_INNOVATION_VARIANCE, MEAN_INFLATION, USED, MISSING = range(5, len(SCORES))
OF_A_VARIABLE = ("rmse", "spread", "mean", "truth")
"""What it records of each variable's analysis, if there are several. A parameter is a variable of one value."""


class ByVariable(NamedTuple):
    ends: Integers
    """Where each variable ends in a state; none if there is only one."""
    weights: Floats

    @classmethod
    def of(cls, variables: Sequence[Variable]) -> "ByVariable":
        scored = variables if len(variables) > 1 else ()
        weights = [np.full(each.size, 1 / each.size) if each.weights is None else each.weights for each in scored]
        return cls(np.cumsum([each.size for each in scored], dtype=np.int64), np.concatenate([np.empty(0), *weights]))


@inner_kernel
def crps(mean: Floats, anomalies: Floats, truth: Floats, norm: Floats, points: int) -> float:
    """The grid mean of E|member - truth| - E|member - member| / 2 (Gneiting and Raftery 2007)."""
    centre, departure, true = lanes(mean), lanes(anomalies), lanes(truth)
    members = departure.shape[1]
    to_truth = between = splat(0.0)
    for block in range(len(norm)):
        error, weight = centre[block, 0] - true[block, 0], lanes(norm)[block, 0]
        for member in range(members):
            to_truth += weight * abs(departure[block, member] + error)
            for other in range(member):
                between += weight * abs(departure[block, member] - departure[block, other])
    return (lane_sum(to_truth) - lane_sum(between) / members) / (members * points)


@inner_kernel
def innovation_variances(misfits: Floats) -> tuple[float, float]:
    """The innovations' mean square, and what the ensemble expects of it, both in units of r."""
    used = found = expected = 0.0
    for observation in range(len(misfits)):
        used += misfits[observation, 0]
        found += misfits[observation, 1]
        expected += misfits[observation, 2]
    return (found / used, 1 + expected / used) if used else (0.0, 0.0)


@inner_kernel
def score_variables(mean: Floats, anomalies: Floats, truth: Floats, scoring: ByVariable, found: Floats) -> None:
    """Into each variable's row of `found`, its OF_A_VARIABLE."""
    start, members = 0, anomalies.shape[1]
    for variable in range(len(found)):
        errors = squares = estimate = true = 0.0
        for value in range(start, scoring.ends[variable]):
            block, lane, weight, own = value // LANES, value % LANES, scoring.weights[value], 0.0
            for member in range(members):
                own += anomalies[block, member, lane] ** 2
            errors += weight * (mean[block, 0, lane] - truth[block, 0, lane]) ** 2
            squares += weight * own
            estimate += weight * mean[block, 0, lane]
            true += weight * truth[block, 0, lane]
        found[variable, 0], found[variable, 1] = math.sqrt(errors), math.sqrt(squares / (members - 1))
        found[variable, 2], found[variable, 3], start = estimate, true, scoring.ends[variable]


def time_means(scores: Mapping[str, Floats]) -> dict[str, float]:
    """The usual summary of some cycles; NaN where there is nothing to average.

    `innovation_ratio` is the innovations' variance over what the ensemble expects: 1 if it knows its own error.
    """
    names = ("rmse", "spread", "crps", "background_rmse", "background_spread", "mean_inflation")
    means = {name: float(scores[name].mean()) if len(scores[name]) else math.nan for name in names}
    means |= {name: float(finite_mean(values)) for name, values in scores.items() if name not in (*SCORES, "cycle")}
    expected = scores["expected_innovation_variance"].sum()
    return means | {"innovation_ratio": float(scores["innovation_variance"].sum() / expected) if expected else math.nan}


def rank_counts(ensembles: Floats, truth: Floats) -> Floats:
    """For ensembles (cycle, member, site): how often 0 to m members lay below the truth, as (cycle, rank).

    A truth that equals some members, as on a bound, is shared among the ranks that it could have (Hamill 2001).
    """
    cycles, members, _ = ensembles.shape
    lowest = ((ensembles < truth[:, None]).sum(axis=1) + (members + 2) * np.arange(cycles)[:, None]).ravel()
    sharing = (ensembles == truth[:, None]).sum(axis=1).ravel() + 1
    begun, ended = (np.bincount(each, 1 / sharing, cycles * (members + 2)) for each in (lowest, lowest + sharing))
    return (begun - ended).reshape(cycles, members + 2).cumsum(axis=1)[:, :-1].clip(min=0)
