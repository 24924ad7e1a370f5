"""A visitor's own files, and a user's own model, in a real browser."""

import json
import runpy
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from driving import Visitor, serving
from file_twin import globe, readings
from nbclient import NotebookClient
from playwright.sync_api import expect

from assimilab.engine import analyse

OWN_RING = """
import numba, numpy as np
from assimilab.dashboard import show
from assimilab.engine import OwnModel

def waves(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

show(OwnModel(numba.njit(waves), np.arange(12.0), ring=True), port=0, browser=False)
"""


def test_files_go_in_and_the_analysis_comes_out_for_that_visitor_alone(visitor, browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "t<img src=x onerror=alert(1)>"
    dataset, table = globe(rows=161).rename(t=name), readings().assign(variable=name, station="=A1")
    dataset.to_netcdf("big.nc")
    table.to_csv("obs.csv", index=False, sep=";", decimal=",")
    Path("cut.nc").write_bytes(Path("big.nc").read_bytes()[:5000])
    assert Path("big.nc").stat().st_size > 20 * 2**20  # More than one message may hold.
    visitor.open("page=your-data").upload("Ensemble…", "big.nc")
    expect(visitor.notice).to_contain_text("Now open your observations")
    visitor.upload("Observations…", "obs.csv")
    expect(visitor.notice).to_contain_text("40 used, 0 skipped")
    expect(visitor.tab.get_by_text(f"{name} (K)")).to_be_visible()
    visitor.type("Localization scale σ", "600")
    visitor.choose("Variable", "z")
    assert "z at 850 hPa" in visitor.on_plot("main", "view.model.title.text")
    visitor.upload("Ensemble…", "cut.nc")
    expect(visitor.notice).to_contain_text("cut.nc cannot be read: it is cut off")

    expected = analyse(dataset, table, {"localization.scale": 600}).dataset
    xr.testing.assert_identical(xr.load_dataset(visitor.download("Save data").path(), engine="netcdf4"), expected)
    assert set(pd.read_csv(visitor.download("Save report").path()).station) == {"'=A1"}
    Path("repeat.py").write_text(visitor.python())
    xr.testing.assert_identical(runpy.run_path("repeat.py")["found"], expected)

    other = Visitor(browser, visitor.address).open("page=your-data")
    expect(other.tab.get_by_text("an example, made by")).to_be_visible()
    other.tab.close()
    visitor.press("Forget my files")
    expect(visitor.tab.get_by_text("an example, made by")).to_be_visible()


@pytest.mark.slow
def test_the_examples_files_give_its_scales_targets_and_impacts(visitor, tmp_path):
    zipfile.ZipFile(visitor.open("page=your-data").download("Example files").path()).extractall(tmp_path)
    xr.load_dataset(tmp_path / "ensemble.nc").isel(member=slice(6)).to_netcdf(tmp_path / "fewer.nc")
    visitor.upload("Ensemble…", tmp_path / "fewer.nc")
    visitor.press("Target")
    everywhere = visitor.number("Region's variance")
    visitor.drag("main", (1000, 1000), (2500, 2200))
    expect(visitor.control("Verification region")).not_to_have_value("all")
    assert visitor.number("Region's variance") != everywhere
    visitor.press("Impact")
    visitor.upload("Observations…", tmp_path / "observations.csv")
    expect(visitor.notice).to_contain_text("Now open a verifying field")
    visitor.upload("Verifying field…", tmp_path / "verifying.nc")
    visitor.choose("Filter", "Global transform (ETKF)")
    assert visitor.number("Estimated") == pytest.approx(visitor.number("Actual"), rel=0.01)
    visitor.choose("Filter", "Local transform (LETKF)")
    visitor.press("Scales")
    expect(visitor.notice).to_contain_text("leaves the least error")
    visitor.click("main", 100, 0.9)
    assert float(visitor.control("Localization scale σ").input_value()) == pytest.approx(100, rel=0.1)


def test_one_coordinate_is_drawn_as_a_line_and_a_file_too_large_is_not_sent(visitor, tmp_path):
    xr.DataArray(np.random.default_rng(0).normal(size=(5, 30)), dims=("ens", "site"), name="u").to_netcdf(
        tmp_path / "u.nc"
    )
    (tmp_path / "u.csv").write_text("site,value,error\n29.5,1,1\n3,0,1\n")
    visitor.open("page=your-data").upload("Observations…", tmp_path / "u.csv")
    visitor.upload("Ensemble…", tmp_path / "u.nc")
    assert visitor.number("Used") == 1
    with visitor.redrawing():
        visitor.tab.get_by_label("The points form a ring").check()
    assert visitor.number("Used") == 2
    with open(tmp_path / "huge.nc", "wb") as file:
        file.truncate(51 * 2**20)
    visitor.tab.locator("[data-role=ensemble]").set_input_files(tmp_path / "huge.nc")
    expect(visitor.notice).to_contain_text("larger than the app's limit of 50 MiB")


@pytest.mark.slow
def test_the_model_menu_leads_to_the_butterfly(visitor):
    visitor.open("page=cycle").control("Model").select_option(label="Lorenz-63")
    expect(visitor.control("Preset").locator("option:checked")).to_have_text("Sakov et al. (2012)")
    assert 0.4 < visitor.wait_for_picture().number("Mean RMSE") < 0.8
    visitor.press("Step")
    expect(visitor.notice).to_contain_text("Forecast.")


@pytest.mark.slow
def test_one_call_opens_the_app_on_a_users_model(browser):
    with serving([sys.executable, "-c", OWN_RING]) as (address, log):
        visitor = Visitor(browser, address).open()
        expect(visitor.control("Model").locator("option")).to_have_text(["waves"])
        assert visitor.number("Mean RMSE") < 0.4
        for slug in ("impact", "envelopes", "targeting"):
            visitor.open(f"page={slug}").press("Step")
            expect(visitor.tab.locator("#notice")).not_to_have_class("error")
        visitor.tab.close()
        assert (visitor.problems, "Traceback" in log()) == ([], False)


@pytest.mark.slow
def test_the_notebook_runs_meets_the_published_error_and_serves_its_model(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "your-model.ipynb", 4)
    check = (
        "import json, urllib.request\nprint(json.dumps([error, urllib.request.urlopen(app.url).status]))\napp.stop()"
    )
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    with ThreadPoolExecutor(1) as own_thread:  # The browser keeps an event loop on the main one.
        own_thread.submit(
            NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute
        ).result()
    assert json.loads(notebook.cells[-1].outputs[-1].text) == [pytest.approx(0.60, abs=0.035), 200]


@pytest.mark.slow
def test_a_notebook_that_is_told_to_wait_serves_until_it_is_interrupted():
    cell = """
import _thread, socket, threading, time, urllib.request
from assimilab.dashboard import show

with socket.create_server(("127.0.0.1", 0)) as probe:
    port, answers = probe.getsockname()[1], []

def visit():
    for _ in range(300):
        try:
            answers.append(urllib.request.urlopen(f"http://127.0.0.1:{port}/?page=two-variable").status)
            break
        except OSError:
            time.sleep(0.2)
    _thread.interrupt_main()

threading.Thread(target=visit).start()
show(port=port, browser=False, wait=True), answers
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    with ThreadPoolExecutor(1) as own_thread:
        own_thread.submit(NotebookClient(notebook, timeout=120).execute).result()
    assert notebook.cells[0].outputs[-1].data["text/plain"] == "(None, [200])"
