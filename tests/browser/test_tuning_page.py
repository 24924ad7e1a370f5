"""The tuning page, in a real browser."""

import re

import pytest
import xarray as xr
from playwright.sync_api import expect

from assimilab.dashboard.plots.results import sweep_html
from assimilab.engine import TuningRun, sweep
from assimilab.engine.config.settings import Settings
from assimilab.engine.labs.tuning import tuned_filters

SMALL = {"tuning.x_values": "1,1.06,1.12", "tuning.y_values": "2,5,12", "tuning.cycles": 1000, "tuning.seeds": 2}
QUERY = "page=tuning&" + "&".join(f"{key}={value}" for key, value in SMALL.items())


def test_the_map_names_its_best_cell_and_a_click_opens_that_filter(visitor):
    found = TuningRun(SMALL).run().to_dataset()
    visitor.open(QUERY)
    expect(visitor.notice).to_contain_text("Best: Inflation factor = 1.06, Localization scale σ = 5.")
    expect(visitor.readout("Best RMSE")).to_contain_text(f"{found.rmse.min():.3f}")
    coloured = visitor.on_plot("main", "[...view.model.renderers[0].data_source.data.image[0]].filter(isFinite).length")
    assert coloured == int((found.status == "ok").sum()) < 9
    expect(visitor.control("Inflation factor")).to_be_disabled()
    visitor.tab.mouse.click(*visitor.point("main", 2, 0))
    expect(visitor.tab.locator("nav [aria-current]")).to_have_text("Cycle")
    expect(visitor.control("Inflation factor")).to_have_value("1.12")
    expect(visitor.control("Localization scale σ")).to_have_value("2")
    visitor.wait_for_picture().tab.go_back()
    expect(visitor.notice).to_contain_text("Best:")


@pytest.mark.slow
def test_a_map_can_be_cancelled_resumed_and_given_other_axes(visitor):
    visitor.open("page=tuning&tuning.seeds=1&tuning.cycles=2000").button("Cancel").click()
    expect(visitor.notice).to_contain_text(re.compile(r"Stopped after \d+ of 144"))
    visitor.button("Resume").click()
    expect(visitor.readout("Runs")).to_have_text("144", timeout=90_000)
    visitor.control("Across").select_option(label="Localization scale σ")
    expect(visitor.control("Members")).to_be_disabled()  # The other axis, left on its default, gives way.
    expect(visitor.control("Inflation factor")).to_be_enabled()
    visitor.control("Across").select_option(label="Members")
    visitor.tab.wait_for_url(re.compile("tuning.x=members"))
    expect(visitor.tab.locator("main")).to_contain_text("Best: Members", timeout=90_000)
    assert visitor.on_plot("main", "view.model.below[0].axis_label") == "Members"


@pytest.mark.slow
def test_what_tuning_finds_can_be_pinned_and_compared(visitor):
    visitor.open(QUERY + "&tuning.pins=filter.kind%3D3dvar").button("Tune for me").click()
    expect(visitor.results).to_contain_text(re.compile("Tuned.*5 seeds that the search never saw"), timeout=90_000)
    visitor.button("Pin the best").click()
    expect(visitor.notice).to_contain_text("Better than A: B.")
    visitor.type("Members", "2")
    visitor.button("Pin this one").click()
    expect(visitor.notice).to_contain_text("Lost the truth or blew up: C.")
    for left in "210":
        visitor.button("Unpin the last").click()
        expect(visitor.readout("Pinned")).to_have_text(left)
    expect(visitor.notice).to_contain_text("Pin at least two")


@pytest.mark.slow
def test_each_filter_is_tuned_at_each_size(visitor):
    points = 2 * len(tuned_filters(Settings()))
    visitor.open("page=tuning&tuning.show=sizes&tuning.sizes=6,10&tuning.cycles=500&theme=dark")
    expect(visitor.readout("Points tuned")).to_have_text(f"{points} of {points}", timeout=120_000)
    expect(visitor.notice).to_contain_text(re.compile("LETKF 6, .*ETKF none of these"))
    assert visitor.on_plot("main", "view.model.border_fill_color") != "#ffffff"


def test_a_sweeps_saved_plot_draws_from_its_file_alone(browser, tmp_path):
    page = tmp_path / "sweep.html"
    page.write_text(sweep_html(sweep({"members": [2, 8], "seed": [1, 2]}, cycles=100)), encoding="utf-8")
    tab, asked = browser.new_page(), []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(page.as_uri())
    expect(tab.get_by_text("Lost the truth, or blew up")).to_be_visible()
    tab.close()
    assert [url for url in asked if not url.startswith("data:")] == [page.as_uri()]


def test_lorenz63_has_the_page_too(visitor):
    visitor.open("page=tuning&tuning.cycles=200&tuning.seeds=1").control("Model").select_option(label="Lorenz-63")
    visitor.tab.wait_for_url("**model.kind=lorenz63**")
    visitor.wait_for_picture()
    expect(visitor.control("Filter").locator("option:checked")).to_have_text("Global transform (ETKF)")
    expect(visitor.control("Up").locator("option", has_text="Forcing")).to_have_count(0)
    visitor.open(
        "page=tuning&model.kind=lorenz63&tuning.cycles=200&tuning.seeds=1&tuning.x_values=1,1.1&tuning.y_values=10"
    )
    expect(visitor.notice).to_contain_text("Best: Inflation factor", timeout=120_000)


def test_saved_differences_have_the_plots_reference_and_a_refusal_speaks_in_labels(visitor):
    pins = "members%3D2%3Bdefaults%3Bmembers%3D12"
    visitor.open(f"page=tuning&tuning.show=compare&tuning.cycles=300&tuning.seeds=1&tuning.pins={pins}")
    expect(visitor.notice).to_contain_text("Lost the truth or blew up: A.")
    assert visitor.on_plot("main", "view.model.title.text").startswith("Paired differences from B")
    with xr.open_dataset(visitor.download("Save data").path(), engine="netcdf4") as saved:
        assert (saved.rmse_difference.values == 0).tolist() == [False, True, False]
    visitor.type("Seeds", "0")
    expect(visitor.notice).to_contain_text("“Seeds” must be")
    expect(visitor.results).to_contain_text("Lost the truth or blew up: A.")
