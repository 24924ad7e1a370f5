"""Lorenz-63, and a user's own function as a model."""

import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from assimilab.engine import (
    BlowUpError,
    EnvelopeRun,
    Experiment,
    ImpactRun,
    InputError,
    OwnModel,
    TargetingRun,
    run,
    sweep,
)


def butterfly(state):
    x, y, z = state
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def ring(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def logistic(x, dt):
    return 3.9 * x * (1 - x)


SETTINGS = {"observations.interval": 0.1, "members": 12}
COMPILED = OwnModel(numba.njit(butterfly), [1, 1, 20], settings=SETTINGS)
PLAIN = OwnModel(butterfly, [1, 1, 20], settings=SETTINGS)
RING = OwnModel(ring, np.arange(10.0), ring=True, settings={"localization.scale": 2})


@pytest.mark.parametrize("model", ["lorenz63", COMPILED, PLAIN])
def test_the_forecast_solves_the_equations(model):
    experiment = Experiment({"model.kind": model, "observations.interval": 0.25, "model.step": 0.0025})
    exact = solve_ivp(lambda _, x: butterfly(x), (0, 0.25), experiment.truth, rtol=1e-12, atol=1e-12).y[:, -1]
    assert_allclose(experiment.step().truth, exact, atol=2e-5)


def test_lorenz_63_has_the_published_error():
    """Sakov et al. (2012), as DAPPER records it: 0.60. Brief losses of the truth make one run's mean uncertain."""
    errors = [float(run({"model.kind": "lorenz63", "seed": seed}, cycles=10_000).rmse.mean()) for seed in range(1, 5)]
    assert np.mean(errors) == pytest.approx(0.60, abs=0.035)


def test_a_function_that_takes_one_state_at_a_time_is_lorenz_96():
    own, built_in = Experiment({"model.kind": RING}), Experiment({"model.size": 10})
    assert_allclose(
        own.setup.model.forecast(own.ensemble, 2), built_in.setup.model.forecast(own.ensemble, 2), atol=1e-11
    )


@pytest.mark.parametrize("function", [logistic, numba.njit(logistic)])
def test_a_stepping_function_is_repeated(function):
    model = OwnModel(function, [0.3], stepping=True, settings={"model.step": 1, "observations.interval": 2})
    forecast = Experiment({"model.kind": model}).setup.model.forecast(np.array([[0.2], [0.7]]), 1)
    assert_allclose(forecast, logistic(logistic(np.array([[0.2], [0.7]]), 1), 1))


@pytest.mark.parametrize("model", [COMPILED, PLAIN, "lorenz63"])
@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf", "enkf", "getkf", "3dvar"])
def test_every_filter_follows_it(model, kind):
    more = {"localization.taper": "gaussian", "localization.scale": 3} if kind in ("letkf", "getkf") else {}
    settings = {"model.kind": model, "filter.kind": kind, "observations.interval": 0.05, "observations.variance": 1}
    assert run(settings | more, cycles=100, spinup=20).rmse.mean() < 0.8


@pytest.mark.parametrize("model", [COMPILED, PLAIN, "lorenz63"])
def test_efso_rcf_and_targeting_run_on_it(model):
    chosen = {"model.kind": model, "observations.interval": 0.02}
    exact = ImpactRun(chosen | {"filter.kind": "etkf", "impact.lead": 0}).advance(20).judged()
    assert_allclose(exact["impact"].sum(axis=1), exact["actual"], atol=0.1 * np.abs(exact["actual"]).max())
    envelopes = EnvelopeRun(chosen | {"envelope.longest_lead": 1, "envelope.groups": 2}).advance(11).envelopes()
    assert_allclose(np.diag(envelopes[0]), 1)
    flown = TargetingRun(chosen | {"targeting.lead": 1, "members": 12}).fly(5).missions()["predicted"]
    assert (flown[:, 0] >= flown[:, 2] - 1e-12).all()


def test_a_sweep_resumes_with_the_same_model_and_with_no_other(tmp_path):
    def swept(model):
        return sweep({"members": [4, 8]}, {"model.kind": model}, cycles=50, spinup=10, out=tmp_path)

    found = swept(COMPILED)
    assert found.rmse[1] == pytest.approx(
        float(run({"model.kind": COMPILED, "members": 8}, cycles=50, spinup=10).rmse.mean())
    )
    assert swept(pickle.loads(pickle.dumps(COMPILED))).equals(found)
    with pytest.raises(InputError, match="a different sweep"):
        swept(OwnModel(numba.njit(butterfly), [1, 1, 21], settings=SETTINGS))


def test_a_sweep_tells_a_models_own_default_from_the_rings(tmp_path):
    sweep({"inflation.factor": [1.1]}, {"model.kind": "lorenz63"}, cycles=10, spinup=0, out=tmp_path)
    with pytest.raises(InputError, match="a different sweep"):
        sweep({"inflation.factor": [1.1]}, {"model.kind": "lorenz63", "members": 8}, cycles=10, spinup=0, out=tmp_path)


def test_an_overflow_is_named():
    with pytest.raises(InputError, match=r"model\.step = 0\.5 too long"):
        Experiment({"model.kind": PLAIN, "model.step": 0.5, "observations.interval": 0.5})
    with pytest.raises(BlowUpError, match="initial_spread"):
        Experiment({"model.kind": PLAIN, "initial_spread": 100, "model.step": 0.05, "observations.interval": 2}).step()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: OwnModel(lambda x: x[:2], [1, 2, 3]), "must return 3 finite numbers"),
        (lambda: OwnModel(butterfly, [[1, 2, 3]]), "flat list"),
        (lambda: OwnModel("lorenz63", [1]), "must be a function"),
        (lambda: OwnModel(butterfly, [1, 2, 3], settings={"observations.sites": "5"}), "site 5"),
        (lambda: Experiment({"model.kind": butterfly}), "give it a first state"),
        (lambda: Experiment({"model.kind": "own:gone-12345678"}), "someone's own model"),
        (lambda: Experiment({"model.kind": PLAIN, "model.forcing": 9}), "has no use"),
    ],
)
def test_a_wrong_model_is_refused_at_once(make, words):
    with pytest.raises(InputError, match=words):
        make()
