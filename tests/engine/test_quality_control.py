"""Outliers, passive rows, and the diagnostics in observation space."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_twin import GAIN, OFFSETS, analysed, globe, patch, readings
from scipy.stats import chisquare

from assimilab.engine import InputError, analyse
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.raster import Raster

DEVIATION = np.sqrt(OFFSETS.var(ddof=1) + 1)
WILD = pd.DataFrame(
    {
        "station": list("ABCD"),
        "lat": 44,
        "lon": 4,
        "value": 280 + DEVIATION * np.array([0.5, -2.5, 3.1, -6]),
        "error": 1,
    }
)


def test_outliers_are_named_while_the_check_is_off_and_rejected_when_it_is_on():
    off = analyse(patch(), WILD)
    named = off.summary()["outliers"]
    assert (off.summary()["used"], named["count"], named["rejected"]) == (4, 2, False)
    assert [(each["station"], each["departure"]) for each in named["worst"]] == [
        ("D", pytest.approx(-6)),
        ("C", pytest.approx(3.1)),
    ]
    on = analyse(patch(), WILD, {"qc.outlier": 2})
    assert on.report.reason.tolist() == ["", *["an outlier"] * 3]
    assert on.report.background.tolist() == pytest.approx([280] * 4)
    xr.testing.assert_equal(on.dataset, analyse(patch(), WILD[:1]).dataset)


def test_the_expected_deviation_has_the_prior_inflation():
    found = analyse(patch(), WILD, {"inflation.kind": "prior", "inflation.factor": 2}).report
    assert found.departure[3] == pytest.approx(-6 * DEVIATION / np.sqrt(2 * OFFSETS.var(ddof=1) + 1))


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        *(({"passive": cells}, {}) for cells in ([False, True], [0, 1], ["", "x"], ["no", "YES"], ["FALSCH", "WAHR"])),
        ({"assimilate": ["y", "n"]}, {}),
        ({"status": ["active", "passive"]}, {}),
        ({}, {"qc.passive": "b*"}),
    ],
)
def test_a_passive_row_is_scored_and_not_assimilated(columns, settings):
    table = WILD[:2].assign(value=[281, 283], **columns)
    found = analyse(patch(), table, settings)
    xr.testing.assert_equal(found.dataset, analyse(patch(), WILD[:1].assign(value=281)).dataset)
    assert found.report.loc[1, ["used", "passive", "analysis"]].tolist() == [False, True, pytest.approx(280 + GAIN)]
    passive = found.diagnostics().iloc[1]
    assert (passive.passive, passive.used, passive.scored, passive.analysis_bias) == (
        True,
        0,
        1,
        pytest.approx(3 - GAIN),
    )
    assert np.isnan(passive.desroziers_error_variance)
    assert (found.summary()["passive"], found.summary()["warning"]) == (1, None)


def test_what_is_not_understood_as_passive_is_not_passed_over():
    assert "neither yes nor no" in analyse(patch(), WILD[:2].assign(passive=["no", "perhaps"])).report.reason[1]
    with pytest.raises(InputError, match="no row has such a variable or station"):
        analyse(patch(), WILD, {"qc.passive": "Z"})


@pytest.mark.parametrize("by", ["variable", "level", "station"])
def test_the_diagnostics_are_those_of_the_report(by):
    table = readings(60).assign(station=list("ABC") * 20, level=[850, 850, 800, 500] * 15)
    table.loc[:9, ["variable", "value", "error"]] = "z", 5500, 20
    table.loc[[10, 11], "value"] = np.nan, 300
    found = analyse(globe(), table, {"qc.outlier": 5, "localization.scale": 2000})
    rows = found.report.assign(level=table.level.replace(800, 850))
    for group in found.diagnostics(by).itertuples():
        own = rows[(rows.variable == group.variable) & (rows[by] == getattr(group, by))]
        used = own[own.used]
        before, after = used.value - used.background, used.value - used.analysis
        expected = {
            "possible": len(own),
            "used": len(used),
            "rejected": sum(own.reason == "an outlier"),
            "background_bias": before.mean(),
            "analysis_rmse": np.sqrt((after**2).mean()),
            "background_total_spread": np.sqrt((used.background_spread**2 + used.error**2).mean()),
            "desroziers_error_variance": (before * after).mean(),
            "desroziers_background_variance": (before * (used.analysis - used.background)).mean(),
        }
        assert {key: getattr(group, key) for key in expected} == pytest.approx(expected)
    assert found.diagnostics(by).possible.sum() == 60
    assert found.rank_histogram(by).sum(axis=1).tolist() == found.diagnostics(by).used.tolist()


def independent(truth_spread, error, size=6000, members=30):
    """Points that have nothing to do with each other, each observed once; the table says that the error is 1."""
    generator = np.random.default_rng(3)
    values = truth_spread * generator.normal(size=size) + error * generator.normal(size=size)
    table = pd.DataFrame({"x": np.arange(size), "value": values, "error": 1})
    return analyse(
        xr.DataArray(2 * generator.normal(size=(members, size)), dims=("member", "x")),
        table,
        {"localization.scale": 0.1},
    )


def test_with_the_right_errors_the_ranks_are_flat_and_desroziers_finds_them():
    found = independent(2, 1)
    fit = found.diagnostics().iloc[0]
    assert chisquare(found.rank_histogram().iloc[0]).pvalue > 0.01
    assert (fit.desroziers_error_variance, fit.desroziers_background_variance) == pytest.approx((1, 4), rel=0.12)
    assert fit.background_rmse == pytest.approx(fit.background_total_spread, rel=0.04)
    counts = found.departure_counts("value")
    assert np.abs(counts.rows - counts.expected).sum() < 0.1 * 6000


def test_with_too_small_an_error_the_ranks_gather_at_the_ends():
    found = independent(2, 3)
    ranks = found.rank_histogram().iloc[0].to_numpy()
    assert min(ranks[0], ranks[-1]) > 2 * ranks[10:20].mean()
    assert found.diagnostics().desroziers_error_variance[0] > 2


@pytest.mark.parametrize(("west", "gibraltar"), [(0, 354.4), (-180, -5.6)])
def test_a_map_of_the_earth_has_coasts_where_they_are(west, gibraltar):
    coast = Raster.of(Ensemble(globe(37).assign_coords(lon=globe(37).lon + west)).space).coast
    nearest = [np.nanmin(np.hypot(*(coast - place).T)) for place in ((gibraltar, 36), (20, -34.8), (80, -30), (15, 22))]
    assert max(nearest[:2]) < 0.7
    assert min(nearest[2:]) > 5
    assert np.nanmax(np.abs(np.diff(coast[:, 0]))) < 20


def test_a_region_has_finer_coasts_and_a_plane_has_none():
    coast = Raster.of(analysed(patch(), "lat,lon,value,error\n").ensemble.space).coast
    assert np.nanmin(np.hypot(*(coast - (5.35, 43.3)).T)) < 0.08  # Marseille.
    assert not len(Raster.of(Ensemble(patch().rename(lat="y", lon="x")).space).coast)
