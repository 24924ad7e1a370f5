"""The deterministic EnKF: against its equations and the Kalman filter, and wherever a filter runs."""

import numpy as np
import pytest
import twins
from file_twin import globe, readings
from numpy.testing import assert_allclose

import assimilab as al
from assimilab.dashboard.pages import QUESTIONS
from assimilab.dashboard.shell.state import PageState


def twin(ensemble, observations):
    anomalies, observed = (each - each.mean(axis=0) for each in (ensemble, observations.predicted))
    across = observations.taper * (observed.T @ anomalies) / (len(ensemble) - 1)
    between = observations.taper_between * np.cov(observed.T)
    gain = np.linalg.solve(between + np.diag(observations.variance), across)
    return ensemble + (observations.value - observations.predicted.mean(axis=0) - observed / 2) @ gain


@pytest.mark.parametrize("seed", range(4))
def test_untapered_the_mean_is_kalmans_and_the_covariance_exceeds_it_by_a_known_term(seed):
    chosen = {"filter.kind": "denkf", "localization.taper": "none", "inflation.kind": "none", "seed": seed}
    chosen |= {"model.size": 9, "members": 5 + 3 * seed, "observations.sites": "0-2,7", "observations.unequal": True}
    last = al.run(chosen, cycles=1, spinup=2, ensembles=True).isel(cycle=0)
    background, analysis, r = last.background.values, last.analysis.values, last.obs_variance.values
    operator, prior = np.eye(9)[last.obs_site.values], np.cov(background.T)
    mean, covariance = twins.kalman(background.mean(axis=0), prior, operator, last.observation.values, r)
    observed = operator @ prior @ operator.T
    gain = prior @ operator.T @ np.linalg.inv(observed + np.diag(r))
    assert_allclose(analysis.mean(axis=0), mean, atol=1e-12)
    assert_allclose(np.cov(analysis.T), covariance + gain @ observed @ gain.T / 4, atol=1e-12)


@pytest.mark.parametrize(
    "more",
    [
        {"observations.missing": 0.2, "localization.taper": "gaspari-cohn"},
        {"observations.footprint": 3, "inflation.kind": "rtps", "filter.rotate": True},
        {"model.kind": "lorenz63"},
        {"model.kind": "land", "land.side": 8},
    ],
)
def test_it_cycles_as_its_twin_does(more):
    found, expected = (al.Experiment(more | {"filter.kind": kind}).advance(10) for kind in ("denkf", twin))
    assert_allclose(found.ensemble, expected.ensemble, atol=1e-9)


def test_on_files_it_is_its_twin_and_not_the_letkf():
    found, expected, other = (
        al.analyse(globe(), readings(), {"filter.kind": kind, "localization.scale": 1500}).dataset.t
        for kind in ("denkf", twin, "letkf")
    )
    assert_allclose(found, expected, atol=1e-9)
    assert abs(found - other).max() > 0.01


def test_it_meets_the_published_error_in_a_sweep():
    chosen = {"filter.kind": "denkf", "members": 40, "model.step": 0.05, "localization.taper": "none"}
    swept = al.sweep({"inflation.factor": [1.01**2]}, chosen | {"inflation.kind": "posterior"}, seeds=4, cycles=5000)
    assert swept.rmse.item() == pytest.approx(0.18, abs=0.01)  # Sakov and Oke (2008), as DAPPER records it.


def test_it_is_tuned_with_the_others():
    tuning = al.TuningRun({"tuning.show": "sizes", "tuning.sizes": "10", "tuning.cycles": 400, "model.size": 12})
    found = tuning.run().to_dataset().sel(filter="denkf", members=10)
    assert (found.status.item(), found.rmse.item() < 0.35, 1 <= found["localization.scale"] <= 25) == ("ok", True, True)


def test_the_app_offers_it_wherever_it_offers_the_enkf():
    assert all(page.offers("filter.kind", "denkf") == page.offers("filter.kind", "enkf") for page in QUESTIONS)
    state = PageState(QUESTIONS[0].on("lorenz96")())
    state.read_query({"filter.kind": "denkf"})
    state.start()
    numbers, notice = state.page.draw(state.snapshot(), False)
    assert (state.page.settings.filter.kind, notice.tone, float(numbers["Mean RMSE"]) < 0.3) == ("denkf", "info", True)
