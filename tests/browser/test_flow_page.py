"""Targeting on the plane, by pointer."""

import re

import pytest
from playwright.sync_api import expect


@pytest.mark.slow
def test_clicks_place_observations_and_the_best_can_be_added(visitor):
    visitor.open("page=targeting").click("main", 33, 15)
    expect(visitor.readout("Yours")).to_have_text("0.0785")
    assert "left to gain" in visitor.on_plot("main", "view.model.title.text")
    visitor.press("Add best")
    expect(visitor.tab).to_have_url(re.compile("targeting.sites=15/33,11/16$"))
    expect(visitor.readout("Best pair")).to_have_text("0.0972")
    visitor.click("main", 33, 15)
    expect(visitor.tab).to_have_url(re.compile("targeting.sites=11/16$"))
    visitor.press("Fly it")
    expect(visitor.notice).to_contain_text("for your observations")
    visitor.press("Clear")
    expect(visitor.readout("ETKF")).to_have_text("1.101")


@pytest.mark.slow
def test_the_region_the_times_and_the_stations_follow_the_pointer(visitor):
    region = visitor.open("page=targeting").control("Verification region")
    for start, end, words in (
        ((4, 6), (24, 22), "6-22/4-24"),
        ((24, 14), (30, 14), "6-22/4-30"),
        ((15, 14), (7, 16), "8-24/60-22"),
    ):
        visitor.drag("main", start, end)
        expect(region).to_have_value(words)
    visitor.drag("line", (48, 0.05), (30, 0.05))
    expect(visitor.readout("Hour")).to_have_text("30")
    visitor.button("Stations").click()
    visitor.tab.wait_for_url(re.compile("view.pointer=stations"))
    visitor.click("main", 16, 11)
    expect(visitor.tab).to_have_url(re.compile("routine.sites=(720|11/16)"))
    visitor.type("Verification time", "12")
    expect(visitor.notice).to_contain_text("must not come before")
    visitor.type("Verification region", "none")
    expect(visitor.notice).to_contain_text("at least one site")
    expect(region).to_have_value("8-24/60-22")


def test_a_track_is_drawn_over_the_edge(visitor):
    visitor.open("page=targeting&targeting.platform=aircraft").drag("main", (60, 9), (66, 9))
    expect(visitor.notice).to_contain_text(re.compile("Your track is worth.*best straight track.*do not add"))
    expect(visitor.tab).to_have_url(re.compile("targeting.tracks=9/60.*9/2$"))
    visitor.press("Clear")
    expect(visitor.readout("Yours")).to_have_text("none")


def test_the_flow_plays_from_the_start(visitor):
    visitor.open("page=targeting").press("Reset")
    expect(visitor.readout("Hour")).to_have_text("0")
    visitor.press("Step")
    expect(visitor.readout("Hour")).to_have_text("3")
    visitor.press("Play")
    expect(visitor.readout("Hour")).to_have_text(re.compile(r"^[2-9]\d$"))


@pytest.mark.slow
def test_the_empirical_maps_can_be_stopped_and_resumed_and_a_seed_opened(visitor):
    visitor.open("page=targeting&view.show=sites&view.cases=4")
    expect(visitor.readout("Sites tried")).to_have_text(re.compile(r"\d{3}"))
    visitor.button("Cancel").click()
    expect(visitor.notice).to_contain_text("press Resume")
    expect(visitor.results).to_contain_text("Correlation of the real signal")
    tried = visitor.readout("Sites tried").inner_text()
    visitor.button("Resume").click()
    expect(visitor.readout("Sites tried")).not_to_have_text(tried)
    visitor.button("Seeds").click()
    expect(visitor.notice).to_contain_text(re.compile("at least 20 seeds to judge.*from 501"))
    visitor.click("main", 503, 0)
    expect(visitor.control("Seed")).to_have_value("503")
    expect(visitor.notice).to_contain_text(re.compile(r"discarded \d+ sites|One case proves little"))
    expect(visitor.tab.locator("main")).to_contain_text("One case proves little")


@pytest.mark.slow
def test_the_model_menu_and_links_to_the_ring_lead_there(visitor):
    expect(visitor.open("page=targeting&targeting.lead=5").readout("Missions")).to_be_visible()
    visitor.control("Model").select_option(label="Barotropic flow")
    expect(visitor.readout("Best pair")).to_be_visible()
    visitor.control("Model").select_option(label="Lorenz-96")
    expect(visitor.readout("Missions")).to_be_visible()


def test_your_flight_shows_both_gains_and_the_chosen_seed_can_be_left(visitor):
    promised = visitor.open("page=targeting&targeting.sites=10/36,14/14").number("Yours")
    expect(visitor.tab.locator(".guide")).to_contain_text("Seed 14 was picked")
    visitor.press("Fly it")
    assert visitor.number("Predicted") == pytest.approx(promised, abs=6e-4)
    assert visitor.number("Realised") == pytest.approx(visitor.number("Control") - visitor.number("ETKF"), abs=2e-3)
    assert visitor.on_plot("line", "view.model.title.text") == "The gain of your observations"
    visitor.press("Random seed")
    expect(visitor.tab).to_have_url(re.compile(r"seed=\d{4,6}&"))
    expect(visitor.notice).not_to_contain_text("picked")


@pytest.mark.slow
def test_the_presets_and_the_stored_results_show_why_the_etkf_fails(visitor):
    visitor.open("page=targeting").choose("Preset", "An ensemble too sure of itself")
    expect(visitor.notice).to_contain_text("far too sure of itself")
    visitor.choose("Preset", "A truth that the ensemble fits")
    expect(visitor.notice).not_to_contain_text("far too sure of itself")
    visitor.press("Results")
    expect(visitor.notice).to_contain_text(re.compile("drawn truth, the ETKF gains.*stored.*assimilab study targeting"))
    assert visitor.number("Error over expected") < 2
    visitor.choose("Truth", "A day ahead, as in the paper")
    expect(visitor.notice).to_contain_text("With the lagged truth")
    assert visitor.number("Error over expected") > 10


@pytest.mark.slow
def test_the_search_sets_the_length_and_the_share(visitor):
    visitor.open("page=targeting&view.show=sites").button("Search D and a").click()
    expect(visitor.readout("Best D")).to_be_visible(timeout=120_000)
    length = visitor.readout("Best D").inner_text().removesuffix(" km").replace(",", "")
    expect(visitor.control("3DVAR's length D")).to_have_value(length)
    expect(visitor.control("Hybrid's share a")).to_have_value(visitor.readout("Best a").inner_text())


def test_sites_of_your_own_are_flown_on_the_ring(visitor):
    visitor.open("page=targeting&model.kind=lorenz96").click("map", 10, 8)
    visitor.click("picks", 18, 0.1)
    expect(visitor.control("Your sites")).to_have_value("10,18")
    expect(visitor.readout("Realised gain")).to_have_text("–")
    visitor.press("Fly once")
    gains = [visitor.readout(f"{name} gain").inner_text() for name in ("Predicted", "Realised")]
    expect(visitor.notice).to_contain_text("Flew to sites 10, 18: predicted {}, gained {}.".format(*gains))
    visitor.click("signal", 5, 12)
    expect(visitor.control("Lead")).to_have_value("12")
    visitor.press("Clear")
    expect(visitor.control("Your sites")).to_have_value("none")
