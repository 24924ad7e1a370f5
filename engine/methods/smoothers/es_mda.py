"""The ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013), on a window that slides.

It makes a fixed number of ordinary analyses at the window's start, each with the error covariance a R, and runs the
window again between them. The reciprocals of the factors a sum to one, so the observations count once in all.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.core.declaration import flag, number, when
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import mark_failure
from assimilab.engine.methods.draws import centred_normals, reseed
from assimilab.engine.methods.filter import SMOOTHERS, Filter
from assimilab.engine.methods.letkf import transform_members
from assimilab.engine.methods.method import Now, Problem
from assimilab.engine.methods.smoothers.rerun import (
    check_rerun,
    finish,
    observed,
    rerunning,
    run_through,
    window_prior,
)
from assimilab.engine.methods.transforms import apply_transform, ensemble_transform
from assimilab.engine.methods.window import ITERATIONS, LENGTH, needs_forecasts


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    """The parameters say whether it perturbs, and then hold each factor's reciprocal."""
    mean, anomalies, raw = window_prior(now)
    perturbs = now.parameters[0] > 0
    if perturbs:
        reseed(now.observations)
    for share in now.parameters[1:]:
        later = run_through(step, now, mean, anomalies, False)
        scaled, innovation, is_sound = observed(now.predictor, later, now.observations, now.readings)
        if not is_sound:
            mark_failure(now.mean)
            return
        scaled *= math.sqrt(share)
        innovation *= math.sqrt(share)
        if perturbs:
            _analyse_perturbed(mean, anomalies, scaled, innovation)
        else:
            transform_members(mean, anomalies, scaled, innovation, now.localization, now.is_local)
    finish(step, now, mean, anomalies, raw)


@kernel
def _analyse_perturbed(mean: Floats, anomalies: Floats, scaled: Floats, innovation: Floats) -> None:
    """X <- X A (I + S' N), where A = (I + S'S)^-1, and N is centred noise in the units of S."""
    members = anomalies.shape[1]
    weights, root = ensemble_transform(scaled, innovation)
    mixing = np.eye(members) + np.dot(scaled.T, centred_normals(len(scaled), members)) / math.sqrt(members - 1)
    apply_transform(mean, anomalies, weights, np.dot(root, np.dot(root, mixing)))


def _parameters(problem: Problem) -> Floats:
    chosen = problem.settings.window
    shares = chosen.growth ** np.arange(1 - chosen.iterations, 1.0)
    return np.append(chosen.perturbed, shares / shares.sum())


_OWN = {
    "window.growth": number(
        1.0,
        "Growth of the steps",
        "Each analysis gives the observations this many times the weight of the one before.",
        bounds=(1, 10),
        slider=(1, 4),
        step=0.25,
    ),
    "window.perturbed": flag(
        False,
        "Perturb the observations",
        "Each analysis is the stochastic EnKF's, with new perturbations, and not the ETKF's.",
        off=False,
        needs=(when("localization.taper", "none"),),
    ),
}
FILTER = Filter(
    "es-mda",
    "Multiple assimilation (ES-MDA)",
    "ES-MDA",
    method=rerunning(_update, _parameters),
    settings=LENGTH | ITERATIONS | _OWN,
    defaults=lambda model: {"window.iterations": 4},
    check=check_rerun,
    unsuited=needs_forecasts,
    has_ensemble_gain=False,
    summary="It assimilates the same observations several times, each time more weakly.",
    family=SMOOTHERS,
)
