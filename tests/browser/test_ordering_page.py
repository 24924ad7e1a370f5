"""The ordering page, and quality control on the impact page, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from assimilab.engine import OrderingRun
from assimilab.engine.studies.ordering import stored


def test_an_order_made_by_dragging_gets_the_engines_rmse(visitor):
    visitor.open("page=ordering").drag("fifth", (4, 0), (30, 0))
    expect(visitor.tab).to_have_url(re.compile("by_hand=0-3,5-30,4,31-39"))
    lab = OrderingRun({"ordering.by_hand": "0-3,5-30,4,31-39"})
    lab.advance(int(visitor.number("Cycle")) - lab.analyses.experiment.cycle)
    assert visitor.number("Your RMSE") == pytest.approx(float(lab.to_dataset().by_hand_rmse[-1]), abs=6e-5)
    visitor.press("Reverse mine")
    expect(visitor.tab).to_have_url(re.compile("by_hand=39-31,4,30-5,3-0"))


def test_a_click_in_the_histogram_draws_a_rule_and_no_localization_collapses_it(visitor):
    visitor.open("page=ordering").click("side", visitor.number("Your RMSE"), -4)
    expect(visitor.tab.get_by_label("omb-asc", exact=True)).to_be_checked()
    visitor.choose("Taper", "None")
    expect(visitor.notice).to_contain_text("Every order gives the same analysis")
    expect(visitor.readout("Orders that beat it")).to_have_text("0.0%")


@pytest.mark.slow
def test_a_race_firms_up_and_names_who_knows_the_truth(visitor):
    visitor.open("page=ordering&ordering.rules=omt-dsc&localization.scale=2&view.speed=10000").press("Race")
    with visitor.redrawing():
        visitor.tab.get_by_label("worst-t (truth)").check()
    expect(visitor.results).to_contain_text("None yet")
    visitor.press("Play")
    expect(visitor.results).to_contain_text(re.compile(r"Worse than random:.*worst-t \(truth\)"), timeout=90_000)


def test_the_results_say_that_they_are_stored_and_show_each_figure(visitor):
    visitor.open("page=ordering").press("Results")
    expect(visitor.notice).to_contain_text(re.compile("Stored results.*assimilab study ordering --scale paper"))
    expect(visitor.button("Play")).to_be_disabled()
    expect(visitor.tab.locator(".verdict")).to_have_text([each.verdict for each in stored.load().findings])
    for figure in ("6", "7", "C1"):
        visitor.press(figure)
        assert visitor.on_plot("first", "view.model.title.text").startswith(f"Figure {figure}")
    visitor.press("Tests")
    expect(visitor.tab.get_by_role("row", name=re.compile(r"efso-wtob \(future\)"))).to_be_visible()
    visitor.button("Save picture").click()
    expect(visitor.notice).to_contain_text("There is no plot in this view")


def test_quality_control_shows_its_gain_and_what_it_knows(visitor):
    visitor.open("page=impact&view.speed=1000").choose("Preset", "Quality control")
    expect(visitor.readout("Uses")).to_have_text("future")
    expect(visitor.notice).to_contain_text("future observations")
    visitor.type("Members", "0")
    expect(visitor.results).to_contain_text(re.compile(r"EFSO estimates.*a rerun shows.*Analysis RMSE 0\.\d+, against"))


def test_any_page_says_when_its_filter_knows_the_truth(visitor):
    expect(visitor.open("filter.order=omt-asc").readout("Uses")).to_have_text("truth")
