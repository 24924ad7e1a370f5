"""A file for each member, GRIB's members, DART's files and IODA's."""

import random
from pathlib import Path

import eccodes
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_twin import GAIN, OFFSETS, analysed, globe, one_row, patch, readings, stacked
from numpy.testing import assert_allclose

from assimilab.engine import InputError, analyse

WIDE = {"localization.scale": 3000}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_files(ensemble, name="member{}.nc", **options):
    paths = [Path(name.format(member + 1)) for member in range(ensemble.sizes["member"])]
    for member, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        ensemble.isel(member=member).assign_attrs(run=member).to_netcdf(path, **options)
    return paths


def test_members_come_from_a_pattern_or_a_list_in_natural_order():
    ensemble = globe(5, members=12)
    paths, expected = in_files(ensemble), analyse(ensemble, readings(), WIDE).dataset
    Path("list.txt").write_text("".join(f"{path}\n" for path in paths))
    for source in (
        "member*.nc",
        sorted(paths),
        "list.txt",
        ["member?.nc", "member1?.nc"],
        [ensemble.isel(member=n) for n in range(12)],
    ):
        xr.testing.assert_equal(analyse(source, readings(), WIDE).dataset, expected)


@pytest.mark.parametrize(
    ("given", "out", "written"),
    [
        ("member{}.nc", "after{member}.nc", "after{}.nc"),
        ("member{}.nc", "new/", "new/member{}.nc"),
        ("run{}/state", "new/{name}", "new/run{}/state"),
    ],
)
def test_members_are_written_back_as_they_came(given, out, written):
    ensemble = globe(5, members=11)
    paths = analyse(in_files(ensemble, given, format="NETCDF3_64BIT"), readings(), WIDE).save(out)
    expected = analyse(ensemble, readings(), WIDE).dataset
    assert paths == [Path(written.format(n + 1)) for n in range(11)]
    for member, path in enumerate(paths):
        xr.testing.assert_equal(saved := xr.load_dataset(path), expected.isel(member=member))
        assert (saved.run, path.read_bytes()[:4]) == (member, b"CDF\2")


def test_a_member_is_never_written_over_an_input():
    found = analyse(in_files(globe(5)), readings())
    for out in ("member{member}.nc", ".", "member3.nc"):
        with pytest.raises(InputError, match="is the ensemble file"):
            found.save(out)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign_coords(lon=d.lon + 1), "'lon' of member4.nc differs in its values"),
        (lambda d: d.isel(lat=slice(1, None)), "of member4.nc differs in its dimensions"),
        (lambda d: d.drop_vars("z"), "member4.nc lacks 'z'"),
        (lambda d: d.assign(t=d.t.assign_attrs(units="degC")), "'t' of member4.nc differs in its unit"),
        (lambda d: d.assign_coords(time=d.time + np.timedelta64(6, "h")), "members are valid at different times"),
    ],
)
def test_a_members_file_that_differs_is_named(change, words):
    in_files(globe(5))
    change(globe(5).isel(member=3)).to_netcdf("member4.nc")
    with pytest.raises(InputError, match=words):
        analyse("member*.nc", readings())


@pytest.mark.parametrize("failure", ["cut off", "empty", "blown up", "lacks a variable"])
def test_a_failed_members_file_is_named_and_can_be_left_out(failure):
    ensemble = globe(5)
    path = in_files(ensemble)[3]
    if failure in ("cut off", "empty"):
        path.write_bytes(path.read_bytes()[: 900 * (failure == "cut off")])
    else:
        (
            ensemble.isel(member=3) * np.inf if failure == "blown up" else ensemble.isel(member=3).drop_vars("z")
        ).to_netcdf(path)
    with pytest.raises(InputError, match=r"member4\.nc.*ensemble\.leave_out"):
        analyse("member*.nc", readings())
    expected = analyse(ensemble.drop_isel(member=3), readings(), WIDE).dataset
    for words in ("failed", "4", "member4.nc"):
        found = analyse("member*.nc", readings(), WIDE | {"ensemble.leave_out": words})
        assert "member4.nc" in found.summary()["ensemble"]["Members"]
        xr.testing.assert_equal(found.members()["member5.nc"].t, expected.t[3])


@pytest.mark.parametrize("failure", [lambda t: 0 * t, lambda t: 0 * t - 9999, lambda t: 1e12 * t])
def test_a_member_that_holds_nothing_like_the_others_is_named(failure):
    ensemble = globe(5)
    ensemble.t[2] = failure(ensemble.t[2])
    assert "Member 2 (counted from 0) has t a" in analyse(ensemble, readings(0)).summary()["warning"]
    assert analyse(ensemble, readings(), {"ensemble.leave_out": "failed"}).ensemble.members == 5


def test_a_failed_member_of_one_file_is_named_and_saved_as_it_was():
    ensemble = globe(5).assign_coords(member=np.arange(101, 107))
    ensemble.z[3, 1] = np.nan
    assert "Member 104 lacks 80 values that other members have" in analyse(ensemble, readings()).summary()["warning"]
    found = analyse(ensemble, readings(), WIDE | {"ensemble.leave_out": "failed"}).dataset
    xr.testing.assert_equal(found.sel(member=104), ensemble.sel(member=104))
    xr.testing.assert_equal(
        found.drop_sel(member=104), analyse(ensemble.drop_sel(member=104), readings(), WIDE).dataset
    )
    with pytest.raises(InputError, match="names '7', but the members are 101 to 106"):
        analyse(ensemble, readings(), {"ensemble.leave_out": 7})


@pytest.mark.parametrize("seed", range(20))
def test_a_file_written_in_any_supported_way_gives_the_clean_ones_analysis(seed):
    pick, clean = random.Random(seed).choice, globe(5, seed=seed)[["t", "z"]]
    ensemble = clean.transpose(*pick([clean.t.dims, clean.t.dims[::-1]]))
    if pick([True, False]):
        ensemble = ensemble.assign_coords(level=("level", 100 * clean.level.values, {"units": "Pa"}))
    if pick([True, False]):
        start = ("time", clean.time.values - np.timedelta64(1, "D"), {"standard_name": "forecast_reference_time"})
        ensemble = ensemble.assign_coords(time=start, step=((), 24, {"units": "hours"}))
    ensemble = pick([ensemble, ensemble.assign_coords(lon=clean.lon - 360)]).rename(
        pick([{}, {"lat": "latitude", "level": "plev"}])
    )
    packing = pick(
        [{}, {"dtype": "i4", "scale_factor": 1e-7, "add_offset": 270.0, "_FillValue": -1}, {"_FillValue": -999.0}]
    )
    options = {"format": pick(["NETCDF4", "NETCDF3_64BIT"]), "encoding": {"t": packing}, "engine": "netcdf4"}
    ensemble.to_netcdf("all.nc", **options)
    table = readings().rename(columns={"level": "pressure (hPa)"})
    found = analyse(pick(["all.nc", in_files(ensemble, **options)]), table, WIDE).report
    assert_allclose(found.analysis, analyse(clean, table, WIDE).report.analysis, atol=1e-5)


def write_grib(messages, path="in.grib"):
    """Each message has its keys, and one value for the patch's points."""
    usual = {"productDefinitionTemplateNumber": 1, "Ni": 6, "Nj": 6, "dataDate": 20240101, "dataTime": 0}
    usual |= {"latitudeOfFirstGridPointInDegrees": 50, "latitudeOfLastGridPointInDegrees": 40}
    usual |= {"longitudeOfFirstGridPointInDegrees": 0, "longitudeOfLastGridPointInDegrees": 10}
    usual |= {"iDirectionIncrementInDegrees": 2, "jDirectionIncrementInDegrees": 2}
    with open(path, "wb") as file:
        for keys, value in messages:
            message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
            for key, each in (usual | ({} if "shortName" in keys else {"level": 850}) | keys).items():
                eccodes.codes_set(message, key, each)
            eccodes.codes_set_values(message, np.full(36, float(value)))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.parametrize(
    "keys_of",
    [
        lambda n: {"number": n, "typeOfProcessedData": 4 if n else 3, "step": 24},
        lambda n: {"step": 24} | ({"number": n} if n else {"productDefinitionTemplateNumber": 0}),
        lambda n: {"number": max(n, 1), "typeOfEnsembleForecast": 3 if n else 1, "step": 24},
        lambda n: {"number": n, "dataTime": 1200 * (n // 3), "step": 24 - 12 * (n // 3)},
        lambda n: {"number": n % 3, "dataTime": 1200 * (n // 3), "step": 24 - 12 * (n // 3)},
    ],
)
@pytest.mark.parametrize("apart", [False, True])
def test_gribs_control_and_lagged_members_are_one_ensemble(keys_of, apart):
    messages = [(keys_of(n), 280 + offset) for n, offset in enumerate(OFFSETS)]
    source = (
        [write_grib(part, f"part{n}.grib") for n, part in enumerate((messages[:1], messages[1:3], messages[3:]))]
        if apart
        else write_grib(messages)
    )
    found = analysed(source, "lat,lon,time,value,error\n44,4,2024-01-02,281,1\n44,4,2024-01-01,281,1\n")
    assert (found.ensemble.members, found.report.reason[1]) == (6, "outside the times")
    assert found.report.analysis[0] == pytest.approx(280 + GAIN, abs=1e-3)
    assert xr.load_dataset(found.save("out.nc")[0]).t.size == 216


def test_lagged_members_are_read_at_the_times_that_all_have_and_a_mean_is_no_member():
    messages = [
        ({"number": n % 3, "dataTime": 1200 * (n // 3), "step": step}, step + 12 * (n // 3) + OFFSETS[n])
        for n in range(6)
        for step in (0, 12, 24)
    ]
    found = analysed(
        write_grib([*messages, ({"productDefinitionTemplateNumber": 2, "step": 12}, 99)]),
        "lat,lon,time,value,error\n44,4,2024-01-01 18:00,18,1\n",
    )
    assert found.report.background[0] == pytest.approx(18, abs=1e-3)
    assert all(
        words in found.summary()["ensemble"]["Members"]
        for words in ("6, along number", "1 field of the mean", "2 times that some lack")
    )


def test_each_grib_variable_keeps_its_own_level_and_a_field_that_comes_twice_is_refused():
    kinds = ({}, {"shortName": "2t"}, {"shortName": "10u"})
    path = write_grib((keys | {"number": n}, 280 + offset) for keys in kinds for n, offset in enumerate(OFFSETS))
    rows = "".join(f"{name},44,4,{level},281,1\n" for name in ("t", "t2m", "u10") for level in (850, 2, 10))
    found = analysed(path, "variable,lat,lon,level,value,error\n" + rows)
    assert found.report.used.tolist() == np.eye(3, dtype=bool).ravel().tolist()
    assert analysed(found.save("out.nc")[0], "variable,lat,lon,level,value,error\n" + rows).report.used.equals(
        found.report.used
    )
    with pytest.raises(InputError, match="two fields of t for the same member"):
        one_row(write_grib(({"number": n // 2}, n) for n in range(6)))


def obs_seq(types, observations):
    """Each observation: its value, flag, place, kind, any further lines, its time and its variance."""
    lines = [
        " obs_sequence",
        "obs_type_definitions",
        len(types),
        *(f"  {code} {name}  " for code, name in types.items()),
    ]
    lines += [
        "num_copies: 2 num_qc: 1",
        f"num_obs: {len(observations)} max_num_obs: 9",
        "truth",
        "NCEP BUFR observation",
        "NCEP QC index",
        "first: 1 last: 2",
    ]
    for number, (value, flag, place, kind, *rest) in enumerate(observations, 1):
        lines += [
            f" OBS  {number}",
            0.0,
            value,
            flag,
            "-1 -1 -1",
            "obdef",
            f"loc{1 if len(place) == 1 else 3}d",
            " ".join(map(str, place)),
            "kind",
            kind,
            *rest,
        ]
    return "".join(f"{line}\n" for line in lines)


def test_darts_lorenz96_lies_on_a_ring_and_takes_its_sequence():
    members = np.random.default_rng(0).normal(size=(1, 8, 40))
    location = ("location", np.arange(40) / 40, {"short_name": "loc1d"})
    ensemble = xr.Dataset(
        {"state": (("time", "member", "location"), members)},
        {"location": location, "time": ("time", [1000 / 24], {"units": "days", "calendar": "none"})},
    )
    types = {1: "RAW_STATE_VARIABLE", 2: "RAW_STATE_1D_INTEGRAL"}
    text = obs_seq(
        types,
        [
            ("1.5D0", 0, [0.9875], 1, "57600 41", 2),
            (1, 0, [0.5], -21, "57600 41", 2),
            (1, 0, [0.5], 2, "0.1 5", "57600 41", 2),
            (1, 0, [0.5], 1, "3600 0", 2),
        ],
    )
    found = analysed(ensemble, text, localization__scale=0.05)
    assert found.report.reason.tolist() == ["", "", "not a variable that is analysed", "outside the times"]
    ring = xr.DataArray(members[0], dims=("member", "site"))
    table = pd.DataFrame({"site": [39.5, 20], "value": [1.5, 1], "variance": 2})
    expected = analyse(ring, table, {"grid.ring": True, "localization.scale": 2}).dataset["value"]
    assert_allclose(found.dataset.state[0], expected)
    assert_allclose(analysed(ring, text.replace("3600 0", "57600 41"), grid__ring=True).report.site[[0, 1]], [39.5, 20])


def test_a_sequence_on_the_sphere_has_radians_pascals_days_since_1601_and_flags():
    ensemble = stacked("plev", [850.0, 500], [7, -20], units="hPa").assign_coords(
        time=np.datetime64("2024-01-01T12", "ns")
    )
    ensemble.t.attrs["units"] = "degC"
    place = [np.radians(4), np.radians(44)]
    noon = f"43200 {(np.datetime64('2024-01-01') - np.datetime64('1601-01-01')).astype(int)}"
    rows = [
        (254.15, 1, [*place, 50_000, 2], 5, noon, 4),
        (254, 9, [*place, 50_000, 2], 5, noon, 4),
        (254, 0, [*place, 5500, 3], 5, noon, 4),
    ]
    rows += [(-888888.0, 0, [*place, 50_000, 2], 5, noon, 4), (3, 0, [*place, 50_000, 2], 6, noon, 4)]
    text = obs_seq({5: "RADIOSONDE_TEMPERATURE", 6: "RADIOSONDE_U_WIND_COMPONENT"}, rows)
    found = analysed(ensemble, text).report
    assert found.loc[0, ["lat", "lon", "level", "value", "error", "background"]].tolist() == pytest.approx(
        [44, 4, 500, -19, 2, -20]
    )
    assert found.reason.tolist() == [
        "",
        "flagged as bad",
        "a level of another kind",
        "no value",
        "not a variable that is analysed",
    ]
    with pytest.raises(InputError, match="is cut off: it has 4 of its 5"):
        analysed(ensemble, text[: text.rindex(" OBS")])
    ensemble.t.attrs["description"] = "perturbation potential temperature"
    with pytest.raises(InputError, match=r"table\.variables can say"):
        analysed(ensemble, text)
    assert analysed(ensemble, text, table__variables="*_TEMPERATURE=t").report.used[0]


IODA = {
    "MetaData/latitude": [44.0, 46, 46],
    "MetaData/longitude": [4.0, 6, 6],
    "MetaData/dateTime": [1704110400, 1704110400, 0],
    "MetaData/pressure": [50_000.0, 85_000, 85_000],
    "MetaData/stationIdentification": ["A", "B", "C"],
    "ObsValue/airTemperature": [251.0, 281, 281],
    "ObsError/airTemperature": [1.0, 2, 2],
    "PreQC/airTemperature": [2, 1, 0],
    "ObsValue/windEastward": [5.0, -3.3687953e38, 5],
    "ObsError/windEastward": [3.0, 3, 3],
    "PreQC/windEastward": [15, 0, 0],
}


@pytest.mark.parametrize("form", ["groups", "names", "csv", "frame"])
def test_iodas_observations_are_read_in_each_of_their_forms(form):
    ensemble = stacked("plev", [850.0, 500], [280, 250], units="hPa").assign_coords(
        time=np.datetime64("2024-01-01T12", "ns")
    )
    ensemble["wind"] = ensemble.t.assign_attrs(standard_name="eastward_wind")
    source = pd.DataFrame(IODA)
    source.to_csv("csv", index=False)
    with netCDF4.Dataset("groups", "w") as groups, netCDF4.Dataset("names", "w") as names:
        for file in (groups, names):
            file.createDimension("Location", 3)
            for key, cells in IODA.items():
                kind = {float: "f4", int: "i8", str: str}[type(cells[0])]
                name = key if file is groups else "@".join(key.split("/")[::-1])
                variable = file.createVariable(
                    name, kind, ("Location",), fill_value=-3.3687953e38 if kind == "f4" else None
                )
                variable[:] = np.array(cells, object if kind is str else kind)
                variable.setncatts({"units": "seconds since 1970-01-01T00:00:00Z"} if "Time" in key else {})
    found = analyse(ensemble, source if form == "frame" else form).report
    assert found.used.tolist() == [True, True, False, False, False, False]
    assert found.reason[[2, 3]].tolist() == ["outside the times", "flagged as bad"]
    assert found.loc[
        :1, ["variable", "level", "value", "error", "background", "stationIdentification"]
    ].values.tolist() == [["t", 500, 251, 1, pytest.approx(250), "A"], ["t", 850, 281, 2, pytest.approx(280), "B"]]


def test_a_garbled_sequence_is_read_or_refused_in_one_line():
    generator, outcomes = random.Random(0), set()
    whole = obs_seq({5: "RADIOSONDE_TEMPERATURE"}, [(281, 1, [0.07, 0.77, 50_000, 2], 5, "0 151942", 4)] * 2).split(
        "\n"
    )
    for _ in range(100):
        lines = whole.copy()
        lines[generator.randrange(len(lines))] = generator.choice(
            ["", "nan", "-1", "1 2", "x", "1e999 1 1 inf", " OBS 1"]
        )
        try:
            outcomes.add(len(analysed(patch(), "\n".join(lines)).report) >= 2)
        except InputError as error:
            outcomes.add("refused in two lines" if "\n" in str(error) else "refused")
    assert outcomes == {True, "refused"}


def test_several_tables_are_one_set_of_observations():
    table = readings()
    table[:15].to_csv("obs1.csv", index=False)
    table[15:].assign(value=table.value - 273.15, unit="degC", ship="x").to_csv("obs2.csv", index=False, sep=";")
    found = analyse(globe(), "obs*.csv", WIDE)
    xr.testing.assert_allclose(found.dataset, analyse(globe(), table, WIDE).dataset)
    assert found.report.loc[15, ["file", "row", "ship"]].tolist() == ["obs2.csv", 2, "x"]


def test_a_netcdf_file_that_is_not_of_observations_is_refused_as_such():
    patch().to_netcdf("other.nc")
    with pytest.raises(InputError, match="has no group ObsValue"):
        analyse(patch(), "other.nc")
