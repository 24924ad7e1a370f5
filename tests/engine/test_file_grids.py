"""Grids as models write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_twin import OFFSETS, analysed, letkf_on_the_sphere, one_row, patch, transformed, unit_vectors
from numpy.testing import assert_allclose

from assimilab.engine import InputError, analyse, compare_scales, estimate_impacts, map_targets

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def staggered(times=1):
    """As WRF has it: coordinates with a time, winds on the cells' edges, and vertical velocity between the levels."""
    generator, variables = np.random.default_rng(0), {}
    for name, ending, north, east in (("T", "", 0, 0), ("U", "_U", 0, 1), ("V", "_V", 1, 0)):
        lat, lon = np.meshgrid(
            np.arange(40.0 - north, 51 + north, 2), np.arange(0.0 - east, 13 + east, 2), indexing="ij"
        )
        dims = ("Time", "south_north" + "_stag" * north, "west_east" + "_stag" * east)
        variables[f"XLAT{ending}"] = dims, np.stack([lat] * times), NORTH
        variables[f"XLONG{ending}"] = dims, np.stack([lon + 0.01 * lat] * times), EAST
        variables[name] = ("member", dims[0], "bottom_top", *dims[1:]), generator.normal(size=(6, times, 2, *lat.shape))
    variables["W"] = (
        ("member", "Time", "bottom_top_stag", "south_north", "west_east"),
        generator.normal(size=(6, times, 3, 6, 7)),
    )
    return xr.Dataset(variables)


WINDS = pd.DataFrame(
    {"variable": ["U", "T"], "lat": [44, 46], "lon": [3.44, 6.46], "level": [0, 1], "value": [1.0, -1], "error": 0.5}
)


def own_letkf(ensemble, observations):
    """It observes the whole state, and so needs all grids at once."""
    assert_allclose(observations.observe(ensemble), observations.predicted, atol=1e-12)
    weights = observations.taper / observations.variance[:, None]
    return np.column_stack(
        [
            transformed(each, observations.predicted, observations.value, own)
            for each, own in zip(ensemble.T, weights.T, strict=True)
        ]
    )


@pytest.mark.parametrize("kind", ["letkf", own_letkf])
@pytest.mark.parametrize("with_members", [False, True])
def test_each_staggered_variable_is_observed_and_updated_at_its_own_points(kind, with_members):
    ensemble = staggered()
    given = (
        xr.concat([ensemble.isel(member=n) for n in range(6)], "member", data_vars="all") if with_members else ensemble
    )
    found = analyse(given, WINDS, {"filter.kind": kind, "localization.scale": 300}).dataset
    observed = np.column_stack([ensemble.U[:, 0, 0, 2, 2], ensemble["T"][:, 0, 1, 3, 3]])
    for name, ending in (("T", ""), ("U", "_U"), ("V", "_V"), ("W", "")):
        points = unit_vectors(*(ensemble[f"{each}{ending}"].values.ravel() for each in ("XLAT", "XLONG")))
        known = observed, unit_vectors(WINDS.lat, WINDS.lon), WINDS.value.to_numpy(), np.full(2, 0.25), 300
        expected = letkf_on_the_sphere(ensemble[name].values[:, 0, 1].reshape(6, -1), points, *known)
        assert_allclose(found[name].values[:, 0, 1].reshape(6, -1), expected, atol=1e-10)
    xr.testing.assert_equal(found.XLAT_U.variable, given.XLAT_U.variable)


@pytest.mark.parametrize("kind", ["ensrf", "enkf", "etkf"])
def test_on_several_grids_every_filter_has_the_kalman_filters_mean(kind):
    ensemble = staggered()
    found = analyse(ensemble, WINDS, {"filter.kind": kind, "localization.taper": "none"}).dataset
    observed = np.stack([ensemble.U[:, 0, 0, 2, 2], ensemble["T"][:, 0, 1, 3, 3]])
    members = ensemble.V.values.reshape(6, -1)
    covariance = np.cov(np.vstack([observed, members.T]))
    increment = covariance[2:, :2] @ np.linalg.solve(
        covariance[:2, :2] + 0.25 * np.eye(2), WINDS.value - observed.mean(axis=1)
    )
    assert_allclose(found.V.mean("member").values.ravel(), members.mean(axis=0) + increment, atol=1e-10)


def test_the_other_methods_work_on_any_of_several_grids():
    ensemble, table = staggered(2), WINDS.assign(time=0)
    assert map_targets(ensemble, {"field.variable": "T", "targeting.variable": "V"}).signal.shape == (2, 7, 7)
    assert compare_scales(ensemble, table, {"field.variable": "U"}, scales=[300]).field.startswith("U")
    found = estimate_impacts(ensemble, table, ensemble.isel(member=0), {"filter.kind": "etkf", "field.variable": "V"})
    assert found.summary()["estimated_impact"] == pytest.approx(found.summary()["actual_impact"])
    assert found.dataset.actual.shape == (7, 7)


def test_a_grid_that_moves_is_refused():
    ensemble = staggered(2)
    for name in ("XLAT", "XLAT_U", "XLAT_V"):
        ensemble[name][1] += 1
    with pytest.raises(InputError, match="changes along 'Time', and a grid that moves is not read"):
        analyse(ensemble, WINDS)


def test_attributes_count_before_names():
    sloping = patch() + 0.5 * patch().lat + 0.25 * patch().lon
    right = one_row(sloping).background
    swapped = sloping.rename(lat="lon", lon="lat")
    swapped.lon.attrs, swapped.lat.attrs = NORTH, {"standard_name": "longitude"}
    north, east = xr.broadcast(sloping.lat, sloping.lon)
    rotated = sloping.assign_coords(a=(north.dims, north.values, NORTH), b=(north.dims, east.values, EAST))
    rotated = rotated.assign_coords(
        lat=("lat", np.arange(40.0, 46), {"standard_name": "grid_latitude"}),
        lon=("lon", np.arange(6.0), {"standard_name": "grid_longitude"}),
    )
    radians = sloping.assign_coords(
        {name: (name, np.radians(sloping[name].values), {"units": "radian"}) for name in ("lat", "lon")}
    )
    numbered = (
        sloping.rename(member="run")
        .expand_dims(number=1)
        .assign_coords(run=("run", range(6), {"standard_name": "realization"}))
    )
    for ensemble in (rotated, radians, numbered):
        assert one_row(ensemble).background == pytest.approx(right)
    assert analysed(swapped, "latitude,longitude,value,error\n44,4,281,1\n").report.background[0] == pytest.approx(
        right
    )
    assert one_row(swapped).background == pytest.approx(right)


def test_a_variable_in_which_the_members_differ_is_no_coordinate():
    assert one_row(patch().assign(lat2=patch(45).t), "variable", "t").background == pytest.approx(280)


def test_a_variable_takes_the_coordinates_that_it_names_or_the_user_does():
    north, east = (each.values for each in xr.broadcast(patch().lat, patch().lon))
    dims = ("nlat", "nlon")
    places = {
        "ULAT": (dims, north + 1, NORTH),
        "ULONG": (dims, east + 1, EAST),
        "TLAT": (dims, north, NORTH),
        "TLONG": (dims, east, EAST),
    }
    ensemble = xr.Dataset({"t": (("member", *dims), patch().t.values + north)}, places)
    assert one_row(ensemble, ensemble__grid="lat=TLAT,lon=TLONG").background == pytest.approx(324)
    ensemble.t.encoding["coordinates"] = "TLONG TLAT"
    assert one_row(ensemble).background == pytest.approx(324)


def test_a_table_of_latitudes_is_placed_by_the_grid_mapping():
    """With its pole at 40° N on the date line, the rotated grid has its origin at 50° N on the Greenwich meridian."""
    rows, columns = np.arange(-10.0, 1, 2), np.arange(-4.0, 7, 2)
    values = patch().t.values + rows[:, None] + 10 * columns
    ensemble = xr.Dataset(
        {"t": (("member", "lat", "lon"), values, {"grid_mapping": "pole"})},
        {
            "lat": ("lat", rows, {"standard_name": "grid_latitude"}),
            "lon": ("lon", columns, {"standard_name": "grid_longitude"}),
        },
    )
    table = "lat,lon,value,error\n45,0,281,1\n"
    with pytest.raises(InputError, match="with no grid mapping"):
        analysed(ensemble, table)
    ensemble["pole"] = (
        (),
        0,
        {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 40,
            "grid_north_pole_longitude": -180,
        },
    )
    assert analysed(ensemble, table).report.background[0] == pytest.approx(275)


def curved(lat, lon):
    values = OFFSETS[:, None, None] + lat + 0.1 * lon
    return xr.Dataset({"t": (("member", "j", "i"), values)}, {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)})


@pytest.mark.parametrize("steps", [(0.267, 1.125), (1.5, 0.2), (0.05, 2.0)])
@pytest.mark.parametrize("shear", [0, 0.03])
def test_in_long_narrow_cells_every_place_is_inside_and_is_read_between_the_corners(steps, shear):
    lat, lon = np.meshgrid(np.arange(-6, 6, steps[0]), np.arange(200, 230, steps[1]), indexing="ij")
    north, east = np.random.default_rng(0).uniform([-3, 205], [3, 225], (200, 2)).T
    table = pd.DataFrame({"lat": [*north, 12], "lon": [*east, 215], "value": 20, "error": 1})
    found = analyse(curved(lat + shear * (lon - 215), lon), table).report
    assert found.used.tolist() == [True] * 200 + [False]
    assert_allclose(found.background[:200], north + 0.1 * east, atol=2e-3)


def test_narrow_cells_are_found_across_the_seam_and_in_a_list_of_points():
    lat, lon = np.meshgrid(np.arange(-3, 3, 0.25), np.arange(0, 360, 2.0), indexing="ij")
    table = pd.DataFrame({"lat": [0.1, 0.1, 8], "lon": [359, 101, 101], "value": 20, "error": 1})
    for ensemble in (curved(lat, lon), curved(lat, lon).stack(cell=("j", "i"), create_index=False)):
        found = analyse(ensemble, table).report
        assert found.used.tolist() == [True, True, False]
        assert found.background[1] == pytest.approx(10.2, abs=0.05)


@pytest.mark.parametrize("filler", [np.nan, 1e30, 9.96921e36, -999, 0, -1])
def test_points_without_a_position_are_masked_and_the_rest_is_as_before(filler):
    lat, lon = np.meshgrid(np.arange(40.0, 52), np.arange(0.0, 12), indexing="ij")
    whole, land = curved(lat, lon), (lat > 46) & (lon > 5)
    table = pd.DataFrame({"lat": [42.3, 50], "lon": [2.4, 10], "value": 44, "error": 1})
    found = analyse(whole.assign_coords(lat=whole.lat.where(~land, filler), lon=whole.lon.where(~land, filler)), table)
    assert found.report.reason.tolist() == ["", "outside the grid"]
    assert_allclose(found.dataset.t.values, np.where(land, whole.t, analyse(whole, table[:1]).dataset.t))
    assert "30 have no position" in found.summary()["ensemble"]["Points"]


def test_a_planes_positions_are_converted():
    ensemble = (patch() + patch().lon).rename(lat="y", lon="x")
    ensemble = ensemble.assign_coords(
        y=("y", ensemble.y.values, {"units": "km"}), x=("x", 1000 * ensemble.x.values, {"units": "m"})
    )
    assert analysed(ensemble, "y (m),x_km,value,error\n44000,3,281,1\n").report.background[0] == pytest.approx(283)
