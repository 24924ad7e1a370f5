"""The ETKF, and then the ensemble form of the RTS smoother (Raanes 2016), whose J is Xa Xf^+.

Inflation after an analysis would stretch the correction at each step back, without end. So the damping is at least
enough to undo that.
"""

from functools import partial
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import blocks_of
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import copied, split_rows, unpack
from assimilab.engine.methods.cholesky import factorise, solve_lower, solve_upper
from assimilab.engine.methods.etkf import etkf
from assimilab.engine.methods.filter import INFLATION, SMOOTHERS, Filter
from assimilab.engine.methods.method import Method, Now, forecast_members
from assimilab.engine.methods.moments import flat, variance_of
from assimilab.engine.methods.smoothers.backward import (
    DAMPING,
    damping_of_a_cycle,
    go_back,
    leave_analysis,
    leave_background,
    trail_length,
)

_NEGLIGIBLE = 1e-9  # Of the largest singular value.
_VARIANCE, _UNDONE = range(2)


@driver
def _forecast(step: Any, linearize: Any, now: Now) -> None:
    leave_analysis(now.trail, now.ensemble)
    inflated = _total_variance(split_rows(now.ensemble, len(now.mean))[1], now.ensemble.shape[1])
    now.memory[_UNDONE] = np.sqrt(now.memory[_VARIANCE] / inflated) if now.age and inflated else 1.0
    forecast_members(step, linearize, now)


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    gain = leave_background(now.trail, now.mean, now.anomalies, now.ensemble.shape[1])
    _pseudo_inverse(now.anomalies, min(now.parameters[0], now.memory[_UNDONE]), gain)
    etkf(now.mean, now.anomalies, now.observations, now.localization, now.parameters, now.memory[:0])
    now.memory[_VARIANCE] = _total_variance(now.anomalies, now.ensemble.shape[1])


@kernel
def _total_variance(anomalies: Floats, size: int) -> float:
    return flat(variance_of(anomalies), size).sum()


@kernel
def _pseudo_inverse(anomalies: Floats, damping: float, found: Floats) -> None:
    """Into `found` (member, value), the damping times (X'X)^+ X'.

    Centring leaves X'X without the direction of equal weights. That one is filled in, since X' has none of it either.
    """
    members, size = found.shape
    unpack(anomalies, found)
    products = np.dot(found, found.T)
    products += np.trace(products) / members**2
    if members <= size + 1 and not factorise(products, np.empty(members)):
        solved = copied(anomalies[: blocks_of(size)])
        solve_lower(products, solved)
        solve_upper(products, solved)
        unpack(solved, found)
    else:
        left, singular, right = np.linalg.svd(found, full_matrices=False)
        for mode in range(len(singular)):
            right[mode] *= 1 / singular[mode] if singular[mode] > _NEGLIGIBLE * singular[0] else 0.0
        np.dot(left, right, found)
    found *= damping


FILTER = Filter(
    "enrts",
    "Ensemble RTS smoother (EnRTS)",
    "EnRTS",
    method=Method(
        _update,
        _forecast,
        lambda problem: np.array([damping_of_a_cycle(problem.settings)]),
        memory=lambda problem: 2,
        trail=lambda problem: trail_length(problem.settings.members, problem.model.size, problem.settings.members),
        smooth=partial(go_back, through_members=True),
    ),
    settings=DAMPING,
    tune=INFLATION,
    is_localized=False,
    has_ensemble_gain=False,
    summary="After the run, a backward pass hands each correction to the cycle before.",
    family=SMOOTHERS,
)
