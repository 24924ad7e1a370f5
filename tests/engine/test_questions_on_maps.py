"""EFSO and targeting on the models that have layers; and what Cycle shows of particles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import assimilab as al
from assimilab.engine.labs.live_cycle import LiveCycle

LAND = {"model.kind": "land", "land.side": 12, "members": 24, "inflation.factor": 1.02}
GLOBE = {"model.kind": "two-layer", "model.truncation": 21, "members": 6, "initial_spread": 0.1}


def test_on_the_land_efso_follows_the_actual_impact():
    lab = al.ImpactRun(LAND | {"seed": 61}).advance(150)
    judged = lab.judged()
    assert lab.summary().correlation > 0.6
    assert judged["actual"].mean() < 0
    assert 0.4 < judged["impact"].sum(axis=1).mean() / judged["actual"].mean() < 2.5


def test_a_forecast_of_the_land_gets_the_rain_of_its_own_days():
    model = (experiment := al.Experiment(LAND).advance(5)).setup.model
    start, leads = experiment.truth, np.array([2, 6])
    early, late = model.trajectory(start, leads, 5)
    assert_allclose(model.trajectory(early, np.array([4]), 7)[0], late)
    assert not np.allclose(model.trajectory(start, leads, 50)[1], late)


@pytest.mark.parametrize(
    ("settings", "variable", "variance"),
    [(LAND, "layer_3", 1e-4), pytest.param(GLOBE, "u1", 1e4, marks=pytest.mark.slow)],
)
def test_a_picks_gain_in_another_layer_is_that_of_a_regression(settings, variable, variance):
    mission = {"variable": variable, "lead": 2, "variance": variance, "picks": 1, "region": "2-9/3-8"}
    lab = al.TargetingRun(settings | {"targeting": mission})
    model, members = lab.experiment.setup.model, lab.experiment.ensemble
    later = model.trajectory(members, np.array([2]), lab.cycle)[0][:, model.field(variable)]
    observed, inside = members[:, : model.grid.size], np.zeros(lab.settings.shape)
    inside[2:10, 3:9] = 1
    weights = inside.ravel() * model.grid.areas
    covariances = (observed - observed.mean(axis=0)).T @ (later - later.mean(axis=0)) / (len(members) - 1)
    gains = covariances**2 @ weights / weights.sum() / (observed.var(axis=0, ddof=1) + variance)
    assert_allclose(lab.case.picks.maps[0], gains, rtol=1e-3, atol=1e-6 * gains.max())
    assert lab.fly().missions()["predicted"][0, 0] == pytest.approx(gains.max(), rel=1e-3)


@pytest.mark.parametrize("kind", ["particle", "local-particle"])
def test_particles_show_the_weights_of_bayes_rule(kind):
    chosen = {"model.kind": "lorenz63", "filter.kind": kind, "members": 60, "observations.variance": 200}
    live = LiveCycle(chosen | ({"particle.threshold": 0.01} if kind == "particle" else {})).advance(2)
    live.step()
    before, forecast = live.weights(0), live.moment()
    live.step()
    variance = 200 * live.settings.get("particle.widening", 1)
    by_hand = before.values * np.exp(-np.sum((forecast.observation - before.members) ** 2, axis=1) / (2 * variance))
    after = live.weights(0)
    assert_allclose(after.values, by_hand / by_hand.sum(), rtol=1e-6)
    assert after.effective_size == pytest.approx(by_hand.sum() ** 2 / np.sum(by_hand**2))
    assert (after.is_local, LiveCycle().advance(1).weights(0)) == (kind != "particle", None)
