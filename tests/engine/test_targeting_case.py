"""Bishop, Etherton and Majumdar's experiment: reference values, its cache, bad input, and its study."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from scipy.stats import ttest_rel

from assimilab.dashboard.cli import main
from assimilab.engine import InputError, TargetingCase, study
from assimilab.engine.labs.flow_targeting import forecast
from assimilab.engine.labs.flow_targeting.cases import final_errors
from assimilab.engine.labs.flow_targeting.empirical import EmpiricalMaps, lattice, stand_ins
from assimilab.engine.labs.flow_targeting.scheme_search import SchemeSearch, gains_at
from assimilab.engine.studies.targeting import stored
from assimilab.engine.studies.targeting.claims import CLAIMS, findings
from assimilab.engine.studies.targeting.study import readings_table, table

# From an independent implementation of the same scheme: control, ETKF, hybrid, 3DVAR, and 3DVAR with four sites.
ERRORS = {
    0: [1.049, 0.666, 0.677, 0.948, 0.813],
    24: [1.718, 0.649, 0.689, 1.476, 1.157],
    48: [3.243, 1.101, 1.211, 2.893, 2.247],
}
AIRCRAFT = {"targeting.platform": "aircraft"}


def test_the_chosen_seed_has_the_reference_values():
    case = TargetingCase()
    found = case.to_dataset()
    assert found.pick_site[:, 0].values.tolist() == [[15, 33], [11, 16]]
    assert found.pair_site.values.tolist() == [[11, 15], [16, 32]]
    assert found.peak_site.values.tolist() == [[11, 15], [6, 18], [16, 32], [11, 35]]
    assert_allclose([*found.pick_gain, found.pair_gain], [0.07846, 0.01468, 0.09717], rtol=1e-3)
    assert_allclose([found.variance.mean(), found.region_variance], [0.0483, 0.1991], rtol=2e-3)
    assert found.leading_share == pytest.approx(0.15, abs=0.005)
    assert_allclose(found.error.sel(lead=list(ERRORS)).T, list(ERRORS.values()), rtol=2e-3)


def test_the_waves_have_the_papers_winds():
    winds = [twins.wind_speed(wave).max() for wave in forecast.waves()]
    assert (len(winds), min(winds), max(winds)) == pytest.approx((64, 0.196, 0.785), abs=1e-3)


@pytest.mark.slow
def test_with_a_truth_that_the_ensemble_fits_its_predictions_come_true():
    predicted, found = [], []
    for seed in range(1, 11):
        case = TargetingCase({"seed": seed, "truth.kind": "drawn"})
        predicted.append(case.survey.region_variance - np.array([0, case.situation.choice.gains.sum()]))
        found += [case.change({"truth.draw": draw}).flight.errors[[0, 1, 3], -1] for draw in range(1, 6)]
    (control, etkf, static), margins = np.mean(found, axis=0), 3 * np.std(found, axis=0) / np.sqrt(len(found))
    assert (np.abs([control, etkf] - np.mean(predicted, axis=0)) < margins[:2]).all()
    assert etkf < 0.75 * static < 0.75 * control


def test_a_case_is_made_once_for_all_and_the_cache_is_bounded(monkeypatch):
    made, weather = [], forecast.shared_weather(14)
    monkeypatch.setattr(forecast, "make_weather", lambda seed, all_cores: made.append(seed) or weather)
    try:
        with ThreadPoolExecutor(4) as visitors:
            case, *_ = visitors.map(TargetingCase, 4 * [{"seed": 900}])
        case.change({"targeting.region": "3-9/4", "targeting.time": 6, "routine.sites": "9/9"}).to_dataset()
        assert made == [900]
        for seed in range(901, 911):
            TargetingCase({"seed": seed})
        assert len(forecast.shared_weather.cache) == forecast.CACHED_CASES
        assert not weather.members.flags.writeable
    finally:
        forecast.shared_weather.cache_clear()


def test_a_repeated_site_is_one_observation_of_half_the_variance():
    twice, once = TargetingCase({"targeting.sites": "15/33,15/33"}), TargetingCase({"targeting.sites": [[15, 33]]})
    once.change({"targeting.variance": 0.005})
    assert twice.situation.own_value == pytest.approx(once.situation.own_value, rel=1e-9)
    assert_allclose(twice.flight.increments[1:3], once.flight.increments[1:3], atol=1e-9)


def test_a_track_over_the_edge_is_worth_its_sites_together():
    track = TargetingCase({**AIRCRAFT, "targeting.tracks": "9/62 > 9/1"})
    sites = TargetingCase({"targeting.sites": "9/62,9/63,9/0,9/1"})
    assert track.situation.own_value == pytest.approx(sites.situation.own_value, rel=1e-9)
    assert track.situation.own_value < min(track.situation.own_values_alone.sum(), track.situation.choice.gains[0])
    assert_allclose(track.flight.errors, sites.flight.errors)


def test_a_slow_flight_observes_each_site_at_its_own_time():
    case = TargetingCase({**AIRCRAFT, "targeting.track_length": 3, "targeting.flight_time": 12})
    flown = case.situation.flown
    assert (3 * flown.times).tolist() == [48, 54, 60]
    assert case.survey.value(flown) == pytest.approx(case.situation.choice.gains[0], rel=1e-9)


def test_routine_stations_take_away_what_they_already_give():
    alone, beside = TargetingCase(), TargetingCase({"routine.sites": "15/33", "routine.interval": 48})
    assert beside.survey.map()[15 * 64 + 33] < alone.survey.map().max() / 50
    assert beside.survey.region_variance < alone.survey.region_variance - alone.survey.map().max()


@pytest.mark.parametrize("times", [(0, 0), (96, 96), (0, 96)])
def test_the_extreme_times_work(times):
    found = TargetingCase(dict(zip(("targeting.time", "targeting.verification"), times, strict=True))).to_dataset()
    assert all(np.isfinite(values).all() for values in found.data_vars.values())
    assert 0 < found.pick_gain.sum() < found.region_variance


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"targeting.region": "none"}, "targeting.region must hold at least one site"),
        ({"targeting.region": "3-70/2"}, "names row 70"),
        ({"targeting.verification": 24}, r"verification \(24 h\) must not come before targeting.time \(48 h\)\.$"),
        ({**AIRCRAFT, "targeting.time": 96, "targeting.flight_time": 3}, "plus targeting.flight_time"),
        ({"targeting.time": 50}, "multiple of 3 hours"),
        ({"targeting.sites": "64/0"}, "64/0 is off the grid"),
        ({"targeting.sites": "15"}, "targeting.sites must be"),
        ({"targeting.sites": [[1, 2, 3]]}, "targeting.sites must be"),
        ({"targeting.sites": ",".join(21 * ["1/1"])}, "21 sites; the limit is 20"),
        ({**AIRCRAFT, "targeting.tracks": "1/1>"}, "targeting.tracks must be"),
        ({"targeting.tracks": "1/1>2/2"}, "has no use"),
        ({"routine.sites": "all"}, "the limit is 10,000"),
        ({"model.kind": "lorenz96"}, "must be barotropic"),
    ],
)
def test_bad_input_is_refused_and_the_case_stays(values, words):
    case = TargetingCase()
    with pytest.raises(InputError, match=words):
        case.change(values)
    assert case.settings.changed() == {}


def test_the_empirical_maps_are_single_flights_from_coarse_to_fine():
    case, site = TargetingCase().try_sites(8), 16 * 64 + 32
    assert np.flatnonzero(case.maps.tried).tolist() == lattice(8).tolist()
    assert stand_ins(case.maps.tried)[[site + 65, 4095]].tolist() == [site, 0]
    maps, flight = case.maps, case.change({"targeting.sites": "16/32"}).flight
    assert case.maps is maps
    assert_allclose(maps.reduction[:, site], (flight.errors[0] - flight.errors[1:4])[:, ::8], rtol=1e-4)
    assert_allclose(maps.signal[:, site], np.mean((flight.forecasts[1:4] - flight.forecasts[0])[:, -1] ** 2, 1), 1e-4)
    assert not case.change({"schemes.length": 800}).maps.tried.any()


def test_shifted_lattices_try_every_site_equally_often():
    assert sorted(np.concatenate([lattice(8, turn) for turn in range(501, 565)])) == list(range(64**2))


def test_the_predicted_and_the_realised_gain_are_those_of_your_own_observations():
    case = TargetingCase({"targeting.sites": "10/20,12/40", "targeting.region": "3-22/8-44"})
    found, sites = case.to_dataset(), [10 * 64 + 20, 12 * 64 + 40]
    now, later = (forecast.shared_weather(14).members[time].astype(float) for time in (16, 32))
    joint = np.cov(np.hstack([now[:, sites], later[:, case.survey.weights > 0]]).T)
    across = joint[2:, :2]
    signal = across @ np.linalg.solve(joint[:2, :2] + 0.01 * np.eye(2), across.T)
    assert found.predicted_gain == pytest.approx(np.diag(signal).mean(), rel=1e-6)
    errors = ((found.forecast - found.truth[-1]) ** 2).where(found.region > 0).mean(["row", "column"])
    assert_allclose(found.realised_gain, errors[0] - errors, rtol=1e-5)


def test_scaling_gives_the_etkf_the_variance_that_the_innovations_imply():
    case = TargetingCase({"schemes.scaled": True, "targeting.sites": "15/33,11/16"})
    sites, weather = [15 * 64 + 33, 11 * 64 + 16], forecast.shared_weather(14)
    members = weather.members[16].astype(float)
    innovation, columns = (weather.truth[16] - members.mean(axis=0))[sites], (members - members.mean(axis=0)).T
    columns = columns @ columns[sites].T / 64
    columns *= (np.mean(innovation**2) - 0.01) / np.diag(columns[sites]).mean()
    expected = columns @ np.linalg.solve(columns[sites] + 0.01 * np.eye(2), innovation)
    scaled = case.flight.increments
    assert_allclose(scaled[1], expected, atol=1e-8)
    assert_allclose(scaled[2:], case.change({"schemes.scaled": False}).flight.increments[2:])
    assert np.abs(scaled[1] - case.flight.increments[1]).max() > 1e-4


def test_the_search_takes_3dvars_best_length_and_then_the_hybrids_best_share():
    gains = np.zeros((5, 6))
    gains[3, 0], gains[3, 2], gains[0, 5], gains[4, 0] = 1, 2, 9, np.nan
    assert SchemeSearch(gains).best == {"schemes.length": 900, "schemes.static_share": 0.3}


def test_the_search_scores_what_the_empirical_maps_do():
    situation = TargetingCase({"schemes.length": 700, "schemes.static_share": 0.9}).situation
    maps = EmpiricalMaps(situation, turn=14)
    maps.fill(8)
    assert_allclose(gains_at(TargetingCase().situation, 700)[[0, -1]], maps.mean_reduction()[[2, 1], -1], rtol=1e-5)


@pytest.mark.slow
def test_the_study_searches_on_some_seeds_and_judges_on_others(tmp_path, capsys):
    given = ("cases=3", "search_cases=1", "spacing=8", "figure_spacing=8")
    chosen = [word for each in given for word in ("--set", f"study.{each}")]
    assert main(["study", "targeting", *chosen, "--json", "--out", str(tmp_path)]) == 0
    report = json.loads(capsys.readouterr().out)
    values = report["values"]
    assert values["sites"] == [[15, 33], [11, 16]]
    names = ("control", "etkf", "hybrid", "3dvar", "3dvar_4")
    assert values["error"] == pytest.approx(dict(zip(names, ERRORS[48], strict=True)), rel=2e-3)
    assert len(report["findings"]) == len(CLAIMS)
    assert values["searched"] == TargetingCase({"seed": 1}).search_schemes().best
    readings = {
        "as set": {},
        "searched and scaled": values["searched"] | {"schemes.scaled": True},
        "drawn truth": {"truth.kind": "drawn"},
    }
    for name, settings in readings.items():
        seeds, errors = TargetingCase(settings).score_cases(3, first=501).case_errors()
        assert seeds == [501, 502, 503]
        for column, run in enumerate(names[1:], 1):
            interval = ttest_rel(errors[:, 0], errors[:, column]).confidence_interval()
            gain = values["gain"][name][run]
            assert (gain["mean"] - gain["margin"], gain["mean"] + gain["margin"]) == pytest.approx(interval, rel=1e-6)
    page = (tmp_path / "targeting.html").read_text(encoding="utf-8")
    assert [number for number in range(2, 13) if f"Figure {number}" not in page] == []


def test_the_stored_study_is_what_fresh_flights_give_and_the_manual_has_it():
    results, manual = stored.load(), (Path(__file__).parents[2] / "docs" / "targeting.md").read_text(encoding="utf-8")
    assert results.data.case.min() > 324 > results.data.search_case.max()
    assert_allclose(results.data.case_errors.sel(case=502)[:, -1], final_errors({"seed": 502}), rtol=0.02)
    for label, cells in (*table(results.data, 14).items(), *readings_table(results.data).items()):
        assert f"| {label} | {' | '.join(cells.values())} |" in manual
    assert results.command in manual


@pytest.mark.parametrize(("shift", "verdict"), [(-1, "reproduced"), (1, "not reproduced")])
def test_a_verdict_follows_the_mean_gain_and_not_the_count_of_wins(shift, verdict):
    data = stored.load().data.copy(deep=True)
    errors = data.case_errors.values
    errors[:, 1] = errors[:, 0] - 0.01 * shift
    errors[::4, 1] += shift
    assert findings(data)[1].verdict == verdict


@pytest.mark.parametrize(
    "values", [{"study.spacing": 3}, {"study.first_seed": 1}, {"targeting.picks": 3}, {"members": 20}]
)
def test_the_study_refuses_what_it_cannot_do(values):
    with pytest.raises(InputError, match=next(iter(values))):
        study("targeting", values)
