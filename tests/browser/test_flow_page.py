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
    expect(visitor.notice).to_contain_text("Errors left by your observations")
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
    expect(visitor.notice).to_contain_text(re.compile("Correlation.*press Resume"))
    tried = visitor.readout("Sites tried").inner_text()
    visitor.button("Resume").click()
    expect(visitor.readout("Sites tried")).not_to_have_text(tried)
    visitor.button("Seeds").click()
    expect(visitor.notice).to_contain_text(re.compile("holds on 2 of 4 seeds.*Seed 14 was picked"))
    visitor.click("main", 3, 0)
    expect(visitor.control("Seed")).to_have_value("3")
    expect(visitor.notice).to_contain_text("One case proves little")


@pytest.mark.slow
def test_the_model_menu_and_links_to_the_ring_lead_there(visitor):
    expect(visitor.open("page=targeting&targeting.lead=5").readout("Missions")).to_be_visible()
    visitor.control("Model").select_option(label="Barotropic flow")
    expect(visitor.readout("Best pair")).to_be_visible()
    visitor.control("Model").select_option(label="Lorenz-96")
    expect(visitor.readout("Missions")).to_be_visible()
