"""Observations at several times, pairs, tracks and the three schemes, against the explicit Kalman filter."""

import itertools
import tracemalloc
from functools import partial

import numpy as np
import pytest
import twins
from numpy import testing

from assimilab.engine import TargetingRun
from assimilab.engine.core.geometry import Ring
from assimilab.engine.core.plane import Plane
from assimilab.engine.diagnostics.targeting import schemes, search, signal
from assimilab.engine.diagnostics.targeting.survey import Carried, Sample, Survey

assert_close = partial(testing.assert_allclose, rtol=1e-9, atol=1e-12)
SIZE, TIMES, R = 9, 4, 0.4
WEIGHTS = np.isin(range(SIZE), [2, 3, 4]) / 3


def forecast(members):
    """Under a linear model: (time, member, point)."""
    rng = np.random.default_rng(members)
    start, model = rng.normal(size=(members, SIZE)), rng.normal(size=(SIZE, SIZE)) / 3
    return np.array([start @ np.linalg.matrix_power(model, time).T for time in range(TIMES)]), model


def left_after(path, *samples):
    """The region's last variance, by conditioning all times at once."""
    sample = Sample.joined(samples)
    covariance, rows = np.cov(np.hstack(list(path)).T), np.eye(TIMES * SIZE)[SIZE * sample.times + sample.sites]
    return WEIGHTS @ np.diag(twins.kalman(np.zeros(len(covariance)), covariance, rows, 0, [R] * len(rows))[1])[-SIZE:]


@pytest.fixture(params=[2, 5, 30])
def surveyed(request):
    """With routine observations before and after the targeting time."""
    path, routine = forecast(request.param)[0], Sample(np.array([0, 2, 2]), np.array([1, 6, 7]))
    carried = Carried.nothing(request.param).after(routine.of(path.__getitem__), R)

    def value(*samples):
        return left_after(path, routine) - left_after(path, routine, *samples)

    return Survey(path.__getitem__, carried, 1, TIMES - 1, WEIGHTS, R), value


@pytest.mark.parametrize("members", [3, 30])
def test_batches_with_correlated_errors_at_three_times_are_the_kalman_filter(members):
    (path, model), rng, carried = forecast(members), np.random.default_rng(1), Carried.nothing(members)
    mean, covariance = path[0].mean(axis=0), np.cov(path[0].T)
    for time in range(3):
        for count in (3, 2):
            operator, root, y = rng.normal(size=(count, SIZE)), rng.normal(size=(count, count)), rng.normal(size=count)
            error = root @ root.T + 0.1 * np.eye(count)
            gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + error)
            mean, covariance = mean + gain @ (y - operator @ mean), covariance - gain @ operator @ covariance
            carried = carried.after(path[time] @ operator.T, error, y)
        mean, covariance = model @ mean, model @ covariance @ model.T
    assert_close(carried.mean(path[3]), mean)
    assert_close(carried.perturbations(path[3]) @ carried.perturbations(path[3]).T, covariance)
    assert_close(carried.perturbations(path[3]).sum(axis=1), 0)


def test_the_map_counts_routine_observations_and_what_is_placed(surveyed):
    survey, value = surveyed
    placed = Sample(np.array([1, 1, 2]), np.array([4, 4, 0]))
    assert_close(survey.map(), [value(Sample.at(1, [site])) for site in range(SIZE)])
    assert_close(survey.value(placed), value(placed))
    assert_close(WEIGHTS @ survey.signal(placed, TIMES - 1), value(placed))
    assert_close(survey.after(placed).map() + value(placed), [value(placed, Sample.at(1, [j])) for j in range(SIZE)])


def test_the_best_pair_is_that_of_a_full_search(surveyed, monkeypatch):
    survey, value = surveyed
    monkeypatch.setattr(search, "_ROWS_AT_ONCE", 2)
    best, found = max(value(Sample.at(1, pair)) for pair in itertools.combinations(range(SIZE), 2)), survey.best_pair()
    assert_close([found.gain, value(Sample.at(1, found.sites))], best)


def test_aircraft_take_the_best_timed_tracks_in_turn(surveyed):
    survey, value = surveyed
    tracks, times = Ring(SIZE).straight_tracks(3, both_ways=True), np.array([1, 1, 2])
    found, flown = survey.best_tracks(tracks, times, 3), []
    for count, track in enumerate(found.sites, 1):
        best = max(value(*flown, Sample(times, each)) for each in tracks)
        flown.append(Sample(times, track))
        assert_close([found.gains[:count].sum(), value(*flown)], best)


def test_the_pair_search_holds_no_matrix_of_sites_by_sites():
    targeted = np.random.default_rng(0).normal(size=(4096, 20))
    search.best_pair(targeted[:9], np.eye(20), R)
    tracemalloc.start()
    search.best_pair(targeted, np.eye(20), R)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2 * 8 / 10


def test_the_same_survey_serves_the_ring():
    job = TargetingRun({"members": 20, "localization.scale": 4})
    assert_close(job.survey().map(), job.to_dataset().signal_map[8])
    assert job.survey(routine=True).region_variance < job.survey().region_variance / 2
    assert job.survey().best_pair().gain >= job.survey().map().max()


@pytest.mark.parametrize("scheme", schemes.SCHEMES)
def test_each_scheme_is_the_kalman_update_with_its_covariance(scheme):
    ensemble, sites, d = forecast(5)[0][0], np.array([1, 2, 2, 7]), np.array([1.0, -2, -1.5, 0.5])
    targeted, fixed = signal.perturbations(ensemble), schemes.correlation(Ring(SIZE).distances(np.arange(9.0)), 2, True)
    covariance = {
        "etkf": np.cov(ensemble.T),
        "3dvar": (np.mean(d**2) - R) * fixed,
        "hybrid": 0.7 * np.cov(ensemble.T) + 0.3 * ensemble.var(axis=0, ddof=1).mean() * fixed,
    }[scheme]
    found = schemes.increment(scheme, targeted, schemes.Observed(sites, targeted[sites], fixed[sites], d, R), 0.3)
    assert_close(found, twins.kalman(np.zeros(SIZE), covariance, np.eye(SIZE)[sites], d, [R] * 4)[0])
    if scheme == "etkf":
        assert_close(found, targeted @ signal.weights_and_transform(targeted[sites], R, d)[0])


def test_3dvars_correlations_are_laplacians_of_a_gaussian():
    x, spacing = np.linspace(-1500, 1500, 601, retstep=True)
    distance = np.hypot(x, x[:, None])
    field = 0.1 ** ((distance / 500) ** 2)
    for printed in (True, False):
        field = (sum(np.roll(field, shift, axis) for shift in (1, -1) for axis in (0, 1)) - 4 * field) / spacing**2
        testing.assert_allclose(schemes.correlation(distance, 500, printed), field / field[300, 300], atol=1e-3)


def test_a_track_takes_the_short_way_over_the_edge():
    track = Plane(64).track_through(np.array([62 * 64 + 62, 1 * 64 + 1, 1 * 64 + 1, 1 * 64 + 3]))
    assert [divmod(point, 64) for point in track] == [(62, 62), (63, 63), (0, 0), (1, 1), (1, 2), (1, 3)]
