"""Analysis errors on standard problems, against the figures that other codes give."""

import numpy as np
import pytest
from model_twins import kalman

from assimilab.engine import Experiment, run

SEEDS = range(1, 11)


def dapper(kind, members, factor, scale=None, rotate=True):
    """A set-up of DAPPER's record for Sakov and Oke (2008)."""
    localization = {"taper": "gaspari-cohn", "scale": scale} if scale else {"taper": "none"}
    return {
        "model.step": 0.05,
        "members": members,
        "filter": {"kind": kind, "rotate": rotate},
        "inflation": {"kind": "posterior", "factor": factor},
        "localization": localization,
    }


PUBLISHED = {
    "ensrf-adaptive": ({}, 0.21),
    "letkf-adaptive": ({"filter.kind": "letkf"}, 0.21),
    "enkf": (dapper("enkf", 40, 1.124, rotate=False), 0.22),
    "letkf": (dapper("letkf", 7, 1.082, 4), 0.22),
    "ensrf": (dapper("ensrf", 7, 1.145, 6), 0.23),
    "3dvar": ({"model.step": 0.05, "filter.kind": "3dvar"}, 0.41),
}


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (each == "enkf")) for each in PUBLISHED]
)
def test_published_rmse(name):
    chosen, published = PUBLISHED[name]
    found = [run({**chosen, "seed": seed}, cycles=10_000).rmse.mean() for seed in SEEDS]
    assert np.mean(found) == pytest.approx(published, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chosen", "published"),
    [(dapper("etkf", 24, 1.026), 0.18), ({"model.kind": "kuramoto", "inflation.factor": 1.03**2}, 0.115)],
    ids=["lorenz96", "kuramoto"],
)
def test_published_rmse_of_the_etkf_while_it_holds_the_truth(chosen, published):
    """These tunings are on the edge. Which runs lose the truth, and when, turns on the processor's rounding."""
    held = []
    for seed in SEEDS:
        errors = run({**chosen, "seed": seed}, cycles=10_000).rmse.values.reshape(-1, 250)
        lost = np.flatnonzero(errors.max(axis=1) > 1)  # Worse than the observations alone.
        held += list(errors[: lost[0] if len(lost) else None].mean(axis=1))
    assert len(held) > 100
    assert np.mean(held) == pytest.approx(published, abs=0.01)


@pytest.mark.parametrize("kind", ["ensrf", "letkf"])
def test_adaptive_inflation_settles_where_spread_matches_error(kind):
    means = run({"filter.kind": kind}, cycles=20_000).mean()
    assert float(means.spread) == pytest.approx(float(means.rmse), rel=0.15)
    assert float(means.mean_inflation) == pytest.approx(1.05, abs=0.015)


def posterior(kind, members, root, **more):
    """As DAPPER gives it: the factor on the anomalies."""
    return {"filter.kind": kind, "members": members, "inflation.kind": "posterior", "inflation.factor": root**2} | more


FORCING = {"model.step": 0.05, "initial_spread": 0.03, "estimate": {"parameters": "forcing", "offset": -1}}
ON_OTHER_MODELS = {
    "kuramoto": ({"model.kind": "kuramoto"}, 2000, 0.115),
    "quartic": (posterior("etkf", 20, 1.4, model={"kind": "two-scale", "closure": "quartic"}), 2000, 0.170),
    "linear": (posterior("etkf", 20, 1.4, model={"kind": "two-scale", "closure": "linear"}), 2000, 0.182),
    "advection": (posterior("enkf", 30, 3.2, model={"kind": "advection"}), 100, 0.3),
    "ikeda": ({"model.kind": "ikeda"}, 2000, 0.203),
    "forcing": (posterior("etkf", 30, 1.03, **FORCING), 2000, 0.195),
}
"""Settings, cycles, and the figure to meet within a tenth."""


def records(name):
    chosen, cycles, _ = ON_OTHER_MODELS[name]
    return [run(chosen | {"seed": seed}, cycles=cycles, spinup=cycles // 4) for seed in SEEDS]


@pytest.mark.parametrize("name", ON_OTHER_MODELS)
def test_the_other_models_meet_their_benchmarks(name):
    assert np.mean([each.rmse.mean() for each in records(name)]) == pytest.approx(ON_OTHER_MODELS[name][2], rel=0.1)


def test_the_forcing_is_found_as_closely_as_in_the_benchmark():
    errors = [np.sqrt(((each.parameter_mean - 8) ** 2).mean()) for each in records("forcing")]
    assert np.mean(errors) == pytest.approx(0.033, rel=0.1)


def test_the_tracer_meets_its_benchmark():
    found = run({"model.kind": "tracer"}, cycles=4000, spinup=200).variable_rmse.mean("cycle")
    assert found.values == pytest.approx([0.307, 0.0175], rel=0.1)


def test_on_advection_the_kalman_filter_has_its_steady_spread_and_a_large_ensemble_nears_it():
    """The Kalman filter works on the noise's 50 patterns, with the model's own step, noise and network."""
    chosen = {"model.kind": "advection", "members": 400, "inflation.kind": "none", "filter.kind": "ensrf"}
    setup = Experiment(chosen).setup
    patterns, one_step = setup.model.noise_root, setup.model.in_cycles_of(1)
    step, operator = (one_step.forecast(patterns, 1) @ np.linalg.pinv(patterns)).T, setup.network.observe(patterns).T
    covariance = 5 * np.eye(50)
    for _ in range(200):
        for _ in range(5):
            covariance = step @ covariance @ step.T + np.eye(50)
        covariance = kalman(np.zeros(50), covariance, operator, np.diag(setup.network.variance), np.zeros(40))[1]
    assert np.sqrt(np.trace(patterns.T @ covariance @ patterns) / 1000) == pytest.approx(0.1548, abs=5e-5)
    means = run(chosen, cycles=60, spinup=30).mean()
    assert (float(means.rmse), float(means.spread)) == pytest.approx((0.1548, 0.1548), rel=0.1)
