"""The iterative ensemble Kalman smoother (Bocquet and Sakov 2014); with a window of one cycle, the iterative EnKF.

It seeks the transform (w, T) of the window's first members by Gauss-Newton steps. Each runs the transformed members
through the window, and takes the slope from them: S = Z T^-1, with Z their observed anomalies as `whiten` scales them.
With C = S'S, and z = 1 unless the prior is of finite size:

    w += (z I + C)^-1 (S' e - z w);   T = (z I + C)^(-1/2).

With a taper each point has its own transform, and the taper lies upstream of the observations (Bocquet 2016).
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, inner_kernel, kernel
from assimilab.engine.compiled.lanes import copy_all, greatest, lanes, zero_blocks
from assimilab.engine.compiled.matrices import multiply
from assimilab.engine.core.declaration import flag
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods import window
from assimilab.engine.methods.blocks import copied, mark_failure
from assimilab.engine.methods.enkf_n import CERTAINTY, prior_weight
from assimilab.engine.methods.filter import SMOOTHERS, Filter
from assimilab.engine.methods.letkf import accumulate, links_in_use
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.method import ITERATIONS, UNCONVERGED, Now, Problem
from assimilab.engine.methods.smoothers.rerun import (
    check_rerun,
    finish,
    observed,
    rerunning,
    run_through,
    window_prior,
)
from assimilab.engine.methods.transforms import apply_transform, frobenius, inverse_root

_BUNDLE = 1e-4
_MOST, _TOLERANCE, _CERTAINTY, _IS_BUNDLE = range(4)
MAX_TRANSFORM_VALUES = 100_000_000


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    prior_mean, prior, raw = window_prior(now)
    mean, anomalies, members = copied(prior_mean), copied(prior), prior.shape[1]
    known = zero_blocks(len(mean) if now.is_local else 1, (members + 2) * members)
    is_bundle, done, length = now.parameters[_IS_BUNDLE] > 0, 0, np.inf
    while done < now.parameters[_MOST] and not length < now.parameters[_TOLERANCE]:
        later = run_through(step, now, mean, prior * _BUNDLE if is_bundle else anomalies, False)
        scaled, innovation, is_sound = observed(now.predictor, later, now.observations, now.readings)
        if not is_sound:
            mark_failure(now.mean)
            return
        if is_bundle:
            scaled /= _BUNDLE
        copy_all(prior_mean, mean)
        copy_all(prior, anomalies)
        options = (now.parameters[_CERTAINTY], done == 0, done > 0 and not is_bundle)
        if now.is_local:
            length = _step_locally(mean, anomalies, scaled, innovation, now.localization, known, options)
        else:
            length = _step_globally(mean, anomalies, scaled, innovation, known.reshape(-1), options)
        done += 1
    now.notes[ITERATIONS], now.notes[UNCONVERGED] = done, not length < now.parameters[_TOLERANCE]
    finish(step, now, mean, anomalies, raw)


@kernel
def _step_globally(
    mean: Floats, anomalies: Floats, scaled: Floats, innovation: Floats, known: Floats, options: tuple
) -> float:
    members = anomalies.shape[1]
    work, own = np.zeros((7, members, members)), known[: (members + 2) * members].reshape(members + 2, members)
    if len(scaled):
        np.dot(scaled.T, scaled, work[0])
        np.dot(innovation, scaled, work[2, 0])
    length = _gauss_newton(work, own, *options)
    apply_transform(mean, anomalies, own[members], work[1])
    return length


@kernel
def _step_locally(
    mean: Floats,
    anomalies: Floats,
    scaled: Floats,
    innovation: Floats,
    localization: Neighbours,
    known: Floats,
    options: tuple,
) -> float:
    centre, departure, members, longest = lanes(mean), lanes(anomalies), anomalies.shape[1], 0.0
    work = lanes(zero_blocks(7 * members, members).reshape(7, members, members, -1))
    transforms = lanes(known.reshape(len(known), members + 2, members, -1))
    is_used, scratch = np.ones(len(scaled), dtype=np.bool_), np.empty((len(scaled), 2), dtype=np.uint32)
    for block in range(len(centre)):
        links = scratch[: links_in_use(localization, block, is_used, scratch)]
        if len(links) == 0:
            continue
        accumulate(localization.patterns, links, scaled, innovation, work[0], work[2, 0])
        longest = max(longest, _gauss_newton(work, transforms[block], *options))
        _times(work[1], departure[block], work[2, 0])
        for member in range(members):
            centre[block, 0] += departure[block, member] * transforms[block, members, member]
            departure[block, member] = work[2, 0, member]
    return longest


@kernel
def _gauss_newton(work: Floats, known: Floats, certainty: float, is_first: bool, is_transformed: bool) -> float:
    """One step, in numbers or in lanes. Returns its length, in standard deviations of the prior.

    `work` comes with Z'Z as its first matrix and Z'e as the first row of its third, and leaves T as its second. `known`
    holds T^-1, then w, and then the share of the prior's variance that a plain analysis leaves.
    """
    members, products, transform, (forcing, change) = work.shape[1], work[0], work[1], (work[2, 0], work[2, 1])
    inverse, weights, zero = known[:members], known[members], products[0, 0] * 0.0
    if is_transformed:
        multiply(inverse, products, transform)
        multiply(transform, inverse, products)
        _times(inverse, forcing, change)
        forcing, change = change, forcing
    if certainty and is_first:
        _transform_for(products, zero + 1, work[3:], inverse, transform)
        known[members + 1, 0] = _dot(transform.reshape(-1), transform.reshape(-1)) / members
    weight = prior_weight(members, certainty, known[members + 1, 0], _dot(weights, weights)) if certainty else zero + 1
    _transform_for(products, weight, work[3:], inverse, transform)
    for member in range(members):
        products[member, member] += weight
        forcing[member] -= weight * weights[member]
    multiply(products, transform, inverse)
    _times(transform, forcing, change)
    _times(transform, change, forcing)
    for member in range(members):
        weights[member] += forcing[member]
    return math.sqrt((members - 1) * greatest(_dot(forcing, forcing)))


@kernel
def _transform_for(products: Floats, weight: Any, work: Floats, scratch: Floats, transform: Floats) -> None:
    """T = (weight I + C)^(-1/2)."""
    size, share = len(products), 1 / weight
    for row in range(size):
        for column in range(size):
            scratch[row, column] = products[row, column] * share
    widest = 1 + frobenius(scratch)
    for row in range(size):
        scratch[row, row] += 1
    inverse_root(scratch, widest, work, transform)
    for row in range(size):
        for column in range(size):
            transform[row, column] *= math.sqrt(share)


@inner_kernel
def _dot(one: Floats, other: Floats) -> Any:
    total = one[0] * other[0]
    for index in range(1, len(one)):
        total += one[index] * other[index]
    return total


@inner_kernel
def _times(matrix: Floats, vector: Floats, found: Floats) -> None:
    for row in range(len(matrix)):
        found[row] = _dot(matrix[row], vector)


def _parameters(problem: Problem) -> Floats:
    chosen = problem.settings.window
    return np.array(
        [chosen.iterations, chosen.tolerance, problem.settings.filter.certainty, chosen.bundle], dtype=float
    )


def _transform_values(settings: AnySettings) -> int:
    points = 8 if settings.localization.taper == "none" else settings.size * max(1, len(settings.model_traits.fields))
    return points * settings.members**2


def _check(settings: AnySettings) -> None:
    check_rerun(settings)
    if (values := _transform_values(settings)) > MAX_TRANSFORM_VALUES:
        raise InputError(
            f"The local IEnKS keeps a transform for each point, {values:,} numbers in all; the limit is "
            f"{MAX_TRANSFORM_VALUES:,}. Lower members, or model.size."
        )


_IS_A_BUNDLE = flag(
    False,
    "Bundle",
    "Take the slope from members that are shrunk onto their mean, as a derivative would, and not from their spread.",
    off=False,
)
FILTER = Filter(
    "ienks",
    "Iterative smoother (IEnKS)",
    "IEnKS",
    method=rerunning(_update, _parameters),
    settings=window.LENGTH | window.ITERATIONS | window.TOLERANCE | CERTAINTY | {"window.bundle": _IS_A_BUNDLE},
    defaults=lambda model: {"filter.certainty": 0.0},
    check=_check,
    unsuited=window.needs_forecasts,
    has_ensemble_gain=False,
    notes=("iterations", "unconverged"),
    bytes_needed=lambda settings: 8 * _transform_values(settings),
    summary="It corrects the window's start and runs the members again, until they fit.",
    family=SMOOTHERS,
)
