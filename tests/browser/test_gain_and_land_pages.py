"""The gain-form and land pages, as a visitor uses them."""

import re

from playwright.sync_api import expect


def title(visitor, plot):
    return visitor.on_plot(plot, "view.model.title.text")


def test_a_wider_footprint_parts_the_filters_and_tuning_can_be_cancelled(visitor):
    visitor.open("page=gain-form").type("Footprint", "1")
    narrow = visitor.number("LETKF")
    visitor.type("Footprint", "11")
    assert narrow < visitor.number("GETKF") < visitor.number("LETKF")
    visitor.type("Footprint", "4")
    expect(visitor.notice).to_contain_text("must be odd")
    expect(visitor.control("Footprint")).to_have_value("11")
    visitor.tab.wait_for_timeout(300)  # Putting the value back is a change of its own.
    visitor.click("second", 10, 7)
    assert title(visitor, "fourth").startswith("Site 7")
    visitor.button("Tune both").click()
    expect(visitor.notice).to_contain_text("Tuning both")
    visitor.press("Cancel")
    expect(visitor.button("Tune both")).to_be_enabled()


def test_single_precision_and_the_printed_spelling_each_cost_digits(visitor):
    errors = [visitor.open("page=gain-form&view.show=forms").number("Worst error of (9)")]
    for button in ("Single", "Printed q"):
        visitor.press(button)
        errors.append(visitor.number("Worst error of (9)"))
    assert errors[0] < 1e-12 < 1e-7 < errors[1] < errors[2] / 10
    expect(visitor.button("Play")).to_be_disabled()


def test_a_cell_is_chosen_on_any_map_and_the_patch_follows_its_controls(visitor):
    visitor.open("page=land").click("moisture", 67 + 10.5, 20.5)
    assert title(visitor, "profile") == "Moisture in cell 10/5"
    visitor.type("Patch's reach sideways", "16")
    assert re.search(r": [1-9]\d* readings", title(visitor, "patch"))
    visitor.press("Layer 4")
    assert "1–3 m" in title(visitor, "moisture")
    assert title(visitor, "patch").endswith(": 0 readings")
    day = visitor.number("Day")
    visitor.press("Step")
    assert visitor.number("Day") == day + 1


def test_the_page_says_when_inflation_ruins_a_layer(visitor):
    visitor.open("page=land&localization.layers=3&inflation.factor=1.5")
    expect(visitor.notice).to_contain_text("At 1–3 m, inflation widens")
