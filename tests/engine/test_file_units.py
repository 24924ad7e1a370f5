"""Units: converted, or refused, and said."""

import pytest
import xarray as xr
from file_twin import analysed, patch, stacked

from assimilab.engine import InputError, estimate_impacts


@pytest.mark.parametrize(
    ("wanted", "header", "cells", "value", "error"),
    [
        ("Pa", "value (Pa),error (hPa)", "100100,1", 100_100, 100),
        ("Pa", "value [mb],error", "1001,1", 100_100, 100),
        ("hPa", "value_inHg,error_Pa", "30,50", 1015.9166, 0.5),
        ("m", "value (cm),error (cm)", "10,5", 0.1, 0.05),
        ("degree_C", "value (K),error", "299.15,1", 26, 1),
        ("K", "value (°F),error (°F)", "50,1.8", 283.15, 1),
        ("K", "value (deg C),variance (°C²)", "10,4", 283.15, 2),
        ("K", "value,error,units", "50,1.8,DEGREES F", 283.15, 1),
        ("K", "value,error", "10°C,1", 283.15, 1),
        ("K", "value,error", "50F,1.8", 283.15, 1),
        ("K", "value (observed),error (1 sigma)", "283,1", 283, 1),
        ("K", "value,error\ndegrees_north,degrees_east,degC,degC", "10,1", 283.15, 1),
        ("Pa", "value (hPa),variance", "1000,4", 100_000, 200),
        ("Pa", "value,variance (hPa^2)", "100000,4", 100_000, 200),
        ("m s**-1", "value (kt),error (km/h)", "10,3.6", 5.144444, 1),
        ("meter second-1", "value (cm/s),variance (m2 s-2)", "50,4", 0.5, 2),
        ("m/s", "value (ms-1),error (mph)", "3,1", 3, 0.44704),
        ("kg kg-1", "value (g/kg),error", "8,1", 0.008, 0.001),
        ("(0 - 1)", "value (%),error", "80,5", 0.8, 0.05),
        ("kg m-2", "value (mm),error (in)", "3,1", 3, 25.4),
        ("kg/(m2 s)", "value (mm/h),error", "3.6,3.6", 0.001, 0.001),
        ("m of water equivalent", "value (mm),error", "3,1", 0.003, 0.001),
        ("1e-5 s-1", "value (1/s),error", "0.0002,0.00001", 20, 1),
        ("1", "value (PSU),error", "35,1", 35, 1),
        ("1e-3", "value (psu),error", "35,1", 35, 1),
        ("mol mol-1", "value (ppbv),error", "40,1", 4e-8, 1e-9),
        ("widgets", "value (widgets),variance", "3,4", 3, 2),
        ("", "value (K),error", "3,1", 3, 1),
    ],
)
def test_values_and_errors_are_converted_and_only_values_get_the_offset(wanted, header, cells, value, error):
    row = analysed(patch(value, error, units=wanted), f"lat,lon,{header}\n44,4,{cells}\n").report.iloc[0]
    assert (row.value, row.error, row.used) == (pytest.approx(value), pytest.approx(error), True)


@pytest.mark.parametrize(
    ("wanted", "header"),
    [
        ("K", "value (m/s),error"),
        ("K", "value,error (%)"),
        ("K", "value,error (2σ)"),
        ("K", "value (furlongs of joy),error"),
        ("m**2 s**-2", "value (m),error"),
        ("kg/kg", "value (ppmv),error"),
        ("kg/kg", "value (%RH),error"),
        ("kg m-3", "value (%),error"),
        ("K", "value (9**9**9**9),error"),
    ],
)
def test_what_cannot_be_converted_is_refused(wanted, header):
    with pytest.raises(InputError, match=r"cannot be converted|is not a known unit"):
        analysed(patch(units=wanted), f"lat,lon,{header}\n44,4,281,1\n")


def test_a_column_of_units_is_read_row_by_row_and_what_was_converted_is_said():
    table = "lat,lon,value,error,unit\n44,4,281,1,K\n44,4,7.85,1,degC\n44,4,7.85,1,C\n44,4,5,1,m\n44,4,-999,1,degC\n"
    found = analysed(patch(units="K"), table)
    assert found.report.value[:3].tolist() == pytest.approx([281] * 3)
    assert found.report.reason[3:].tolist() == ["a unit that cannot be converted", "a code for a missing value"]
    assert (
        "2 values of t converted from degC to K; 1 value of t converted from C to K"
        in found.summary()["table"]["Units"]
    )


def test_the_user_can_overrule_the_units_of_either_side():
    table = "lat,lon,value (odd),error\n44,4,7.85,1\n"
    assert analysed(patch(), table, table__units="t=degC", ensemble__units="t=K").report.value[0] == pytest.approx(281)
    with pytest.raises(InputError, match=r"table\.units names 'q'"):
        analysed(patch(), table, table__units="q=K")


def test_a_verifying_field_is_converted():
    ensemble = stacked("time", [0, 6], [280, 281]) + patch(0, 0).lat / 10
    ensemble.t.attrs["units"], truth = "K", ensemble.isel(member=1)
    celsius = xr.Dataset({"t": (truth.t - 273.15).assign_attrs(units="degC")})
    table = analysed(ensemble, "lat,lon,time,value,error\n44,4,0,284,1\n").report[
        ["lat", "lon", "time", "value", "error"]
    ]
    first, second = (estimate_impacts(ensemble, table, each).summary()["actual_impact"] for each in (truth, celsius))
    assert first == pytest.approx(second)
