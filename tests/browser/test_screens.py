"""A phone, a tablet, a projector, and a keyboard alone."""

import io
import re
import statistics

import pytest
from all_pages import PAGES, USUAL, names
from driving import address_of
from PIL import Image
from playwright.sync_api import expect

WIDTH = "[innerWidth, document.documentElement.scrollWidth]"
MAIN_IS_FIRST = """(plots) => {  // In one look, since a notice that grows moves them all.
    const top = (plot) => plot.getBoundingClientRect().top
    return Math.min(...plots.map(top)) == top(document.querySelector("#plots > .main"))
}"""


def plots(visitor):
    return [plot.bounding_box() for plot in visitor.tab.locator("[data-plot]:visible").all()]


@pytest.mark.parametrize("name", names([*USUAL, "cycle-land", "targeting-land", "impact-tracer"], quick=["cycle"]))
def test_on_a_phone_the_plots_are_stacked_and_the_settings_are_in_a_drawer(phone, name):
    page = PAGES[name]
    phone.open(address_of(page))
    assert phone.tab.evaluate(WIDTH) == [390, 390]
    assert all(box["width"] > 370 and box["height"] >= 250 for box in plots(phone))
    assert phone.tab.locator("[data-plot]:visible").evaluate_all(MAIN_IS_FIRST)
    if page.slug != "learn":
        first = phone.tab.locator("#settings").locator("select, input, button").first
        expect(first).not_to_be_in_viewport()
        phone.button("Settings").tap()
        expect(first).to_be_in_viewport(ratio=1)
        expect(phone.tab.locator("#plots > .main")).to_be_in_viewport(ratio=0.95)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_a_shadow_says_that_a_list_goes_on_and_is_gone_at_its_end(phone, theme):
    def lower_edge():
        """How much it differs from the page's colour, beside the words."""
        with Image.open(io.BytesIO(claims.screenshot())) as picture:
            grey, x = picture.convert("L"), picture.width - 3
            return abs(grey.getpixel((x, picture.height - 3)) - statistics.mode(grey.tobytes()))

    claims = phone.open(f"page=ordering&ordering.show=results&theme={theme}").tab.locator(".scroll:has(.verdict)")
    claims.evaluate("(box) => box.scrollIntoView({block: 'center'})")
    assert lower_edge() > 20
    claims.evaluate("(box) => box.scrollTo(0, box.scrollHeight)")
    assert lower_edge() == 0


def test_a_click_on_a_row_of_buttons_takes_its_help_off_the_plots(visitor):
    visitor.open("page=your-data").button("Fit").hover()
    help_text = visitor.tab.get_by_text("(view.show)")
    expect(help_text).to_be_visible()
    visitor.press("Fit")
    expect(help_text).to_be_hidden()


def test_in_the_back_row_a_student_plays_changes_a_setting_and_answers_a_lesson(phone):
    with phone.open("page=cycle").redrawing():
        phone.button("Play").tap()
    phone.button("Settings").tap()
    phone.type("Members", "0")
    expect(phone.notice).to_be_in_viewport()
    phone.type("Members", "12")
    phone.tab.wait_for_url("**members=12")
    phone.button("Cycle").tap()
    phone.follow("Learn").button("Halfway, and the members draw together").tap()
    expect(phone.tab.locator("#judgement")).to_have_text("You predicted it.")
    expect(phone.tab.locator("#judgement")).to_be_in_viewport()


def test_a_swipe_scrolls_and_only_a_finger_that_has_rested_drags(phone):
    before = phone.open("page=two-variable").tab.url
    x, y = phone.point("plane", 1.41, 1.41)
    phone.swipe((x, y), (x, y - 100))
    phone.tab.wait_for_function("scrollY > 40")
    phone.tab.wait_for_timeout(800)
    assert phone.tab.url == before
    phone.tab.evaluate("scrollTo(0, 0)")
    phone.swipe(phone.point("plane", 1.41, 1.41), phone.point("plane", -1, 2), rested_ms=500)
    expect(phone.control("Observation y₁")).to_have_value(re.compile(r"^-(1|0\.9\d?|1\.0\d)$"))


@pytest.mark.parametrize(("width", "height", "least"), [(768, 1024, 350), (1024, 768, 170)])
def test_on_a_tablet_every_page_can_be_reached_and_no_plot_is_squeezed(visitor, width, height, least):
    visitor.tab.set_viewport_size({"width": width, "height": height})
    for link in visitor.open("page=cycle").tab.locator("header a, header button:visible").all():
        expect(link).to_be_in_viewport(ratio=1)
    expect(visitor.tab.locator("#plots > .main")).to_be_in_viewport(ratio=1)
    assert min(box["width"] for box in plots(visitor)) > least
    assert visitor.tab.evaluate(WIDTH) == [width, width]


def test_a_presented_lesson_shows_its_question_and_record(visitor):
    visitor.tab.set_viewport_size({"width": 1280, "height": 720})
    visitor.open("page=learn&lesson=localization&step=1&present=1")
    for part in ("#lesson .option >> nth=0", "#lesson .option >> nth=-1", "#record", "#plots > .main"):
        expect(visitor.tab.locator(part)).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize(("button", "key"), [("Save data", "Enter"), ("Save report", "Space")])
def test_the_keyboard_saves(visitor, button, key):
    with visitor.open("page=your-data").tab.expect_download() as download:
        visitor.button(button).press(key)
    assert download.value.path().stat().st_size > 1000
