"""Levels of five kinds, of which no two are compared."""

import itertools

import numpy as np
import pytest
import xarray as xr
from file_twin import GAIN, SURFACE, analysed, one_row, patch, stacked

from assimilab.engine import InputError

MEANS = [10, 20, 30]
FILES = {
    "pressure": [
        stacked("plev", [100_000.0, 50_000, 1000], MEANS, units="Pa"),
        stacked("z", [1000.0, 500, 10], MEANS, units="mb"),
        stacked("isobaricInhPa", [1000.0, 500, 10], MEANS),
        stacked("level", [850, 500, 10], MEANS),
        stacked("k", None, MEANS).assign_coords(
            p=("k", [1000.0, 500, 10], {"standard_name": "air_pressure", "units": "hPa"})
        ),
    ],
    "height": [
        stacked("height", [10.0, 500, 900], MEANS, units="m"),
        stacked("lev", [0.01, 0.5, 0.9], MEANS, units="km", long_name="height above ground"),
    ],
    "altitude": [
        stacked("height", [10.0, 500, 900], MEANS, units="m", standard_name="altitude"),
        stacked("lev", [10.0, 500, 900], MEANS, units="m", long_name="Height above mean sea level"),
    ],
    "depth": [
        stacked("z_t", [500.0, 50_000, 90_000], MEANS, units="centimeters", positive="down"),
        stacked("z", [-5.0, -500, -900], MEANS, units="m", positive="up"),
        stacked("deptht", [5.0, 500, 900], MEANS, units="m"),
    ],
    "model": [
        stacked("level", [499, 500, 501], MEANS),
        stacked("level", [1, 500, 900], MEANS, long_name="model_level_number"),
        stacked(
            "lev", [200.0, 500, 900], MEANS, units="hPa", standard_name="atmosphere_hybrid_sigma_pressure_coordinate"
        ),
        stacked("lev", [200.0, 500, 900], MEANS, units="hPa", long_name="hybrid level at midpoints"),
    ],
}
COLUMNS = {
    "pressure": [
        ("pressure (hPa)", "500"),
        ("pres_Pa", "50000"),
        ("level (kPa)", "50"),
        ("level", "500 mb"),
        ("vertical,vert_unit", "50000,pressure (Pa)"),
    ],
    "height": [
        ("height_agl (m)", "500"),
        ("height (km above ground)", "0.5"),
        ("level,level_type", "500 m,heightAboveGround"),
    ],
    "altitude": [("altitude (m)", "500"), ("height (m a.s.l.)", "500"), ("alt_ft", "1640.41994750656")],
    "depth": [("depth (m)", "500"), ("DEPTH_km", "0.5")],
    "model": [("model_level", "500")],
}


@pytest.mark.parametrize(("of_file", "of_table"), list(itertools.product(FILES, COLUMNS)))
def test_a_level_is_read_against_its_own_kind_and_no_other(of_file, of_table):
    for ensemble, (header, cells) in itertools.product(FILES[of_file], COLUMNS[of_table]):
        if of_table == "model" and "k" in ensemble.dims:  # Its index is a model level too.
            assert one_row(ensemble, header, "1").background == pytest.approx(20)
            continue
        if of_file == of_table:
            assert one_row(ensemble, header, cells).background == pytest.approx(20), (ensemble, header)
        else:
            with pytest.raises(InputError, match="cannot be compared"):
                one_row(ensemble, header, cells)


def test_each_variable_takes_the_column_of_its_own_kind():
    ensemble = xr.merge([FILES["pressure"][0], FILES["depth"][2].rename(t="salt"), patch(name="skin")])
    table = "variable,lat,lon,pressure (hPa),depth,value,error\nt,44,4,500,5,1,1\n"
    table += "salt,44,4,500,5,1,1\nskin,44,4,500,5,1,1\nt,44,4,,5,1,1\n"
    found = analysed(ensemble, table).report
    assert found.background[:3].tolist() == pytest.approx([20, 10, 280])
    assert found.reason[3] == "a level of another kind"


def test_a_plain_height_takes_either_kind_and_says_so():
    ensemble = stacked("z", [0.0, 500, 1500], MEANS, units="m")
    found = analysed(ensemble, "lat,lon,pressure,altitude,value,error\n44,4,850,1500,30,1\n")
    assert found.report.background[0] == pytest.approx(30)
    assert found.summary()["table"]["Levels"] == "altitude, against z (taken for altitude above the sea)"


def test_the_user_can_say_what_levels_are():
    index = stacked("bottom_top", None, MEANS)
    assert one_row(index, "level", "1").background == pytest.approx(20)
    assert one_row(index, "height", "1", table__columns="model=height").background == pytest.approx(20)
    band = stacked("band", [85_000, 50_000, 1000], MEANS)
    assert one_row(band, "pressure (hPa)", "500", ensemble__levels="band=pressure Pa").background == pytest.approx(20)
    assert one_row(FILES["pressure"][0], "pressure", "500", table__units="level=hPa").background == pytest.approx(20)
    with pytest.raises(InputError, match="must be pressure, height, altitude, depth or model"):
        one_row(band, ensemble__levels="band=up")


def test_hectopascals_with_no_unit_are_not_taken_for_pascals():
    with pytest.raises(InputError, match="look like hPa"):
        one_row(stacked("plev", [85_000.0, 1000, 100], MEANS, units="Pa"), "pressure", "500")


def single(name, value, **attributes):
    return patch().assign_coords({name: ((), value, attributes)})


@pytest.mark.parametrize("as_dimension", [False, True])
@pytest.mark.parametrize(
    ("ensemble", "header", "near", "far"),
    [
        (single("plev", 85_000.0, units="Pa"), "pressure (hPa)", "850", "500"),
        (single("depth", 0.5, units="m"), "depth", "1", "500"),
        (single("height", 2.0, units="m"), "height", "1.5", "10"),
        (single("height", 2.0, units="m"), "level", "surface", "850"),
        (single("height", 2.0, units="m"), "altitude,pressure", "350,", ",500"),
        (single("plev", 850.0, units="hPa"), "pressure,height", "850,1500", ",10"),
    ],
)
def test_a_single_level_is_still_a_level(ensemble, header, near, far, as_dimension):
    ensemble = (
        ensemble.expand_dims([name for name in ensemble.coords if name not in SURFACE]) if as_dimension else ensemble
    )
    table = f"lat,lon,{header},value,error\n44,4,{near},281,1\n44,4,{far},281,1\n"
    assert analysed(ensemble, table).report.used.tolist() == [True, False]
    assert analysed(ensemble, table, table__columns="level=none").report.used.all()


def test_rows_of_many_levels_on_a_variable_with_none_get_a_warning():
    warning = analysed(patch(), "lat,lon,pressure,value,error\n44,4,850,281,1\n44,4,200,281,1\n").summary()["warning"]
    assert "pressure from 200 to 850, but it has no level" in warning


def test_a_vertical_taper_puts_the_screen_at_the_ground_and_converts_units():
    ensemble = stacked("plev", [1000.0, 900, 10], MEANS, units="hPa").assign(tas=patch().t)
    ensemble = ensemble.assign_coords(height=((), 2.0, {"units": "m"}))
    ensemble["q"] = stacked("p", [100_000.0, 90_000], MEANS[:2], units="Pa").t
    found = analysed(ensemble, "variable,lat,lon,value,error\ntas,44,4,281,1\n", localization__vertical=100).dataset
    change = (found - ensemble).mean("member").sel(lat=44, lon=4)
    tapered = 1 / (1 + (1 / GAIN - 1) / np.exp(-0.5))
    assert change.t.values == pytest.approx([GAIN, tapered, 0])
    assert change.q.values == pytest.approx([GAIN, tapered])


def test_a_vertical_taper_is_refused_between_kinds():
    ensemble = xr.merge([FILES["pressure"][0], FILES["height"][0].rename(t="u")])
    row = "variable,pressure", "t,50000"
    with pytest.raises(InputError, match=r"localization\.vertical cannot compare .*height above the ground"):
        one_row(ensemble, *row, localization__vertical=100)
    assert one_row(ensemble, *row, localization__vertical=100, ensemble__variables="t").used
