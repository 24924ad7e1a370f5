"""The set-up follows the visitor; the overview leads everywhere; and the front page plays by itself."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest
from driving import LAPTOP, Visitor
from playwright.sync_api import expect

from assimilab.dashboard.overview import gallery
from assimilab.dashboard.pages import QUESTIONS

LETKF = "Local transform (LETKF)"
MOVING = LAPTOP | {"reduced_motion": "no-preference"}
HIDE = """(hidden) => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true})
    document.dispatchEvent(new Event("visibilitychange"))
}"""


def expect_address(visitor, values):
    visitor.tab.wait_for_url(lambda url: values.items() <= dict(parse_qsl(urlsplit(url).query)).items())


def link(visitor, name):
    return visitor.tab.get_by_role("link", name=name, exact=True)


def test_tune_on_tuning_watch_on_cycle_and_ask_impact(visitor):
    visitor.open("page=cycle").type("Members", "11")
    visitor.type("Observed sites", "every-2")
    visitor.choose("Filter", LETKF)
    chosen = {"members": "11", "observations.sites": "every-2", "filter.kind": "letkf"}
    expect_address(visitor.follow("Tuning"), chosen)
    expect(visitor.control("Inflation")).not_to_have_value(re.compile("Adaptive"))
    visitor.type("Cycles a run", "100")
    visitor.button("Tune for me").click()
    expect(visitor.results).to_contain_text("Tuned", timeout=120_000)
    expect(link(visitor, "Cycle")).to_have_attribute("href", re.compile("localization.scale"))
    expect_address(visitor.follow("Cycle"), chosen)
    scale, factor = (visitor.control(label).input_value() for label in ("Localization scale σ", "Inflation factor"))
    tuned = {"members": "11", "localization.scale": scale, "inflation.kind": "prior"}
    expect_address(visitor.follow("Impact"), tuned)
    expect(visitor.control("Filter")).to_have_value(LETKF)
    assert "follow" not in visitor.tab.url
    expect_address(visitor.reload().back(), tuned)
    expect(visitor.control("Inflation factor")).to_have_value(factor)


def test_a_page_that_cannot_take_the_filter_says_so_and_does_not_spoil_the_set_up(visitor):
    visitor.open("page=cycle&model.kind=lorenz63&filter.kind=particle&members=90&observations.variance=3")
    expect(link(visitor, "Impact")).to_have_attribute("title", re.compile("EFSO needs an ensemble's own gain"))
    expect(link(visitor, "Tuning")).not_to_have_attribute("title", re.compile("."))
    expect(visitor.follow("Impact").notice).to_contain_text("your system, but with this page's usual filter")
    expect_address(visitor, {"model.kind": "lorenz63", "observations.variance": "3"})
    expect(visitor.control("Filter").locator("option", has_text="Particle filter").first).to_be_disabled()
    expect_address(visitor.follow("Windows"), {"filter.kind": "particle", "members": "90"})


def test_a_model_alone_follows_too_and_each_page_has_its_usual_experiment_there(visitor):
    with visitor.open("page=cycle").tab.expect_event("load"):
        visitor.control("Model").select_option(label="Ikeda map")
    visitor.wait_for_picture().follow("Two variables").follow("Targeting")
    expect(visitor.tab.locator("html")).to_have_attribute("data-model", "ikeda")
    expect(visitor.control("Preset")).not_to_have_value("Custom")


def test_only_the_chosen_methods_controls_are_shown_with_a_sentence_on_it(visitor):
    visitor.open("page=cycle").choose("Filter", "Fixed covariance (3D-Var)")
    expect(visitor.tab.get_by_text("by a fixed covariance, whatever the weather")).to_be_visible()
    expect(visitor.control("Localization scale σ")).to_be_hidden()
    expect(visitor.control("Filter").locator("optgroup")).to_have_count(5)


def test_the_overview_has_a_picture_for_each_page_and_an_experiment_runs_at_a_click(browser, server):
    visitor = Visitor(browser, server[0], MOVING).open("page=overview")
    widths = visitor.tab.locator("a.card img").evaluate_all("(all) => all.map((each) => each.naturalWidth)")
    assert widths == [480] * (len({page.slug for page in QUESTIONS}) + len(gallery()))
    visitor.tab.get_by_role("link", name="Seven members are enough").click()
    expect(visitor.button("Pause")).to_be_visible()
    expect(visitor.control("Members")).to_have_value("7")
    expect(visitor.back().tab.get_by_role("heading", name="Famous experiments")).to_be_visible()
    visitor.tab.context.close()
    assert visitor.problems == []


def test_the_front_page_plays_while_it_is_watched(browser, server):
    visitor = Visitor(browser, server[0], MOVING)
    visitor.tab.clock.install()
    first = visitor.open().number("Cycle")
    expect(visitor.readout("Cycle")).not_to_have_text(f"{first:,.0f}")
    for is_hidden, offered in ((True, "Play"), (False, "Pause")):
        visitor.tab.evaluate(HIDE, is_hidden)
        expect(visitor.button(offered)).to_be_visible()
    visitor.tab.clock.fast_forward("02:01")
    expect(visitor.notice).to_contain_text("no one seemed to be watching")
    visitor.press("Play")
    visitor.tab.clock.fast_forward("02:01")
    visitor.tab.evaluate(HIDE, True)
    visitor.type("Members", "9")
    expect(visitor.button("Pause")).to_be_visible()
    visitor.tab.context.close()
    assert visitor.problems == []


@pytest.mark.parametrize(("query", "motion"), [("", "reduce"), ("page=cycle", "no-preference")])
def test_it_waits_for_a_visitor_who_prefers_stillness_or_follows_a_link(browser, server, query, motion):
    visitor = Visitor(browser, server[0], LAPTOP | {"reduced_motion": motion}).open(query)
    visitor.type("Members", "9")
    assert (visitor.button("Play").is_visible(), visitor.number("Cycle")) == (True, 500)
    visitor.tab.context.close()
