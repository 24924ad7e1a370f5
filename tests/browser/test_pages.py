"""Each page's own lesson, followed in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from assimilab.engine import Experiment


def test_cycle_shows_the_engines_numbers_stage_by_stage(visitor):
    scores = Experiment().advance(501).scores()
    assert visitor.open().number("Mean RMSE") == pytest.approx(scores["rmse"][:-1].mean(), abs=5e-4)
    visitor.press("Step")
    expect(visitor.notice).to_contain_text(re.compile(rf"Forecast\..*{scores['background_rmse'][-1]:.3f}"))
    visitor.press("Step")
    expect(visitor.notice).to_contain_text(re.compile(rf"Analysis\..*to {scores['rmse'][-1]:.3f}"))


def test_cycle_takes_one_observation_at_a_time_in_slow_motion(visitor):
    visitor.open("filter.order=natural")
    with visitor.redrawing():
        visitor.tab.get_by_label("Slow motion").check()
    expect(visitor.tab.get_by_label("Subtract the truth")).to_be_checked()
    for _ in range(4):
        visitor.press("Step")
    expect(visitor.notice).to_contain_text("Observation 3 of 40, at site 2.")
    assert visitor.on_plot("covariance", "view.model.title.text") == "Covariance with site 2"


def test_cycle_switches_an_instrument_on_the_line_and_on_the_ring(visitor):
    visitor.open().click("state", 10, 12)
    expect(visitor.control("Observed sites")).to_have_value("0-9,11-39")
    expect(visitor.notice).to_contain_text("39 observations")
    visitor.press("Ring")
    visitor.tab.wait_for_timeout(500)
    visitor.click("state", 1, 0)
    expect(visitor.control("Observed sites")).to_have_value("all")


def test_cycle_loses_the_truth_when_localization_is_taken_away_mid_run(visitor):
    cycle = visitor.open("view.speed=2000").number("Cycle")
    visitor.press("Play")
    visitor.choose("Taper", "None")
    expect(visitor.notice).to_contain_text(re.compile("lost the truth.*no localization"))
    expect(visitor.control("Localization scale σ")).to_be_disabled()
    assert visitor.number("Cycle") > cycle
    visitor.choose("Preset", "Healthy")
    expect(visitor.notice).not_to_contain_text("lost")


def test_cycle_stops_at_a_blow_up_and_starts_again(visitor):
    visitor.open("inflation.kind=prior&observations.sites=0&view.speed=1000")
    visitor.type("Inflation factor", "100")
    visitor.button("Play").click()
    expect(visitor.notice).to_contain_text(re.compile(r"blew up.*“Inflation factor” = 100"))
    expect(visitor.button("Play")).to_be_visible()
    visitor.press("Reset")
    assert visitor.number("Cycle") == 0


def test_two_variable_follows_a_dragged_observation_and_a_click_on_the_map(visitor):
    assert visitor.open("page=two-variable").number("α, Kloc 2→1") == -2.62
    ends = visitor.on_plot("map", "[...view.model.right[0].major_label_overrides.values()]")
    assert (ends[-1], visitor.on_plot("map", "view.model.title.text")) == ("≥15", "Order effect, %; at most 33.3")
    visitor.drag("plane", (1.41, 1.41), (-1, 2))
    expect(visitor.control("Observation y₁")).to_have_value(re.compile(r"^-(1|0\.9\d|1\.0\d)$"))
    expect(visitor.control("Observation y₂")).to_have_value(re.compile(r"^(2|1\.9\d|2\.0\d)$"))
    visitor.click("map", 0.8, -0.5)
    expect(visitor.control("Prior correlation")).to_have_value(re.compile(r"^-0\.(4[7-9]|5|5[0-2])\d*$"))
    assert float(visitor.control("Prior correlation").input_value()) == pytest.approx(-0.5, abs=0.03)
    visitor.type("Localization factor L", "1")
    expect(visitor.readout("Order effect")).to_have_text(re.compile(r"^0(\.0+)?\D*$"))


def test_impact_finds_the_instrument_that_was_broken(visitor):
    visitor.open("page=impact&view.speed=2000").click("mean", 27, 0)
    expect(visitor.notice).to_contain_text(re.compile("site 27.*really denying it"))
    visitor.press("Break the chosen")
    expect(visitor.control("Broken instruments")).to_have_value("27")
    visitor.press("Play")
    expect(visitor.notice).to_contain_text(re.compile("Found.*site 27.*indeed broken"))


def test_impact_is_exact_at_lead_zero_and_takes_a_dragged_region(visitor):
    visitor.open("page=impact").type("Lead", "0")
    assert visitor.number("Skill") >= 0.98
    visitor.choose("Impact localization", "None")
    assert visitor.number("Skill") < 0.6
    visitor.drag("now", (10, 0), (20, 0))
    expect(visitor.control("Verification region")).to_have_value("10-20")


@pytest.mark.slow
def test_envelopes_drift_and_decay_with_the_lead(visitor):
    visitor.open("page=envelopes").type("Lead", "0")
    assert (visitor.number("Peak"), abs(visitor.number("Drift, sites")) < 0.5) == (1, True)
    visitor.click("drift", 22, 16)
    expect(visitor.control("Lead")).to_have_value("16")
    assert (visitor.number("Peak") < 0.8, visitor.number("Drift, sites") > 3) == (True, True)
    visitor.click("envelope", 5, -0.4)
    assert "site 5, 16 cycles on" in visitor.on_plot("envelope", "view.model.title.text")


@pytest.mark.slow
def test_targeting_follows_a_dragged_region_and_flies(visitor):
    visitor.open("page=targeting&model.kind=lorenz96").drag("map", (22, 15), (30, 15))
    expect(visitor.control("Verification region")).to_have_value("28-33")
    expect(visitor.readout("Missions")).to_have_text("0")
    visitor.press("Fly once")
    expect(visitor.notice).to_contain_text("Flew to site")
    visitor.button("Fly 300").click()
    expect(visitor.readout("Missions")).to_have_text("301")
    expect(visitor.notice).to_contain_text(re.compile("Over 301 missions.*largest spread.*random site"))


@pytest.mark.slow
def test_a_campaign_can_be_cancelled_and_keeps_its_results(visitor):
    visitor.open("page=targeting&targeting.cycled=true&members=100&targeting.picks=6&filter.kind=letkf")
    flown = visitor.number("Missions")
    visitor.button("Fly 300").click()
    visitor.button("Cancel").click()
    expect(visitor.notice).to_contain_text("press Resume")
    assert flown < visitor.number("Missions") < flown + 300


def test_cycle_takes_every_one_of_some_quick_clicks(visitor):
    visitor.open()
    for spot in [visitor.point("state", site, 12) for site in range(6)]:
        visitor.tab.mouse.click(*spot)
        visitor.tab.wait_for_timeout(120)
    expect(visitor.control("Observed sites")).to_have_value("6-39")


@pytest.mark.slow
def test_a_refusal_gives_way_to_the_diagnosis_while_playing(visitor):
    visitor.open("localization.taper=none").press("Play")
    visitor.type("Members", "abc")
    expect(visitor.notice).to_contain_text("“Members” must be")
    expect(visitor.notice).to_contain_text("lost the truth")


def test_impact_takes_a_drag_after_a_long_press_and_breaks_only_instruments(visitor):
    visitor.open("page=impact&observations.sites=0-29").drag("now", (10, 0), (20, 0), held_ms=600)
    expect(visitor.control("Verification region")).to_have_value("10-20")
    visitor.type("Broken instruments", "35")
    expect(visitor.notice).to_contain_text("no instrument to break at site 35")
    expect(visitor.control("Broken instruments")).to_have_value("none")
