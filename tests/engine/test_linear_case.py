"""A linear model with Gaussian errors, on which every square-root filter must be the Kalman filter."""

import numba
import numpy as np
import pytest
from model_twins import kalman
from numpy.testing import assert_allclose

import assimilab as al

SIZE, CYCLES = 4, 5
_GENERATOR = np.random.default_rng(0)
GROWTH = 1.03 * np.linalg.qr(_GENERATOR.standard_normal((SIZE, SIZE)))[0]
OPERATOR, PUSH = _GENERATOR.standard_normal((2, SIZE)), _GENERATOR.standard_normal(SIZE)
EXACT = {"members": 9, "inflation.kind": "none", "localization.taper": "none"}
STEPS = {"model.step": 1, "observations.interval": 1}
SQUARE_ROOTS = ["etkf", "letkf", "ensrf", "getkf"]


def advance(state, dt, forcing):
    return GROWTH @ state + forcing * PUSH


def linear_model(function=advance, **more):
    return al.OwnModel(function, np.ones(SIZE), stepping=True, parameters={"forcing": 0.7}, spin_up=0, **more)


PLAIN, COMPILED = linear_model(settings=STEPS), linear_model(numba.njit(advance), settings=STEPS)


def assert_is_kalmans(settings, operator, errors, only_the_first_mean=False):
    """With the forcing as a fifth value of the state. If it is known, it has no variance."""
    experiment = al.Experiment(EXACT | settings)
    estimates = experiment.ensemble.shape[1] > SIZE

    def moments(members):
        whole = members if estimates else np.column_stack([members, np.full(len(members), 0.7)])
        return whole.mean(axis=0), np.cov(whole.T)

    model, operator = np.block([[GROWTH, PUSH[:, None]], [np.zeros(SIZE), 1]]), np.pad(operator, ((0, 0), (0, 1)))
    mean, covariance = moments(experiment.ensemble)
    cycles = experiment.collect(1 if only_the_first_mean else CYCLES)
    for values, members in zip(cycles.observation, cycles.analysis, strict=True):
        seen = np.isfinite(values)
        forecast = model @ mean, model @ covariance @ model.T
        mean, covariance = kalman(*forecast, operator[seen], errors[np.ix_(seen, seen)], values[seen])
        assert_allclose(moments(members)[0], mean, atol=1e-12)
        assert only_the_first_mean or np.allclose(moments(members)[1], covariance, rtol=0, atol=1e-12)


def correlated(variances, neighbours):
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(variances))]))
    return np.sqrt(np.outer(variances, variances)) * neighbours**apart


@pytest.mark.parametrize("kind", [*SQUARE_ROOTS, "enkf", "denkf"])
@pytest.mark.parametrize("missing", [0, 0.4])
def test_with_correlated_errors(kind, missing):
    errors = {"observations": {"correlation": 0.7, "variance_by_site": "0:0.5,2:2", "missing": missing}}
    settings = {"model.kind": COMPILED, "filter.kind": kind, **errors}
    assert_is_kalmans(settings, np.eye(SIZE), correlated([0.5, 1, 2, 1], 0.7), kind not in SQUARE_ROOTS)


@pytest.mark.parametrize("kind", [*SQUARE_ROOTS, "enkf", "denkf"])
@pytest.mark.parametrize("model", [PLAIN, COMPILED], ids=["plain", "compiled"])
def test_with_an_unknown_forcing_and_an_operator_on_the_whole_state(kind, model):
    settings = {
        "model.kind": model,
        "filter.kind": kind,
        "observations.operator": al.Operator(lambda states: states @ OPERATOR.T, [0.5, 2.5]),
        "observations.variance_by_site": "0:0.5,1:2",
        "observations.correlation": 0.4,
        "estimate": {"parameters": "forcing", "offset": -1, "floor": 0},
    }
    assert_is_kalmans(settings, OPERATOR, correlated([0.5, 2], 0.4), kind not in SQUARE_ROOTS)


def test_the_filter_uses_what_it_assumes_and_not_what_is_true():
    chosen = {"variance": 3, "variance_by_site": "1:9", "correlation": 0.2, "assumed_variance": 0.5}
    settings = {"model.kind": COMPILED, "observations": chosen | {"assumed_correlation": 0.6}}
    assert_is_kalmans(settings, np.eye(SIZE), correlated([0.5] * SIZE, 0.6))


@pytest.mark.parametrize("network", ["moving", "random"])
def test_with_a_network_that_changes(network):
    settings = {"model.kind": COMPILED, "observations": {"sites": "0,1", "network": network, "correlation": 0.5}}
    assert_is_kalmans(settings, np.eye(SIZE), correlated([1] * SIZE, 0.5))


def test_a_users_filter_that_takes_errors_to_be_independent_is_exact_with_correlated_ones():
    def transform(ensemble, observations):
        mean, count = ensemble.mean(axis=0), len(ensemble) - 1
        assert_allclose(observations.observe(ensemble), observations.predicted, atol=1e-12)
        expected = observations.predicted.mean(axis=0)
        scaled = (observations.predicted - expected) / observations.variance
        values, vectors = np.linalg.eigh(count * np.eye(len(ensemble)) + scaled @ (observations.predicted - expected).T)
        weights = vectors / values @ vectors.T @ scaled @ (observations.value - expected)
        return mean + (weights + vectors * np.sqrt(count / values) @ vectors.T) @ (ensemble - mean)

    chosen = {"model.kind": PLAIN, "filter.kind": transform, "estimate": {"parameters": "forcing", "floor": 0}}
    errors = {"observations.correlation": 0.7, "observations.missing": 0.3}
    assert_is_kalmans(chosen | errors, np.eye(SIZE), correlated([1] * SIZE, 0.7))


def test_3dvar_with_a_linear_operator_and_correlated_errors_is_optimal_interpolation():
    model = al.OwnModel(lambda x, dt: 0.8 * GROWTH @ x, np.ones(SIZE), stepping=True, noise=1, settings=STEPS)
    operator = al.Operator(lambda states: states @ OPERATOR.T, [0, 3])
    chosen = {"filter.kind": "3dvar", "observations.operator": operator, "observations.correlation": 0.5}
    experiment = al.Experiment({"model.kind": model, "filter.climate_share": 0.5, **chosen})
    cycle, sites = experiment.collect(1), np.arange(SIZE)
    background = 0.5 * experiment.setup.model.climate_covariance(sites[:, None], sites)
    assert_allclose(background, 0.5 * np.eye(SIZE) / (1 - (0.8 * 1.03) ** 2), atol=0.15)
    errors = correlated([1, 1], 0.5)
    expected = kalman(cycle.background[0].mean(axis=0), background, OPERATOR, errors, cycle.observation[0])[0]
    assert_allclose(cycle.analysis[0].mean(axis=0), expected, atol=1e-12)


@pytest.mark.parametrize("steps", [1, 4])
def test_a_random_walk_settles_at_the_kalman_filters_variance(steps):
    q, r = 0.3, 2.0
    settings = {"model.step": 1 / steps, "observations.interval": 1, "observations.variance": r}
    model = al.OwnModel(lambda x: 0 * x, [0.0], noise=q, settings=settings)
    record = al.run(EXACT | {"model.kind": model, "members": 400}, cycles=1500, spinup=50)
    settled = (q + np.sqrt(q**2 + 4 * q * r)) / 2
    assert float((record.background_spread**2).mean()) == pytest.approx(settled, rel=0.02)
    assert float((record.background_rmse**2).mean()) == pytest.approx(settled, rel=0.15)
