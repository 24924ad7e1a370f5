"""The methods on a user's own ensemble, against plain NumPy and the Kalman filter."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_twin import REACH, globe, letkf_on_the_sphere, readings, transformed, unit_vectors
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import (
    InputError,
    analyse,
    compare_scales,
    estimate_impacts,
    example_data,
    map_targets,
    run,
    split_envelopes,
)

WIDE = {"localization.scale": 1500}


def observed_by(dataset, table):
    field = dataset.t.isel(time=0, level=0)
    closed = xr.concat([field, field.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    return closed.interp(lat=xr.DataArray(table.lat.to_numpy()), lon=xr.DataArray(table.lon.to_numpy())).values


def line(size=21, members=7, times=(), seed=0):
    values = np.random.default_rng(seed).normal(size=(members, max(1, len(times)), size)).cumsum(axis=1)
    dataset = xr.Dataset(
        {"u": (("member", "time", "x"), values)}, {"x": 2.0 * np.arange(size), "time": list(times) or [0]}
    )
    return dataset if times else dataset.isel(time=0, drop=True)


def on_line(places, **more):
    return pd.DataFrame({"x": places, "value": np.cos(places), "variance": 0.5, **more})


@pytest.mark.parametrize("scale", [400, 1500, 9000])
def test_on_the_sphere_all_variables_of_a_time_get_the_twins_analysis(scale):
    dataset, table = globe(), readings()
    found = analyse(dataset, table, {"localization.scale": scale})
    points = unit_vectors(*(each.values.ravel() for each in xr.broadcast(dataset.lat, dataset.lon)))
    known = observed_by(dataset, table), unit_vectors(table.lat, table.lon), table.value.to_numpy(), np.full(40, 0.25)
    for name, where in (("t", {"time": 0, "level": 0}), ("z", {"time": 0, "level": 1}), ("depth_of_snow", {})):
        expected = letkf_on_the_sphere(dataset[name][where].values.reshape(6, -1), points, *known, scale)
        assert_allclose(found.dataset[name][where].values.reshape(6, -1), expected, rtol=1e-11, atol=1e-10)
    assert_array_equal(found.dataset.t[:, 1], dataset.t[:, 1])
    assert_allclose(found.report.background, known[0].mean(axis=0))
    assert_allclose(found.report.analysis, observed_by(found.dataset, table).mean(axis=0))


@pytest.mark.parametrize("kind", ["letkf", "ensrf", "etkf", "enkf"])
def test_without_a_taper_every_filter_is_the_kalman_filter(kind):
    dataset, table = line(), on_line(np.array([1.0, 4, 13.5, 40]))
    members = analyse(dataset, table, {"filter.kind": kind, "localization.taper": "none"}).dataset.u.values
    operator = np.array([np.interp(table.x, dataset.x, row) for row in np.eye(21)]).T
    mean, covariance = dataset.u.values.mean(axis=0), np.cov(dataset.u.values.T)
    gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + 0.5 * np.eye(4))
    assert_allclose(members.mean(axis=0), mean + gain @ (table.value - operator @ mean), atol=1e-12)
    if kind != "enkf":
        assert_allclose(np.cov(members.T), covariance - gain @ operator @ covariance, atol=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {"filter.kind": "letkf", "inflation.kind": "none"},
        {
            "filter.kind": "letkf",
            "inflation.kind": "prior",
            "inflation.factor": 1.3,
            "localization.taper": "gaspari-cohn",
        },
        {"filter.kind": "ensrf", "filter.order": "natural", "inflation.kind": "rtps", "localization.scale": 2},
        {"filter.kind": "etkf", "inflation.kind": "posterior"},
        {"filter.kind": "letkf", "inflation.kind": "rtpp", "localization.taper": "step", "localization.scale": 1},
    ],
)
def test_a_ring_gets_the_analysis_of_the_cycling_experiment(settings):
    cycle = run(settings | {"observations.sites": "0-5,30-39"}, cycles=1, spinup=3, ensembles=True).isel(cycle=0)
    table = pd.DataFrame({"site": cycle.obs_site, "value": cycle.observation, "error": 1})
    assert_allclose(
        analyse(cycle.background, table, settings | {"grid.ring": True}).dataset.background, cycle.analysis, atol=1e-11
    )


@pytest.mark.parametrize("kind", ["letkf", "ensrf"])
def test_a_vertical_taper_and_other_times_act_only_when_set(kind):
    dataset, table = globe(), readings(1).assign(lat=0, lon=30)
    found = analyse(
        dataset, table, {"filter.kind": kind, "localization.vertical": 200, "analysis.times": "all"}
    ).dataset
    observed, weight = dataset.t.values[:, 0, 0, 6, 2], np.exp(-((350 / 200) ** 2) / 2)
    members, innovation = dataset.z.values[:, 1, 1, 6, 2], table.value[0] - observed.mean()
    covariance, variance = np.cov(members, observed)[1]
    gain = covariance / (variance + 0.25 / weight) if kind == "letkf" else weight * covariance / (variance + 0.25)
    assert found.z.values[:, 1, 1, 6, 2].mean() - members.mean() == pytest.approx(gain * innovation)


def test_the_serial_filter_takes_each_time_apart():
    dataset, table = line(times=(0, 6)), on_line(np.arange(3.0, 30, 2.5), time=[0, 6] * 5 + [0])
    settings = {"filter.kind": "ensrf", "filter.order": "natural", "localization.scale": 4}
    together = analyse(dataset, table, settings).dataset.u
    for time in (0, 6):
        alone = analyse(dataset.sel(time=time), table[table.time == time], settings).dataset.u
        assert_allclose(together.sel(time=time), alone, atol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.rename(member="realization", lat="Latitude", lon="longitude", level="plev"),
        lambda d: d.isel(lat=slice(None, None, -1), lon=slice(None, None, -1), level=[1, 0], time=[1, 0]),
        lambda d: d.assign_coords(lon=(d.lon + 180) % 360 - 180).sortby("lon"),
        lambda d: d.transpose("lon", "level", "member", "lat", "time"),
        lambda d: d.rename(lat="a", lon="b").assign_coords(
            a=("a", d.lat.values, {"units": "degrees_north"}), b=("b", d.lon.values, {"standard_name": "longitude"})
        ),
        lambda d: xr.concat([d, d.isel(lon=[0]).assign_coords(lon=[360.0])], "lon"),
        lambda d: d.convert_calendar("noleap", use_cftime=True),
    ],
)
def test_names_directions_and_ranges_change_nothing_and_are_kept(change):
    dataset, table = globe(), readings()
    given, found = change(dataset), analyse(change(dataset), table, WIDE).dataset
    xr.testing.assert_allclose(found, change(analyse(dataset, table, WIDE).dataset), atol=1e-9)
    assert (found.t.dims, found.t.attrs, found.title) == (given.t.dims, given.t.attrs, "Made up")
    assert json.loads(found.assimilab_settings)["localization.scale"] == 1500
    xr.testing.assert_identical(given, change(globe()))


def test_scattered_points_and_a_curved_grid_are_read_like_the_regular_one():
    field = globe().t.isel(time=0, level=0, lat=slice(1, -1), drop=True)
    table = pd.DataFrame({"lat": [15, -60], "lon": [-15, 90], "value": [271, 268], "error": 0.5})
    expected = analyse(field, table, WIDE).dataset.t.values
    north, east = (each.values for each in xr.broadcast(field.lat, field.lon))
    for dims, shape in ((("j", "i"), north.shape), (("cell",), (-1,))):
        places = {"nav_lat": (dims, north.reshape(shape)), "nav_lon": (dims, east.reshape(shape))}
        other = xr.Dataset({"t": (("ens", *dims), field.values.reshape(6, *shape))}, places)
        assert_allclose(analyse(other, table, WIDE).dataset.t.values.reshape(expected.shape), expected)


def test_a_plane_has_its_coordinates_unit():
    members = np.random.default_rng(0).normal(size=(5, 4, 6))
    dataset = xr.Dataset({"h": (("ens", "y", "x"), members)}, {"y": [30e3, 20e3, 10e3, 0], "x": 5e3 * np.arange(6)})
    table = pd.DataFrame({"x": [7500], "y": [10e3], "value": [1], "variance": [0.1]})
    found = analyse(dataset, table, {"localization.scale": 6e3}).dataset.h.values
    observed = members[:, 2, 1:3].mean(axis=1)
    for row, column in np.ndindex(4, 6):
        sigmas = float(np.hypot(dataset.x[column] - 7500, dataset.y[row] - 10e3)) / 6e3
        precision = (sigmas < REACH) * np.exp(-(sigmas**2) / 2) / 0.1
        assert_allclose(found[:, row, column], transformed(members[:, row, column], observed[:, None], 1, precision))


def test_an_observation_reads_between_levels_times_the_date_line_and_over_the_pole():
    dataset = globe().isel(lat=slice(1, -1))
    table = readings(4).assign(lat=[0, 0, 0, 90], lon=[30, 30, -7.5, 30], level=[np.sqrt(850 * 500), 850, 850, 850])
    table.loc[1, "time"] = "2017-01-07 06:00"
    mean = dataset.t.mean("member").values
    expected = [mean[0, :, 5, 2], mean[:, 0, 5, 2], mean[0, 0, 5, [0, -1]], mean[0, 0, 0, [2, 14]]]
    assert_allclose(analyse(dataset, table).report.background, np.mean(expected, axis=1))


def test_rows_are_skipped_and_counted_with_their_reasons_and_masks_stay():
    dataset = globe().sel(lon=[330, 345, 0, 15, 30])
    dataset.t[:, 0, 0, 6, 2], dataset.z[2, 0, 0, 5, 2] = np.nan, np.nan
    good = {
        "lat": 15.0,
        "lon": 0.0,
        "level": 850.0,
        "time": "2017-01-01",
        "variable": "t",
        "value": 270.0,
        "error": 1.0,
    }
    faults = {
        "": {"lon": 350},
        "no value": {"value": np.nan, "error": -999},
        "a code for a missing value": {"value": -9999},
        "no error": {"error": np.nan},
        "no position": {"lat": np.nan},
        "no variable": {"variable": None},
        "no time": {"time": None},
        "outside the grid": {"lon": 180},
        "outside the levels": {"level": 1000},
        "outside the times": {"time": "2016-12-31 23:00"},
        "beside a masked point": {"lat": 14},
    }
    table = pd.DataFrame([good, *(good | fault for fault in faults.values())])
    found = analyse(dataset, table, WIDE)
    assert found.report.reason.tolist() == ["", *faults]
    assert (found.summary()["used"], found.summary()["skipped"]) == (2, 10)
    xr.testing.assert_identical(found.dataset, analyse(dataset, table[:2], WIDE).dataset)
    xr.testing.assert_equal(found.dataset.isnull(), dataset.isnull())
    assert analyse(dataset, table, {"analysis.window": 1}).summary()["used"] == 3


@pytest.mark.parametrize("kind", ["letkf", "ensrf", "etkf", "enkf"])
def test_with_nothing_to_use_the_ensemble_stays_as_it_is(kind):
    for table in (readings(0), readings(2).assign(value=np.nan)):
        found = analyse(globe(), table, {"filter.kind": kind})
        xr.testing.assert_equal(found.dataset, globe())
        assert found.summary()["warning"].startswith("No observation was used.")


def test_observations_in_the_wrong_unit_get_a_warning():
    assert "Check their unit" in analyse(globe(), readings().assign(value=-3)).summary()["warning"]


@pytest.mark.parametrize(
    ("dataset", "table", "settings", "words"),
    [
        (globe().isel(member=[0]), readings(), {}, "has 1 member;"),
        (globe().rename(member="run"), readings(), {}, "needs a dimension named member"),
        (globe().rename(level="band").assign_coords(band=[1, 2]), readings(), {}, "dimension 'band'"),
        (globe().expand_dims(step=[0, 6]), readings(), {}, "times along both"),
        (globe().assign_coords(lat=np.zeros(13)), readings(), {}, "same value twice"),
        (globe() * np.nan, readings(), {}, "Every value"),
        (globe(), readings().assign(error=0), {}, "row 0, column 'error': it must be more than zero"),
        (globe(), readings().assign(error=1e-20), {}, "too small for the arithmetic"),
        (globe(), readings().assign(variance=3), {}, "not the square of the error"),
        (globe(), readings().assign(variable="q"), {}, "'q' is not a variable of the ensemble, which has 't', 'z'"),
        (globe(), readings().assign(units="m/s"), {}, "'m/s' cannot be converted to 'K'"),
        (globe(), readings().rename(columns={"level": "level (m)"}), {}, "the two cannot be compared"),
        (globe(), readings().drop(columns="variable"), {}, "needs a column 'variable'"),
        (globe(), readings().drop(columns="time"), {}, "needs a column 'time', as the ensemble has 2 times"),
        (globe(), readings().drop(columns="level"), {}, "needs a column 'level'"),
        (globe(), readings(), {"grid.ring": True}, "grid.ring needs"),
        (globe(), readings(), {"field.region": "all"}, "no use in analyse"),
        (globe(), readings(), {"inflation.factor": 1.1}, "needs inflation.kind"),
        (globe(), [1, 2], {}, "must be a pandas DataFrame"),
    ],
)
def test_what_cannot_be_analysed_is_refused_with_its_cause(dataset, table, settings, words):
    with pytest.raises(InputError, match=words):
        analyse(dataset, table, settings)


def correlated(length, members):
    places = np.arange(300.0)
    root = np.linalg.cholesky(np.exp(-np.abs(places - places[:, None]) / length))
    return xr.DataArray(np.random.default_rng(0).normal(size=(members, 300)) @ root.T, dims=("member", "x"))


def test_a_turn_of_the_trial_is_an_analysis_of_the_other_members():
    ensemble, table = correlated(5, 8), pd.DataFrame({"x": np.arange(0, 300, 9), "value": 0, "error": 1e-4})
    found = compare_scales(ensemble, table, scales=[3])
    truth, others = ensemble[2], ensemble.drop_isel(member=2)
    analysis = analyse(others, table.assign(value=truth.values[table.x]), {"localization.scale": 3}).dataset["value"]
    after, before = (np.sqrt(((each.mean("member") - truth) ** 2).mean()) for each in (analysis, others))
    assert found.by_truth.sel(truth=2).item() == pytest.approx(float(after / before), rel=2e-3)


def test_longer_correlations_want_a_wider_taper_and_have_a_wider_envelope():
    short, long = correlated(1, 12), correlated(12, 12)
    assert compare_scales(long).best_scale >= 2 * compare_scales(short).best_scale
    near, far = split_envelopes(short).envelope, split_envelopes(long).envelope
    assert (near[0], far[0]) == (pytest.approx(1), pytest.approx(1))
    # For two groups of pure noise the mean factor is about 1/pi.
    assert near.sel(distance=slice(20, None)).mean() == pytest.approx(1 / np.pi, abs=0.04)
    assert far.interp(distance=4) > near.interp(distance=4) + 0.25


def test_the_targeting_map_is_the_kalman_filters_drop_in_variance():
    dataset = line(times=(0, 6, 12))
    found = map_targets(dataset, {"field.region": "x=10:20", "targeting.time": 6, "targeting.variance": 0.3})
    now, later = dataset.u.values[:, 1], dataset.u.values[:, 2, 5:11]
    across = np.cov(now.T, later.T)[:21, 21:]
    expected = np.mean(across**2, axis=1) / (now.var(axis=0, ddof=1) + 0.3)
    assert_allclose(found.signal[0], expected)
    assert found.pick_x[0] == dataset.x[expected.argmax()]


def test_a_region_may_cross_the_date_line_and_is_weighted_by_area():
    region = map_targets(globe(), {"field.region": "latitude=60:0, lon=340:20"}).region
    assert region.lon[region.sum("lat") > 0].values.tolist() == [0, 15, 345]
    assert float(region.sel(lat=60, lon=0) / region.sel(lat=0, lon=0)) == pytest.approx(0.5)


def test_impacts_without_a_taper_sum_to_the_actual_one_and_with_one_follow_the_formula():
    dataset, truth = line(times=(0, 6, 12)), line(times=(0, 6, 12), seed=1).isel(member=0, x=slice(None, None, -1))
    table = on_line(np.array([2.0, 9, 22, 30, 31]), time=[0, 0, 0, 6, 12])
    exact = estimate_impacts(dataset, table, truth, {"filter.kind": "etkf", "field.time": 6}).summary()
    assert exact["estimated_impact"] == pytest.approx(exact["actual_impact"])
    assert exact["reasons"] == {"after the verification time": 1}

    found = estimate_impacts(dataset, table[:3], truth, {"localization.scale": 4})
    analysis = analyse(dataset, table[:3], {"localization.scale": 4, "analysis.times": "all"})
    errors = sum(each.u.sel(time=12).mean("member") - truth.u.sel(time=12) for each in (analysis.dataset, dataset))
    for row in analysis.report.itertuples():
        sigmas = np.abs(dataset.x - row.x) / 4
        covariance = xr.cov(
            analysis.dataset.u.sel(time=0).interp(x=row.x).drop_vars("x"), analysis.dataset.u.sel(time=12), "member"
        )
        summed = (np.exp(-(sigmas**2) / 2) * (sigmas < REACH) * covariance * errors).mean()
        assert found.report.impact[row.Index] == pytest.approx(float(summed) * (row.value - row.background) / 0.5)


TIMED = line(times=(0, 6))


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: map_targets(line()), "several forecast times"),
        (lambda: map_targets(TIMED, {"field.region": "x=90:99"}), "holds no unmasked point"),
        (lambda: map_targets(TIMED, {"field.region": "lat=0:9"}), "must name x"),
        (lambda: map_targets(TIMED, {"field.time": 0, "targeting.time": 6}), "must not be later"),
        (lambda: map_targets(TIMED, {"field.time": 3}), "it has time: 0, 6"),
        (lambda: compare_scales(line(members=2)), "needs 3 members"),
        (lambda: compare_scales(0 * line()), "all the same"),
        (lambda: split_envelopes(line(members=5)), "2 groups need 6 members"),
        (lambda: estimate_impacts(TIMED, on_line([2], time=0), TIMED), "has 7 members"),
        (lambda: estimate_impacts(TIMED, on_line([2], time=0), TIMED.isel(member=0, time=0)), "lacks the time"),
        (
            lambda: estimate_impacts(TIMED, on_line([2], time=0), TIMED.isel(member=0, x=slice(5))),
            "not on the ensemble's grid",
        ),
    ],
)
def test_the_other_methods_refuse_what_they_cannot_do(work, words):
    with pytest.raises(InputError, match=words):
        work()


def test_a_verifying_field_of_another_quantity_or_unit_is_refused():
    ensemble, observations, verifying = example_data()
    for wrong in (verifying * 1000, verifying + 1e5):
        with pytest.raises(InputError, match="does not belong to this ensemble"):
            estimate_impacts(ensemble, observations, wrong.assign_attrs(verifying.attrs))
