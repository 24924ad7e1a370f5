"""Masks, packing and ranges, against the netCDF library's own reading; and writing all that was read."""

import random

import netCDF4
import numpy as np
import pytest
import xarray as xr
from file_twin import OFFSETS, SURFACE, analysed, patch
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::xarray.SerializationWarning", "ignore::RuntimeWarning"
)
ROW = "variable,lat,lon,value,error\nt,44,4,281,1\n"


def encoded_anyhow(file, name, dims, generator):
    """A variable with a type, packing, codes and a range drawn at random; a few of its values are each kind of code."""
    kind = generator.choice(["f4", "f8", "i2", "i4", "u2", "i1", "u1"])
    is_unsigned = kind == "i1" and generator.random() < 0.5
    shape, number = [len(file.dimensions[dim]) for dim in dims], np.dtype(kind).type
    raw = (
        np.random.default_rng(generator.randrange(99))
        .integers(*(130, 200) if is_unsigned else (20, 100), shape)
        .astype(kind)
    )
    fill = generator.choice([None, number(3)])
    attributes = {"units": "K"} | generator.choice(
        [{}, {"missing_value": number(5)}, {"missing_value": np.array([5, 7], kind)}]
    )
    attributes |= {"_Unsigned": "true"} if is_unsigned else {}
    if generator.random() < 0.7:
        attributes |= {"scale_factor": generator.choice([np.float32(0.1), 0.5, -0.25]), "add_offset": np.float32(270.3)}
    low, high = np.array([131, 198] if is_unsigned else [21, 98]).astype(kind)
    attributes |= generator.choice([{}, {"valid_range": [low, high]}, {"valid_min": low}, {"valid_max": high}])
    # Past 1e30 nothing is a number to us, so the default fill of floats is tried only where it is in force.
    for code in (3, 5, 7, netCDF4.default_fillvals[kind] if fill is None or kind[0] != "f" else 3):
        raw.flat[generator.randrange(raw.size)] = code
    variable = file.createVariable(name, kind, dims, fill_value=fill)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[:] = raw


@pytest.mark.parametrize("seed", range(40))
def test_a_file_is_read_as_the_netcdf_library_reads_it_and_is_written_again(seed, tmp_path):
    patch().to_netcdf(path := tmp_path / "in.nc")
    with netCDF4.Dataset(path, "a") as file:
        encoded_anyhow(file, "u", SURFACE, generator := random.Random(seed))
        encoded_anyhow(file, "ground", SURFACE[1:], generator)
    with netCDF4.Dataset(path) as file:
        theirs, ground = file["u"][:], file["ground"][:]
    found = analysed(path, ROW, ensemble__bounds="u=none")
    clean = analysed(patch().assign(u=(SURFACE, theirs.astype(float).filled(np.nan))), ROW).dataset.u.values
    assert_array_equal(found.ensemble.valid[1].reshape(6, 6), ~np.ma.getmaskarray(theirs).any(axis=0))
    assert_allclose(found.dataset.u.values[np.isfinite(clean)], clean[np.isfinite(clean)], rtol=1e-5, atol=1e-4)
    analysed(path, ROW).save(tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert_array_equal(np.ma.getmaskarray(file["u"][:]), np.ma.getmaskarray(theirs))
        assert_array_equal(file["ground"][:].astype(float).filled(-1), ground.astype(float).filled(-1))
        assert file["ground"].dtype == netCDF4.Dataset(path)["ground"].dtype


@pytest.mark.parametrize("stated", [[150.0, 350.0], [185.16, 331.16]])
def test_a_packed_variables_range_may_be_that_of_its_unpacked_values(stated, tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 300.0, "_FillValue": 32766}
    patch(valid_range=np.float32(stated)).to_netcdf(tmp_path / "in.nc", encoding={"t": packing})
    found = analysed(tmp_path / "in.nc", ROW)
    assert found.ensemble.valid.all()
    assert found.dataset.t.valid_range == pytest.approx(stated)


def test_whole_number_fields_pass_through_unchanged(tmp_path):
    classes = np.arange(6)[:, None, None] % 3 + np.ones((6, 6, 6), "i4")
    ensemble = patch().assign(
        mask=(SURFACE, np.ones((6, 6, 6), "i1")),
        wet=(SURFACE, classes > 1),
        landuse=(SURFACE, classes.astype("i2"), {"flag_values": [1, 2, 3]}),
        count=(SURFACE, classes),
        soil_type=(SURFACE, classes.astype("f4")),
        kelvin=(SURFACE, 280 + classes, {"units": "K"}),
    )
    ensemble.to_netcdf(tmp_path / "in.nc", encoding={"count": {"_FillValue": 3}})
    found = analysed(tmp_path / "in.nc", ROW + "count,44,4,1,1\n")
    found.save(tmp_path / "out.nc")
    before, after = (xr.load_dataset(tmp_path / name, mask_and_scale=False) for name in ("in.nc", "out.nc"))
    for name in ("mask", "wet", "landuse", "count", "soil_type"):
        assert (after[name].dtype, after[name].values.tolist()) == (before[name].dtype, before[name].values.tolist())
    assert (after.kelvin != before.kelvin).any()
    assert "whole numbers" in found.report.problem[1]
    assert analysed(ensemble, ROW, ensemble__variables="t,count").dataset["count"].dtype == float
    with pytest.raises(InputError, match="whole numbers"):
        analysed(ensemble[["mask"]], ROW)


def ice(**attributes):
    field = np.clip(patch(0.85, 0.1).t.values, 0, 1)
    field[:, 2, 2] = 0.7 + 0.1 * OFFSETS
    return patch().assign(t=(SURFACE, field, attributes))


@pytest.mark.parametrize(
    ("attributes", "settings"),
    [({"valid_range": [0.0, 1.0]}, {}), ({"valid_max": 1.0}, {}), ({}, {"ensemble__bounds": "t=0:1"})],
)
def test_a_bounded_field_stays_within_its_bounds_and_the_report_says_so(attributes, settings):
    table = "lat,lon,value,error\n44,4,0.9,0.05\n"
    free, found = analysed(ice(), table).dataset.t, analysed(ice(**attributes), table, **settings)
    assert_array_equal(found.dataset.t, free.clip(max=1))
    assert f"{int((free > 1).sum())} values of t would have left its bounds" in found.summary()["warning"]
    assert_array_equal(analysed(ice(**attributes), table, ensemble__bounds="t=none").dataset.t, free)


def test_rain_that_goes_negative_is_remarked_on():
    rain = ice().copy(data={"t": np.maximum(0, 1 - ice().t.values)})
    (remark,) = analysed(rain, "lat,lon,value,error\n44,4,0.05,0.05\n").summary()["remarks"]
    assert remark.startswith("t was nowhere negative")


def test_what_xarray_reads_and_would_not_write_is_written(tmp_path):
    patch().to_netcdf(path := tmp_path / "in.nc")
    with netCDF4.Dataset(path, "a") as file:
        for name, size in (("letters", 5), ("months", None), ("ends", 2), ("nothing", 0)):
            file.createDimension(name, size)
        file.createVariable("label", "S1", ("member", "letters"))[:] = np.array([list("run a")] * 6, "S1")
        file.createVariable("words", str, ("ends",))[:] = np.array(["Žďár", ""], object)
        file.createVariable("empty", "f4", ("nothing",))
        for name, units in (
            ("months", "months since 2000-01-01"),
            ("early", "days since 0000-00-00"),
            ("unset", "days since 2000-01-01"),
        ):
            variable = file.createVariable(name, "f8", ("ends",) if name != "months" else (name,))
            variable.units, variable[: 1 if name == "unset" else 2] = units, 1.5
        file.createVariable("ground", "f4", SURFACE[1:], fill_value=1e20).setncatts(
            {"missing_value": "none", "coordinates": "gone"}
        )
        cloud = file.createEnumType("u1", "cloud", {"clear": 0, "overcast": 1})
        file.createVariable("sky", cloud, ("ends",))[:] = [0, 1]
    analysed(path, ROW).save(tmp_path / "out.nc")
    with netCDF4.Dataset(path) as before, netCDF4.Dataset(tmp_path / "out.nc") as after:
        for name in before.variables.keys() - {"t"}:
            assert (name, after[name].dimensions, after[name][:].tolist()) == (
                name,
                before[name].dimensions,
                before[name][:].tolist(),
            )
