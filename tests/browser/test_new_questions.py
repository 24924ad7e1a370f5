"""The Bayes, Windows and Compare pages; and the older questions on maps."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect

import assimilab as al

RACE = "page=compare&compare.methods=3dvar&compare.cycles=100&compare.spinup=50&compare.seeds=3&compare.budget=20"
EARLIER_ITERATIONS = """[...view.model.above[0].items.find((item) => item.label.value == "Its earlier iterations")
    .renderers[0].data_source.data.y].filter(Number.isFinite).length"""


def settings_in(visitor):
    return {key: value for key, value in parse_qsl(urlsplit(visitor.tab.url).query) if key != "page"}


def test_on_bayes_the_observation_and_a_member_are_dragged_and_the_referee_follows(visitor):
    visitor.open("page=bayes&prior.variables=two&members=5&bayes.methods=etkf,particle")
    expect(visitor.results).to_contain_text("Draws from the posterior itself")
    x, z = al.BayesRun(settings_in(visitor)).background[2]
    visitor.drag("prior", (x, z), (1, -1))
    visitor.tab.wait_for_url(re.compile(r"prior.moved=2(:|%3A)(1|0\.9)"))
    expect(visitor.results).to_contain_text("Draws from the posterior itself")
    visitor.drag("prior", (-3, 2), (-2, 2))
    visitor.tab.wait_for_url(re.compile(r"observations.value=-(2|1\.9)"))
    expect(visitor.tab.locator("progress")).to_be_hidden()
    lab = al.BayesRun(settings_in(visitor.reload()))
    assert visitor.number("Exact mean of x") == pytest.approx(lab.posterior.points[:, 0].mean(), abs=0.006)
    expect(visitor.tab.locator("main")).to_contain_text(f"{min(each.distance for each in lab.analyses.values()):.2f}")
    visitor.press("Put members back")
    expect(visitor.button("Put members back")).to_be_disabled()


def test_on_windows_each_step_is_an_iteration_and_the_cost_falls(visitor):
    with visitor.open("page=windows").redrawing():
        visitor.button("Next window").click()
    assert visitor.on_plot("paths", EARLIER_ITERATIONS) > 10
    visitor.press("Step")
    expect(visitor.notice).to_contain_text("The first guess")
    first, start = visitor.number("Cost"), visitor.number("Starts at cycle")
    for iteration in range(1, int(visitor.readout("Iteration").inner_text().split()[-1]) + 1):
        visitor.press("Step")
        expect(visitor.readout("Iteration")).to_have_text(re.compile(f"^{iteration} of"))
    assert (visitor.number("Cost") < first, visitor.number("Starts at cycle")) == (True, start)
    visitor.type("Window", "7")
    assert visitor.follow("Bayes").back().number("Starts at cycle") == start
    expect(visitor.control("Window")).to_have_value("7")


def test_the_race_ranks_as_compare_does_and_a_click_opens_the_winner_as_tuned(visitor):
    visitor.open(f"{RACE}&compare.values=12")
    found = al.compare(["ensrf", "3dvar"], cycles=100, spinup=50, seeds=3, budget=20).sel({"method": "ensrf"})
    expect(visitor.tab.locator("progress")).to_be_hidden(timeout=120_000)
    expect(visitor.notice).to_contain_text("EnSRF")
    expect(visitor.readout("Methods scored")).to_have_text("2 of 2")
    with visitor.tab.expect_event("load"):
        visitor.tab.mouse.click(*visitor.point("main", found.rmse.item(), 0))
    expect(visitor.wait_for_picture().tab.locator("nav [aria-current]")).to_have_text("Cycle")
    assert float(visitor.control("Localization scale σ").input_value()) == found["tuned_localization.scale"].item()
    expect(visitor.back().readout("Methods scored")).to_have_text("2 of 2")


def test_a_race_can_be_cancelled_and_resumed(visitor):
    visitor.open(f"{RACE.replace('cycles=100', 'cycles=1500')}&compare.along=none").button("Cancel").click()
    expect(visitor.notice).to_contain_text("Stopped after")
    visitor.button("Resume").click()
    expect(visitor.readout("Methods scored")).to_have_text("2 of 2", timeout=120_000)


def test_particles_show_their_weights_and_their_effective_size(visitor):
    visitor.open("page=cycle&model.kind=lorenz63&filter.kind=particle&members=400")
    shares = visitor.on_plot("weights", "[...view.model.renderers[1].data_source.data.weight]")
    assert (len(shares), sum(shares)) == (400, pytest.approx(100, abs=0.01))
    worth = float(re.search(r"worth (\S+) members", visitor.on_plot("weights", "view.model.title.text"))[1])
    assert worth == pytest.approx(100**2 / sum(each**2 for each in shares), abs=0.06)


def test_on_a_map_a_click_switches_an_instrument_and_a_drag_sets_the_region(visitor):
    visitor.open("page=cycle&model.kind=barotropic").click("state", 9, 6)
    visitor.tab.wait_for_url(re.compile("observations.sites"))
    before, after = (al.Experiment({"model.kind": "barotropic"} | each) for each in ({}, settings_in(visitor)))
    assert set(after.setup.network.sites) - set(before.setup.network.sites) == {6 * 64 + 9}
    visitor.open("page=targeting&model.kind=land").drag("map", (4, 6), (12, 20))
    expect(visitor.control("Verification region")).to_have_value("6-20/4-12")
    visitor.click("map", 8, 10)
    expect(visitor.notice).to_contain_text("Your site 10/8 should take")
