"""The model, its climate, and the instruments that observe it."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import Experiment
from assimilab.engine.models.lorenz96 import Lorenz96


@pytest.mark.parametrize("size", [4, 5, 7, 8, 9, 41, 1000])
@pytest.mark.parametrize("rows", [1, 2, 17, 18, 111])
def test_steps_match_the_twin(size, rows):
    states = np.random.default_rng(size).normal(2, 3, (rows, size))
    found = Lorenz96(size, 7.5, 0.02, 3).forecast(states, 2)
    assert_allclose(found, twins.lorenz96(states, 7.5, 0.02, 6), rtol=0, atol=1e-12)


def test_a_trajectory_keeps_leading_axes_and_leaves_its_start_alone():
    states = np.random.default_rng(0).normal(size=(9, 3, 2)).T
    start = states.copy()
    path = Lorenz96(9, 8, 0.01, 5).trajectory(states, np.array([0, 1, 4]))
    assert_allclose(path, [twins.lorenz96(start, steps=steps) for steps in (0, 5, 20)], atol=1e-12)
    assert_array_equal(states, start)


def test_an_overflowing_row_does_not_spoil_its_neighbours():
    states = np.random.default_rng(0).normal(size=(3, 5))
    states[1] = np.nan
    assert_allclose(Lorenz96(5, 8, 0.01, 5).forecast(states, 1)[::2], twins.lorenz96(states[::2]), atol=1e-12)


def test_model_error_changes_the_forcing_of_the_ensemble_alone():
    experiment = Experiment({"model.forcing": 9, "model.forcing_error": -1.5})
    truth, ensemble = experiment.truth, experiment.ensemble
    cycle = experiment.collect(1)
    assert_allclose(cycle.truth[0], twins.lorenz96(truth, 9), atol=1e-12)
    assert_allclose(cycle.background[0], twins.lorenz96(ensemble, 7.5), atol=1e-12)


def test_the_truth_starts_on_the_attractor():
    truth = Experiment({"model.size": 4000}).truth
    assert (truth.mean(), truth.std()) == pytest.approx((2.34, 3.64), abs=0.15)


@pytest.mark.parametrize("size", [40, 41, 100])
def test_the_climate_covariance_is_that_of_a_free_run(size):
    states = twins.lorenz96(np.random.default_rng(1).normal(size=(1000, size)), dt=0.05, steps=200)
    states -= states.mean()
    sampled = [np.mean(states * np.roll(states, offset, axis=1)) for offset in range(size)]
    covariance = Lorenz96(size, 8, 0.01, 5).climate_covariance(np.arange(size)[:, None], np.arange(size))
    assert_allclose(covariance[0], sampled, atol=0.4)
    assert_allclose(covariance, covariance.T, atol=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_readings_have_the_stated_bias_variance_and_gaps():
    chosen = {"sites": "1,4,7", "variance": 0.25, "variance_by_site": "4:4", "biased_sites": "7", "bias": -2}
    cycles = Experiment({"model.size": 8, "observations": {**chosen, "missing": 0.3}}).collect(10_000)
    errors = cycles.observation - cycles.truth[:, [1, 4, 7]]
    assert_allclose(np.nanmean(errors, axis=0), [0, 0, -2], atol=0.08)
    assert_allclose(np.nanvar(errors, axis=0), [0.25, 4, 0.25], rtol=0.06)
    assert_allclose(np.isnan(errors).mean(axis=0), 0.3, atol=0.02)


def test_adding_an_instrument_leaves_the_other_readings_alone():
    few, every = (
        Experiment({"observations.sites": sites, "observations.missing": 0.2}).collect(20) for sites in ("3,9", "all")
    )
    assert_array_equal(few.observation, every.observation[:, [3, 9]])
