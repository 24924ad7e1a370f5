"""The envelopes and impact pages on the globe, as a visitor uses them."""

import re

import pytest
from playwright.sync_api import expect

ENVELOPES, IMPACT = (f"page={slug}&model.kind=two-layer" for slug in ("envelopes", "impact"))


def title(visitor, plot):
    return visitor.on_plot(plot, "view.model.title.text")


def test_the_model_menu_leads_to_stored_envelopes_that_travel_downstream(visitor):
    visitor.open("page=envelopes").control("Model").select_option(label="Two layers on the globe")
    expect(visitor.notice).to_contain_text(re.compile("Stored envelopes: T31.*assimilab train"))
    visitor.click("main", 178, -50)
    assert re.search(r"\d\d°S 1[78]\d°", title(visitor, "main"))
    visitor.press("Reset")
    assert visitor.number("Peak") > 0.95
    visitor.press("Play")
    expect(visitor.control("Lead")).to_have_value("3")
    visitor.press("Pause")
    visitor.control("Lead").fill("3")  # It may be 3 already, and then nothing is drawn.
    visitor.control("Lead").press("Enter")
    expect(visitor.readout("Drift east")).to_have_text(re.compile(r"\+[2-5]\d°"))
    expect(visitor.control("Groups")).to_be_disabled()
    visitor.choose("Variable", "Upper northward wind")
    for _ in range(100):  # The frame that `choose` saw may have been the answer to the lead.
        if not title(visitor, "main").startswith("Upper"):
            visitor.tab.wait_for_timeout(100)
    assert title(visitor, "main").startswith("Upper northward wind after 3 days")
    visitor.click("main", 0, 90)
    assert "90°N" in title(visitor, "main")


@pytest.mark.slow
def test_envelopes_train_live_and_can_be_stopped(visitor):
    visitor.open(f"{ENVELOPES}&envelope.groups=2&members=8").button("Train live").click()
    expect(visitor.notice).to_contain_text(re.compile(r"Training… [2-9] of"), timeout=120_000)
    visitor.press("Cancel")
    expect(visitor.notice).to_contain_text("Stopped after")
    before = visitor.number("Cycles trained")
    visitor.press("Step")
    expect(visitor.readout("Cycles trained")).to_have_text(f"{before + 1:.0f}")


def test_the_network_cycles_and_a_dot_can_be_chosen(visitor):
    before = visitor.open(IMPACT).number("Scored")
    expect(visitor.control("Impact localization").locator("option:checked")).to_have_text("RCF, unclipped")
    by_area = visitor.number("Skill")
    visitor.press("Pointwise")
    assert visitor.number("Skill") < by_area
    visitor.press("Skill by area")
    visitor.press("Step")
    assert visitor.number("Scored") == before + 1
    visitor.choose("Impact localization", "Static taper")
    assert visitor.number("Scored") == before + 1
    visitor.type("Lead", "0")
    assert visitor.number("Skill") > 0.85
    visitor.click("main", 15, 58)
    expect(visitor.notice).to_contain_text(re.compile("at 58°N 15°E.*neighbours make up for it"))
    assert title(visitor, "side") == "60 observations, each denied alone"
    scores = visitor.on_plot("side", "view.model.renderers.at(-1).data_source.data.words[0]")
    assert float(re.search(r"Estimates: correlation ([\d.]+)", scores)[1]) > 0.97
    visitor.type("Lead", "5")
    expect(visitor.notice).to_contain_text("“Lead” must be at most 4")


@pytest.mark.slow
def test_one_observation_goes_anywhere(visitor):
    visitor.open(f"{IMPACT}&impact.show=single").click("main", -120, -45)
    expect(visitor.readout("Observed at")).to_have_text(re.compile(r"4[456]°S 1(19|20|21)°W"))
    visitor.click("side", 0.1, 0.5)
    assert "at the analysis" in title(visitor, "main")
    assert float(title(visitor, "first").removeprefix("Static: skill ")) > 0.75
    day = visitor.number("Day")
    visitor.press("Next day")
    assert visitor.number("Day") == day + 1
    visitor.type("Innovation", "0")
    expect(visitor.notice).to_contain_text("no impact")
