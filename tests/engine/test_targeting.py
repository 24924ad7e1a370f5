"""ETKF targeting, against the explicit Kalman filter and against missions really flown."""

from functools import partial

import numpy as np
import pytest
import twins
from numpy import testing

from assimilab.engine import Experiment, InputError, TargetingRun
from assimilab.engine.diagnostics.targeting import signal
from assimilab.engine.labs.targeting_settings import STRATEGIES

assert_close = partial(testing.assert_allclose, rtol=1e-9, atol=1e-12)
SIZE, R = 9, 0.4
SMALL = {"members": 20, "localization.scale": 4}


class Linear:
    """An ensemble under a linear model, and the Kalman filter's view of it."""

    def __init__(self, members):
        rng = np.random.default_rng(members)
        self.ensemble, self.model = rng.normal(size=(members, SIZE)), rng.normal(size=(SIZE, SIZE))
        self.weights = np.isin(range(SIZE), [2, 3, 4]) / 3
        self.now, self.later = signal.perturbations(self.ensemble), signal.perturbations(self.ensemble @ self.model.T)
        self.verification = signal.verification_matrix(self.later, self.weights)

    def kalman(self, sites, y):
        operator = np.eye(SIZE)[list(sites)]
        return twins.kalman(self.ensemble.mean(axis=0), np.cov(self.ensemble.T), operator, y, [R] * len(sites))

    def drop(self, sites):
        """In forecast error variance, at each point."""
        return np.diag(self.model @ (np.cov(self.ensemble.T) - self.kalman(sites, 0)[1]) @ self.model.T)


@pytest.fixture(params=[2, 5, 30])
def case(request):
    return Linear(request.param)


def test_the_map_is_the_kalman_filters_drop_in_variance(case):
    expected = [case.weights @ case.drop([site]) for site in range(SIZE)]
    assert_close(signal.signal_map(case.now, case.verification, R), expected)


@pytest.mark.parametrize("sites", [[4], [0, 7], [1, 1, 2], list(range(SIZE))])
def test_a_set_of_observations_matches_the_kalman_filter(case, sites):
    sites, y = np.array(sites), np.linspace(-1, 2, len(sites))
    assert_close(signal.signal_field(case.later, signal.transform(case.now, sites, R)), case.drop(sites))
    assert_close(signal.set_value(case.now, case.verification, sites, R), case.weights @ case.drop(sites))
    analysis, (mean, covariance) = signal.assimilate(case.ensemble, sites, y, R), case.kalman(sites, y)
    assert_close(analysis.mean(axis=0), mean)
    assert_close(np.cov(analysis.T), covariance)


def test_serial_picks_are_greedy_and_their_gains_add(case):
    picks = signal.serial_picks(case.now, case.verification, R, 4)
    for count in range(4):
        totals = [case.weights @ case.drop([*picks.sites[:count], site]) for site in range(SIZE)]
        assert_close(picks.gains[:count].sum() + picks.maps[count], totals)
        assert_close(picks.gains[: count + 1].sum(), max(totals))


def test_transforms_chain_over_several_times(case):
    covariance, perturbations, carried = np.cov(case.ensemble.T), case.now, np.eye(len(case.ensemble))
    for batches in [([0, 1], [5]), ([2], [2, 8]), ([3, 4], [6])]:
        for sites in batches:
            covariance = twins.kalman(np.zeros(SIZE), covariance, np.eye(SIZE)[sites], 0, [R] * len(sites))[1]
            carried = carried @ signal.transform(perturbations @ carried, np.array(sites), R)
        covariance, perturbations = case.model @ covariance @ case.model.T, case.model @ perturbations
    assert_close(perturbations @ carried @ carried.T @ perturbations.T, covariance, atol=1e-10)


def test_todays_maps_come_from_the_ensembles_own_forecast():
    job = TargetingRun({**SMALL, "targeting.picks": 2})
    now, record = job.experiment.ensemble, job.to_dataset()
    for lead in (0, 8, 24):
        covariance = np.cov(now.T, twins.lorenz96(now, steps=5 * lead).T)
        expected = np.mean(covariance[:40, 60:66] ** 2, axis=1) / (1 + np.diag(covariance)[:40])
        assert_close(record.signal_map[lead], expected)
    assert record.pick_site[0] == np.argmax(record.signal_map.values[8])
    assert_close(record.signal_field[8, 20:26].mean(), record.pick_gain.sum())


def test_predicted_signal_is_realised_and_beats_a_random_site():
    summary = TargetingRun().fly(600).summary()
    predicted, realised, gain = (
        dict(zip(STRATEGIES, summary[name][0], strict=True)) for name in ("predicted", "signal", "gain")
    )
    assert realised["etkf"] == pytest.approx(predicted["etkf"], rel=0.25)
    assert gain["etkf"] == pytest.approx(predicted["etkf"], rel=0.4)
    assert gain["etkf"] > 2 * max(gain["random"], 0)
    assert predicted["none"] == realised["none"] == gain["none"] == 0


def test_one_off_missions_leave_the_routine_filter_alone():
    job = TargetingRun(SMALL).fly(5)
    plain = Experiment({**SMALL, "observations.sites": "20-39"}).advance(job.cycle)
    testing.assert_array_equal(job.experiment.ensemble, plain.ensemble)
    predicted = job.missions()["predicted"]
    assert (predicted[:, :1] >= predicted - 1e-12).all()


def test_when_observations_are_kept_every_strategy_beats_no_flight():
    *flown, grounded = TargetingRun({"targeting.cycled": True}).fly(400).summary()["rmse"][0]
    assert max(flown) < grounded


@pytest.mark.parametrize("cycled", [False, True])
def test_a_campaign_does_not_depend_on_how_its_calls_are_split(cycled):
    job, again = (TargetingRun({**SMALL, "targeting.cycled": cycled}) for _ in range(2))
    job.fly().advance(0).advance(2).advance(1).fly(2).change({"targeting.picks": 3}).fly().advance(0).fly(2)
    again.fly().advance(3).fly().fly().change({"targeting.picks": 3}).fly(3)
    assert again.to_dataset().identical(job.to_dataset())
    assert job.to_dataset().sizes["mission"] == 3


@pytest.mark.parametrize(("key", "value"), [("targeting.region", "none"), ("members", 201), ("model.size", 401)])
def test_what_cannot_be_targeted_is_refused(key, value):
    with pytest.raises(InputError, match=key):
        TargetingRun({key: value})


@pytest.mark.parametrize("cycled", [False, True])
def test_your_own_sites_fly_beside_the_others_and_leave_them_alone(cycled):
    chosen = SMALL | {"targeting.cycled": cycled, "targeting.picks": 2}
    plain, mine = (TargetingRun(chosen | more).fly(3).to_dataset() for more in ({}, {"targeting.sites": "3,12,18"}))
    assert mine.strategy.values.tolist() == [*STRATEGIES, "own"]
    assert_close(mine.gain.sel(strategy=list(STRATEGIES)), plain.gain)
    assert (mine.predicted.sel(strategy="own") > 0).all()


def test_your_own_site_is_flown_just_as_the_etkfs_pick_is():
    lab = TargetingRun(SMALL)
    flights = lab.change({"targeting.sites": lab.case.picks.sites.tolist()}).fly().flights
    assert_close(flights["own"].results, flights["etkf"].results)


@pytest.mark.parametrize(("sites", "words"), [("40", "names site 40"), ("all", "the limit is 20"), ("x", "must be")])
def test_sites_that_cannot_be_flown_are_refused(sites, words):
    with pytest.raises(InputError, match=words):
        TargetingRun({"targeting.sites": sites})
