"""Hybrid 4DEnVar (Liu, Xiao and Wang 2008; Lorenc et al. 2015), which needs no adjoint.

Between the times k and l of a window, its covariance is (1 - beta) B + beta D o (X_k X_l') / (m - 1), where D is the
taper. Conjugate gradients minimise the cost in its dual form, with one unknown for each observation; so neither B nor D
needs a root. The anomalies are the 4D-LETKF's, about this mean, and its windows are the same.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import copy_all, lanes, multiply_add, splat, zero_blocks
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import Floats
from assimilab.engine.methods import window
from assimilab.engine.methods.blocks import Observations, copied, locate
from assimilab.engine.methods.filter import INFLATION, LOCALIZATION, VARIATIONAL, Background, Filter
from assimilab.engine.methods.four_d_letkf import analyse_window, forecast_freely, gather, window_memory
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.method import ITERATIONS, UNCONVERGED, Method, Now, Problem
from assimilab.engine.methods.moments import flat, variance_of
from assimilab.engine.methods.prediction import Predictor
from assimilab.engine.methods.slopes import linearize_operator, readings_in_use
from assimilab.engine.methods.static import STATIC, check_static, lacks_climate, static_covariance_used, static_rows
from assimilab.engine.models.derivative import Sparse

_MOST, _TOLERANCE, _SHARE, _VARIANCE, _TABLE = range(1, 6)
"""After the window's length. The table has, for each value, its row of B or -1; and then those rows."""


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    size, count = now.ensemble.shape[1], len(now.readings)
    scaled, innovation, rest = gather(now)
    places = rest.reshape(int(now.parameters[0]), 2 * size + count)[: len(scaled)]
    newest = places[len(places) - 1]
    copy_all(flat(now.mean, size), newest)
    copy_all(np.sqrt(flat(variance_of(now.anomalies), size)), newest[size:])
    copy_all(readings_in_use(now.readings, now.observations.order), newest[2 * size :])
    operator = _stacked_operator(now.predictor, now.observations, places, size)
    arguments = (now.observations, now.localization, operator, now.parameters, size)
    increment, now.notes[ITERATIONS], now.notes[UNCONVERGED] = _minimise(now.anomalies, scaled, innovation, *arguments)
    analyse_window(copied(now.mean), now.anomalies, scaled, innovation, now.localization, now.is_local, 0.0)
    copy_all(now.mean + increment, now.mean)


@kernel
def _stacked_operator(predictor: Predictor, observations: Observations, places: Floats, size: int) -> Sparse:
    """R^(-1/2) H for all the window's cycles. Each of the `places` has a cycle's mean, deviations and readings."""
    starts, columns, slopes = np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0)
    for own in places:
        known = (observations.variance, observations.cycle, own[:size], own[size : 2 * size])
        one = linearize_operator(predictor, own[2 * size :], *known).slopes
        starts, used = np.concatenate((starts, one.starts[1:] + len(slopes))), one.starts[len(one.starts) - 1]
        columns, slopes = (
            np.concatenate((columns, one.columns[0, :used])),
            np.concatenate((slopes, one.slopes[0, :used])),
        )
    return Sparse(starts, columns.reshape(1, len(columns)), slopes.reshape(1, len(slopes)))


@kernel
def _minimise(
    anomalies: Floats,
    scaled: Floats,
    innovation: Floats,
    observations: Observations,
    localization: Neighbours,
    operator: Sparse,
    parameters: Floats,
    size: int,
) -> tuple[Floats, int, bool]:
    """Solve (I + H P H') u = d, in units of the errors. Returns P H' u, the iterations, and whether they fell short."""
    members, share = anomalies.shape[1], parameters[_SHARE]
    residual = innovation.reshape(-1) * math.sqrt(members - 1)
    solution, direction, squares, done = np.zeros(len(residual)), residual.copy(), float(np.sum(residual * residual)), 0
    is_short = squares > 0
    while is_short and done < parameters[_MOST]:
        fields, static = _spread_out(direction, scaled, localization, operator, parameters, len(anomalies), size)
        image = _observe(fields, static, scaled, observations, operator, share)
        length = np.sum(direction * image)
        curvature = length + np.sum(direction * direction)
        if not curvature > 0:  # A wide taper on a ring is no covariance.
            break
        advance, before, squares = squares / curvature, squares, 0.0
        for row in range(len(residual)):
            solution[row] += advance * direction[row]
            residual[row] -= advance * (direction[row] + image[row])
            squares += residual[row] ** 2
        direction = residual + squares / before * direction
        done, is_short = done + 1, squares > 0 and advance * math.sqrt(abs(length)) >= parameters[_TOLERANCE]
    fields, static = _spread_out(solution, scaled, localization, operator, parameters, len(anomalies), size)
    increment = zero_blocks(len(anomalies), 1)
    copy_all(static, increment)
    for block in range(len(anomalies)):
        total = splat(0.0)
        for member in range(members):
            total += lanes(anomalies)[block, member] * lanes(fields)[block, member]
        lanes(increment)[block, 0] += share / math.sqrt(members - 1) * total
    return increment, done, is_short


@kernel
def _spread_out(
    dual: Floats, scaled: Floats, localization: Neighbours, operator: Sparse, parameters: Floats, blocks: int, size: int
) -> tuple[Floats, Floats]:
    """For each member, the smooth field D S' u that weights its anomaly; and the static increment (1 - beta) B H' u."""
    (taken, count, members), fields = scaled.shape, zero_blocks(blocks, scaled.shape[2])
    own, taper, weights, forcing = lanes(fields), lanes(localization.patterns), np.empty(members), np.zeros(size)
    for observation in range(count):
        weights[:] = 0.0
        for time in range(taken):
            row = time * count + observation
            for member in range(members):
                weights[member] += dual[row] * scaled[time, observation, member]
            for entry in range(operator.starts[row], operator.starts[row + 1]):
                forcing[operator.columns[0, entry]] += (1 - parameters[_SHARE]) * operator.slopes[0, entry] * dual[row]
        for link in range(localization.block_span[observation, 0], localization.block_span[observation, 1]):
            block, pattern = localization.blocks[link, 0], taper[localization.blocks[link, 1], 0]
            for member in range(members):
                own[block, member] = multiply_add(weights[member], pattern, own[block, member])
    static, rows = forcing * parameters[_VARIANCE], parameters[_TABLE + size :]
    for value in range(size if len(rows) else 0):
        if forcing[value] and parameters[_TABLE + value] >= 0:
            row_of_b = rows[int(parameters[_TABLE + value]) * size :]
            for other in range(size):
                static[other] += forcing[value] * row_of_b[other]
    return fields, static


@kernel
def _observe(
    fields: Floats, static: Floats, scaled: Floats, observations: Observations, operator: Sparse, share: float
) -> Floats:
    """What each of the window's observations sees of that increment, at its own time."""
    taken, count, members = scaled.shape
    found = np.empty(taken * count)
    for time in range(taken):
        for observation in range(count):
            (block, lane), row, total = locate(observations, observation), time * count + observation, 0.0
            for member in range(members):
                total += scaled[time, observation, member] * fields[block, member, lane]
            found[row] = share * total
            for entry in range(operator.starts[row], operator.starts[row + 1]):
                found[row] += operator.slopes[0, entry] * static[operator.columns[0, entry]]
    return found


def _parameters(problem: Problem) -> Floats:
    settings, model, network = problem.settings, problem.model, problem.network
    share, variance = settings.filter.ensemble_share, settings.filter.background_variance
    header = np.array([settings.window.length, settings.window.iterations, settings.window.tolerance, share, variance])
    if variance or share == 1:
        return header
    seen = np.unique(network.sites) if network.reads_values else np.arange(model.geometry.size)
    places = np.full(model.size, -1.0)
    places[seen] = np.arange(len(seen))
    rows = np.pad(static_rows(settings, model, seen), ((0, 0), (0, len(model.estimated))))
    return np.concatenate([header, places, rows.ravel()])


def _memory(problem: Problem) -> int:
    return window_memory(problem) + problem.settings.window.length * (2 * problem.model.size + len(problem.network))


def _covariance_used(problem: Problem, background: Background) -> Floats:
    share = problem.settings.filter.ensemble_share
    return share * background.sample * background.taper + (1 - share) * static_covariance_used(problem, background)


_SHARE_OF_THE_ENSEMBLE = number(
    0.9,
    "Ensemble's share β",
    "This share of the covariance is the members', and the rest is the fixed one.",
    bounds=(0, 1),
    slider=(0, 1),
    step=0.05,
)
FILTER = Filter(
    "4denvar",
    "Hybrid 4DEnVar",
    "4DEnVar",
    method=Method(_update, forecast_freely, _parameters, _memory, linearizes_operator=True),
    settings=window.LENGTH
    | window.ITERATIONS
    | window.TOLERANCE
    | STATIC
    | {"filter.ensemble_share": _SHARE_OF_THE_ENSEMBLE},
    tune=INFLATION | LOCALIZATION | {"filter.ensemble_share": (0.25, 0.5, 0.75, 0.9, 0.97, 1.0)},
    defaults=lambda model: {"window.iterations": 100},
    check=check_static,
    unsuited=lacks_climate,
    has_ensemble_gain=False,
    solves_for_all_observations=True,
    notes=("iterations", "unconverged"),
    covariance_used=_covariance_used,
    summary="It fits a window with a blend of the members' covariance and a fixed one.",
    family=VARIATIONAL,
)
