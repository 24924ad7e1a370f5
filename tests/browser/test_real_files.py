"""Files as they really come, on the page for a visitor's own."""

import runpy
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from file_twin import globe, readings
from playwright.sync_api import expect

from assimilab.engine import analyse


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_members_in_files_are_controlled_diagnosed_and_saved_as_files(visitor):
    ensemble, table = globe(members=11), readings().assign(station=list("ABCD") * 10, level=[850, 500] * 20)
    table.loc[7, "value"] = 290
    names = [f"m{member}.nc" for member in range(11)]
    for member, name in enumerate(names):
        ensemble.isel(member=member).to_netcdf(name)
    table[:20].to_csv("a.csv", index=False)
    table[20:].assign(passive=True).to_csv("b.csv", index=False)
    visitor.open("page=your-data").upload("Ensemble…", sorted(names))
    expect(visitor.tab.get_by_text("11, in 11 files, from m0.nc to m10.nc")).to_be_visible()
    assert visitor.on_plot("main", "view.model.above.find(each => each.items).items.at(-1).visible")  # The coast.
    visitor.upload("Observations…", ["a.csv", "b.csv"])
    expect(visitor.tab.get_by_text("would reject: a.csv row 9 (D")).to_be_visible()
    visitor.type("Outlier limit", "6")
    expect(visitor.notice).to_contain_text("19 used, 20 passive, 1 skipped (1 an outlier)")

    expected = analyse(names, ["a.csv", "b.csv"], {"qc.outlier": 6})
    zipfile.ZipFile(visitor.download("Save members").path()).extractall("saved")
    xr.testing.assert_equal(xr.load_dataset("saved/m10.nc"), expected.dataset.isel(member=10))
    visitor.press("Fit")
    visitor.press("By level")
    assert visitor.on_plot("groups", "[...view.model.left[0].major_label_overrides.values()]") == [
        "500",
        "500 (passive)",
        "850",
        "850 (passive)",
    ]
    saved = pd.read_csv(visitor.download("Save diagnostics").path())
    assert saved.background_rmse.tolist() == pytest.approx(expected.all_diagnostics().background_rmse.tolist())
    Path("repeat.py").write_text(visitor.python())
    pd.testing.assert_frame_equal(runpy.run_path("repeat.py")["found"], expected.all_diagnostics())
    visitor.reload()
    expect(visitor.readout("Passive")).to_have_text("20")


def test_a_refused_file_is_taken_once_a_setting_says_how_to_read_it(visitor):
    globe().rename(member="run").to_netcdf("in.nc")
    readings().rename(columns={"value": "TEMP"}).assign(level=[850] * 10 + [100] * 30).to_csv("obs.csv", index=False)
    visitor.open("page=your-data").upload("Ensemble…", "in.nc")
    expect(visitor.notice).to_contain_text("Set “Members are along” to another")
    visitor.button("More settings").click()
    visitor.type("Members are along", "run")
    expect(visitor.tab.get_by_text("6, along run")).to_be_visible()
    visitor.upload("Observations…", "obs.csv")
    expect(visitor.notice).to_contain_text("obs.csv is not taken")
    visitor.type("Columns", "value=TEMP")
    expect(visitor.notice).to_contain_text("Most rows were skipped: 30 of 40.")
    expect(visitor.notice).to_contain_text("outside the levels")


def test_each_view_is_dark_in_the_dark_theme(visitor):
    visitor.open("page=your-data&theme=dark")
    for view in ("Impact", "Fit", "Target"):
        visitor.press(view)
        assert visitor.on_plot("main", "view.model.border_fill_color") != "#ffffff"
