"""Operators, errors, parameters and the further models, on the Cycle page."""

import re
import sys

import pytest
from driving import Visitor, serving
from playwright.sync_api import expect

from assimilab.engine import Experiment

TITLE = "view.model.title.text"
PROGRAM = """
import numpy as np
import assimilab as al

def winds(state, t, drag):
    u, dye = state[:8], state[8:]
    wind = (np.roll(u, -1, axis=0) - np.roll(u, 2, axis=0)) * np.roll(u, 1, axis=0) - drag * u + 8 + np.sin(t)
    return np.concatenate([wind, u * u / 10 - dye])

def gradients(states):
    return np.roll(states[:, :8], -1, axis=1) - states[:, :8]

variables = [al.Variable("u", 8, unit="m/s"), al.Variable("dye", 8, unit="<b>g</b>")]
parts = {"variables": variables, "parameters": {"drag": 1.0}, "bounds": {"dye": (0, None)}, "noise": 0.01}
model = al.OwnModel(winds, np.arange(16), ring=True, **parts)
operator = al.Operator(gradients, places=np.arange(8) + 0.5)
settings = {"observations.operator": operator, "observations.variance": 0.1, "members": 20}
settings |= {"estimate.parameters": "drag", "estimate.offset": 0.3, "estimate.spread": 0.2}
al.show(model, settings=settings, port=0, browser=False)
"""


def estimate(visitor):
    return float(re.search(r"(\d+\.\d+) ±", visitor.results.inner_text())[1])


def test_a_parameter_closes_on_the_truth_and_the_address_keeps_the_experiment(visitor):
    visitor.open().choose("Preset", "A parameter found")
    found = estimate(visitor)
    assert (found, visitor.on_plot("parameter-1", TITLE)) == (pytest.approx(8, abs=0.15), "Forcing, as estimated")
    drawn = visitor.on_plot("parameter-1", "[...view.model.renderers[0].data_source.data.mean]")
    assert (drawn[0] < 6.5, drawn[-1]) == (True, pytest.approx(found, abs=1e-3))
    visitor.tab.wait_for_url(lambda url: "estimate.parameters=forcing" in url)
    assert estimate(visitor.reload()) == found
    assert estimate(visitor.follow("Two variables").back()) == found
    visitor.press("Reset")
    assert estimate(visitor) == pytest.approx(drawn[0], abs=1e-2)
    visitor.choose("Estimated parameters", "None")
    expect(visitor.tab.locator("[data-plot=parameter-1]")).to_be_hidden()


def test_a_cube_is_drawn_in_its_own_units_and_the_wrong_r_is_named(visitor):
    visitor.open().choose("Preset", "A cubed observation")
    assert visitor.on_plot("measured", TITLE) == "What is measured: the cube"
    assert visitor.on_plot("measured", "view.model.y_range.end") > 500
    visitor.choose("Preset", "The wrong R")
    expect(visitor.notice).to_contain_text("the wrong R")
    expect(visitor.tab.locator("[data-plot=measured]")).to_be_hidden()


@pytest.mark.slow
def test_two_variables_are_drawn_and_scored_apart_until_a_closure_leaves_one(visitor):
    visitor.open().control("Model").select_option(label="Two-scale Lorenz-96")
    expect(visitor.results).to_contain_text("slow u", timeout=120_000)
    assert [visitor.on_plot(name, TITLE) for name in ("state", "other")] == ["The state: slow u", "The state: fast v"]
    errors = Experiment({"model.kind": "two-scale"}).advance(500).to_dataset().variable_rmse.mean("cycle").values
    expect(visitor.results).to_contain_text(re.compile(rf"slow u {errors[0]:.3f} .*fast v {errors[1]:.3f} "))
    visitor.choose("Preset", "A good closure")
    good = visitor.number("Mean RMSE")
    expect(visitor.tab.locator("[data-plot=other]")).to_be_hidden()
    visitor.choose("Preset", "A biased closure")
    assert visitor.number("Mean RMSE") > 2 * good


@pytest.mark.slow
@pytest.mark.parametrize("model", ["advection", "two-scale", "kuramoto", "tracer", "lorenz05", "ikeda"])
def test_each_model_plays_with_each_of_its_presets(visitor, model):
    presets = visitor.open(f"model.kind={model}&view.speed=50").control("Preset").locator("option").all_inner_texts()
    assert len(presets) >= 4
    for name in (*presets[1:], presets[0]):
        visitor.choose("Preset", name)
        cycle = visitor.number("Cycle")
        visitor.press("Play")
        expect(visitor.readout("Cycle")).not_to_have_text(f"{cycle:,.0f}")
        visitor.press("Pause")
        expect(visitor.tab.locator("#notice")).not_to_have_class("error")


@pytest.mark.slow
def test_a_users_model_shows_its_variables_its_parameter_and_its_operator(browser):
    with serving([sys.executable, "-c", PROGRAM]) as (address, log):
        visitor = Visitor(browser, address).open()
        assert estimate(visitor) == pytest.approx(1, abs=0.1)
        expect(visitor.results).to_contain_text(re.compile(r"u .* m/s; dye .* <b>g</b>"))
        assert "gradients" in visitor.on_plot("measured", TITLE)
        for slug in ("impact", "envelopes", "targeting"):
            visitor.open(f"page={slug}").press("Step" if slug != "targeting" else "Fly once")
            expect(visitor.tab.locator("#notice")).not_to_have_class("error")
        visitor.tab.close()
        assert (visitor.problems, "Traceback" in log()) == ([], False)
