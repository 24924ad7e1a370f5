"""The app on a user's own filter, taper and inflation."""

import sys

import pytest
from driving import Visitor, serving
from playwright.sync_api import expect

PROGRAM = """
import numpy as np
import assimilab as al

def nudge(ensemble, observations, *, strength=0.3, broken=False):
    if broken:
        raise ValueError("<b>as asked</b>")
    return ensemble + strength * (observations.value - observations.predicted) @ (observations.distance == 0)

def bell(distance, scale):
    return 1 / (1 + (distance / scale) ** 4)

al.show({"filter.kind": nudge, "localization.taper": bell, "inflation.kind": "none"}, port=0, browser=False)
"""


@pytest.fixture(scope="module")
def shown():
    with serving([sys.executable, "-c", PROGRAM]) as started:
        yield started


def test_a_keyword_has_a_control_that_the_address_keeps(browser, shown):
    visitor = Visitor(browser, shown[0]).open()
    expect(visitor.control("Filter").locator("option:checked")).to_have_text("Your own: nudge")
    usual = visitor.number("Mean RMSE")
    visitor.type("Strength", "0.02")
    visitor.tab.wait_for_url(lambda url: "own.strength=0.02" in url)  # It is written a moment after the frame.
    visitor = Visitor(browser, shown[0]).open(visitor.tab.url.partition("?")[2])
    expect(visitor.control("Strength")).to_have_value("0.02")
    assert visitor.number("Mean RMSE") > 2 * usual
    visitor.choose("Filter", "Local transform (LETKF)")
    expect(visitor.control("Strength")).to_be_disabled()
    visitor.choose("Filter", "Your own: nudge")
    expect(visitor.control("Strength")).to_have_value("0.02")
    visitor.tab.close()
    assert visitor.problems == []


def test_a_failure_is_named_on_the_page_and_traced_in_the_terminal(browser, shown):
    visitor = Visitor(browser, shown[0]).open()
    with visitor.redrawing():
        visitor.tab.get_by_label("Broken").check()
    expect(visitor.notice).to_contain_text(
        "Your filter nudge failed in cycle 500: it raised ValueError at line 7 (<b>as"
    )
    assert "line 7, in nudge" in shown[1]()
    with visitor.redrawing():
        visitor.tab.get_by_label("Broken").uncheck()
    expect(visitor.notice).not_to_contain_text("failed")
    visitor.tab.close()
    assert visitor.problems == []


@pytest.mark.slow
def test_every_page_that_can_take_it_does_and_the_others_say_why_not(browser, shown):
    visitor = Visitor(browser, shown[0])
    assert "Ordering is left out. filter.kind = nudge has no use here: the orders are tried in compiled" in shown[1]()
    for slug in ("impact", "envelopes", "targeting", "your-data"):
        everywhere = "&observations.sites=all" if slug == "targeting" else ""  # Nudging cannot fill a gap.
        visitor.open(f"page={slug}{everywhere}").type("Strength", "0.4")
        expect(visitor.tab.locator("#notice")).not_to_have_class("error")
    visitor.open(
        "page=tuning&tuning.cycles=200&tuning.seeds=1&tuning.y_values=4&tuning.x_values=0.2,0.4&tuning.x=own.strength"
    )
    expect(visitor.notice).to_contain_text("Best: Strength = 0.", timeout=60_000)
    expect(visitor.control("Across").locator("option:checked")).to_have_text("Your own: Strength")
    visitor.tab.close()
    assert visitor.problems == []
