"""One window on a linear model, where every path has a closed form; and on a chaotic one."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import assimilab as al

TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
SITES, LENGTH, VARIANCE, STATIC = [0, 3], 4, 0.5, 0.3
POWERS = np.array([np.linalg.matrix_power(TURN, time) for time in range(LENGTH + 1)])
SEEN = POWERS[1:, SITES].reshape(-1, 5)
"""From the window's start to all its observations."""


@numba.njit
def turning(x, dt):
    return TURN @ x


@pytest.fixture(scope="module")
def lab():
    usual = {"model.step": 1, "observations.interval": 1, "inflation.kind": "none", "localization.taper": "none"}
    chosen = {"members": 12, "observations.sites": "0,3", "observations.variance": VARIANCE, "window.length": LENGTH}
    model = al.OwnModel(turning, np.ones(5), stepping=True, settings=usual)
    return al.WindowRun(chosen | {"model.kind": model, "filter.background_variance": STATIC}).advance(2)


def best_start(lab, covariance, used=slice(None)):
    guess, seen = lab.experiment.ensemble.mean(axis=0), SEEN[used]
    innovations = lab.window.observations.ravel()[used] - seen @ guess
    return guess + covariance @ seen.T @ np.linalg.solve(
        seen @ covariance @ seen.T + VARIANCE * np.eye(len(seen)), innovations
    )


def test_each_path_is_the_best_linear_estimate_with_its_own_covariance(lab):
    paths, sample = lab.window.paths, np.cov(lab.experiment.ensemble.T)
    assert_allclose(paths["forecast"], POWERS @ lab.experiment.ensemble.mean(axis=0), atol=1e-8)
    assert_allclose(paths["smoother"], POWERS @ best_start(lab, sample), atol=1e-6)
    assert_allclose(paths["variational"], POWERS @ best_start(lab, STATIC * np.eye(5)), atol=1e-3)
    so_far = [POWERS[time] @ best_start(lab, sample, slice(2 * time)) for time in range(LENGTH + 1)]
    assert_allclose(paths["filter"], so_far, atol=1e-6)


def test_the_cost_is_a_parabola_whose_least_is_at_the_analysis(lab):
    window, guess = lab.window, lab.window.paths["forecast"][0]
    states = guess + np.random.default_rng(1).standard_normal((3, 5))
    misfits = window.observations.ravel() - states @ SEEN.T
    by_hand = np.sum((states - guess) ** 2, axis=1) / (2 * STATIC) + np.sum(misfits**2, axis=1) / (2 * VARIANCE)
    assert_allclose(window.costs(states)[-1], by_hand, rtol=1e-9)
    along = window.cost_slice
    assert (along.lengths.tolist(), along.minima().tolist()) == ([2, 4, 8], [1, 1, 1])
    assert along.distances[along.costs[1].argmin()] == pytest.approx(along.analysis)


def test_one_observations_increment_is_carried_back_by_the_model(lab):
    found, guess = lab.window.increments(1), lab.window.paths["forecast"][0]
    for name, covariance in (("smoother", np.cov(lab.experiment.ensemble.T)), ("variational", STATIC * np.eye(5))):
        assert_allclose(found[name], POWERS @ (best_start(lab, covariance, slice(-1, None)) - guess), atol=1e-4)


def test_the_window_meets_the_truth_and_the_observations_of_the_plain_run():
    lab = al.WindowRun({"window.length": 3}).advance(2)
    plain = al.Experiment(lab.settings.plain(), ensembles=True).advance(lab.cycle + 3).to_dataset()
    assert_allclose(lab.window.truth, plain.truth[-4:])
    assert_allclose(lab.window.observations, plain.observation[-3:])
    assert_allclose(lab.window.errors()[1], plain.rmse[-4:])


def test_on_the_butterfly_hindsight_pays_and_a_longer_window_has_more_minima():
    lab, minima, falls = al.WindowRun({"model.kind": "lorenz63", "seed": 52, "window.length": 4}), [], []
    assert np.isnan(lab.gain_in_hindsight("smoother")[1])
    for _ in range(40):
        window = lab.advance(5).window
        minima.append(window.cost_slice.minima())
        falls.append(np.subtract(*window.costs(window.iterates[[0, -1], 0])[-1]))
    gain, margin = lab.gain_in_hindsight("smoother")
    assert 0 < margin < gain
    assert (np.diff(np.mean(minima, axis=0)) > 0).all()
    assert np.mean(np.array(falls) > 0) > 0.9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model.kind": "barotropic"}, "4D-Var needs a derivative"),
        ({"window.length": 41}, "at most 40"),
        ({"estimate.parameters": "forcing"}, "estimate.parameters"),
    ],
)
def test_what_is_refused(settings, words):
    assert words in al.WindowRun.refusal(settings)


@pytest.mark.parametrize(
    ("settings", "observation", "overflowing"),
    [
        ({"model.kind": "kuramoto", "filter.climate_share": 2}, 64, "variational"),
        ({"members": 16, "observations.assumed_bias": 4, "window.length": 16}, 0, "smoother"),
    ],
)
def test_an_increment_that_overflows_does_not_cost_the_window(settings, observation, overflowing):
    found = al.WindowRun(settings).advance(3).window.increments(observation)
    assert np.isnan(found.pop(overflowing)).all()
    assert np.isfinite(*found.values()).all()
