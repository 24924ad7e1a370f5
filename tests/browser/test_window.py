"""What all pages share, in a real browser."""

import html
import re
import struct

import psutil
import pytest
import xarray as xr
from all_pages import PAGES, USUAL
from driving import PLAYING_SLUGS, Visitor, address_of, serving
from playwright.sync_api import expect

CONTENTS = {
    "cycle": "run",
    "tuning": "sweep",
    "compare": "comparison",
    "your-data": None,
    "one-variable": "one variable",
    "sampling": "sampling error",
}


@pytest.mark.parametrize("name", USUAL)
def test_a_page_hands_over_its_equations_its_python_and_its_work(visitor, name):
    page = PAGES[name]
    visitor.open(address_of(page))
    expect(visitor.tab.locator("progress")).to_be_hidden()
    assert visitor.tab.evaluate("assimilabTuned") == [True] * 16
    check_equations_python_data_and_picture(visitor, page)


def check_equations_python_data_and_picture(visitor, page):
    slug, tab = page.slug, visitor.tab
    assert tab.locator("script[src*=mathjax]").count() == bool(tab.locator("#lesson .math").count())
    visitor.button("Equations").click()
    expect(tab.locator("dialog mjx-container svg").first).to_be_visible()
    assert tab.locator("dialog [data-mjx-error]").count() == 0
    assert tab.get_by_text("$$").count() == 0
    typeset = tab.evaluate("Bokeh.documents[0].get_model_by_name('prose').text")
    for maths in re.findall(r"\$\$.+?\$\$", page.equations()):
        assert maths in html.unescape(html.unescape(typeset))
    tab.keyboard.press("Escape")
    visitor.button("Python").click()
    expect(tab.locator("dialog pre")).to_contain_text("from assimilab.engine import")
    visitor.button("Close").click()
    with tab.expect_download() as data:
        tab.get_by_text("Save data").click()
    with xr.open_dataset(data.value.path(), engine="netcdf4") as saved:
        assert saved.attrs.get("content") == CONTENTS.get(page.name() if slug == "learn" else slug, slug)
        assert saved.data_vars
    with tab.expect_download() as picture:
        visitor.button("Save picture").click()
    width, height = struct.unpack(">II", picture.value.path().read_bytes()[16:24])
    assert (width > 550, height > 350) == (True, True)


@pytest.mark.parametrize(
    "slug", [PLAYING_SLUGS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in PLAYING_SLUGS[1:])]
)
def test_play_pause_step_and_reset(visitor, slug):
    counter = "Cycles trained" if slug == "envelopes" else "Cycle"
    first = visitor.open(f"page={slug}&model.kind=lorenz96&view.speed=100").number(counter)
    visitor.press("Play")
    visitor.tab.wait_for_function(f"document.documentElement.dataset.frame > {visitor.frame + 5}")
    visitor.press("Pause")
    expect(visitor.button("Play")).to_be_visible()
    visitor.tab.wait_for_timeout(700)
    paused = visitor.number(counter)
    visitor.tab.wait_for_timeout(500)
    assert visitor.number(counter) == paused > first
    visitor.button("Step").click()
    expect(visitor.readout(counter)).to_have_text(f"{paused + 1:,.0f}")
    visitor.button("Reset").click()
    expect(visitor.readout(counter)).not_to_have_text(f"{paused + 1:,.0f}")
    assert visitor.number(counter) < first


def test_a_bad_value_is_named_and_the_last_good_one_comes_back(visitor):
    rmse = visitor.open().number("Mean RMSE")
    for typed in ("0", "<img src=x onerror=alert(1)>"):
        visitor.type("Members", typed)
        expect(visitor.notice).to_contain_text(f"“Members” must be a whole number from 2 to 100000, not '{typed}'.")
        expect(visitor.control("Members")).to_have_value("8")
    assert visitor.number("Mean RMSE") == rmse
    visitor.type("Members", "12")
    expect(visitor.notice).not_to_contain_text("must be")


def test_the_address_follows_the_controls_and_restores_them(visitor):
    visitor.open("page=cycle&membrs=3&seed=2&Ж=1")
    expect(visitor.notice).to_contain_text("Did you mean members? 'Ж' is not a setting")
    visitor.choose("Inflation", "Relax to prior spread")
    expect(visitor.control("Inflation factor")).to_be_disabled()
    visitor.button("More settings").click()
    visitor.tab.wait_for_function("document.querySelector('aside').scrollTop > 100")
    visitor.type("Relaxation", "0.3")
    expect(visitor.tab).to_have_url(re.compile(r"\?page=cycle&seed=2&inflation.kind=rtps&inflation.relaxation=0.3$"))
    visitor.tab.get_by_role("link", name="Two variables").click()
    expect(visitor.readout("Order effect")).to_be_visible()
    visitor.tab.get_by_role("link", name="Cycle").click()
    expect(visitor.control("Inflation").locator("option:checked")).to_have_text("Relax to prior spread")


def test_a_slider_works_from_the_keyboard(visitor):
    slider = visitor.open("page=two-variable").tab.get_by_role("slider", name="Localization factor L")
    slider.press("ArrowRight")
    expect(visitor.control("Localization factor L")).to_have_value("0.51")
    expect(slider).to_have_attribute("aria-valuetext", "0.51")
    visitor.type("Localization factor L", "0.2")
    expect(slider).to_have_attribute("aria-valuetext", "0.2")


def test_an_unknown_page_shows_the_first_and_says_so(visitor):
    visitor.open("page=nowhere")
    expect(visitor.notice).to_contain_text("page must be cycle, overview")
    assert visitor.number("Cycle") > 0


def test_the_theme_reaches_the_plots_and_the_other_pages(visitor):
    visitor.open().tab.get_by_role("button", name="Toggle theme").click()
    visitor.tab.wait_for_function("Bokeh.documents[0].get_model_by_name('plot-field').border_fill_color != '#ffffff'")
    dark = visitor.on_plot("field", "view.model.border_fill_color")
    visitor.press("Ring")
    assert visitor.on_plot("state", "view.model.border_fill_color") == dark
    visitor.tab.get_by_role("link", name="Impact").click()
    expect(visitor.readout("Skill")).to_be_visible()
    assert visitor.on_plot("now", "view.model.border_fill_color") == dark


@pytest.mark.slow
def test_long_work_can_be_cancelled(visitor):
    visitor.open("page=envelopes&model.size=200&envelope.longest_lead=2&view.speed=1")
    expect(visitor.button("Cancel")).to_be_hidden(timeout=120_000)  # That of the opening's own training.
    visitor.control("Members").fill("100")
    visitor.control("Members").press("Enter")
    visitor.button("Cancel").click()
    expect(visitor.notice).to_contain_text("Cancelled.")
    expect(visitor.control("Members")).to_have_value("8")


@pytest.mark.slow
def test_the_very_first_start_says_that_it_compiles_and_compiles_one_filter(browser, tmp_path):
    with serving(environment={"NUMBA_CACHE_DIR": str(tmp_path)}) as (address, log):
        visitor = Visitor(browser, address)
        visitor.tab.goto(address)
        expect(visitor.notice).to_contain_text("Compiling")
        assert visitor.wait_for_picture().number("Mean RMSE") < 0.3
        assert "Compiling" in log()
    expect(visitor.notice).to_contain_text("connection to the server is lost")
    visitor.tab.close()
    compiled = {path.name.split("-")[0] for path in tmp_path.rglob("*.nbi")}
    assert compiled & {"ensrf.ensrf", "letkf.letkf", "etkf.etkf", "perturbed.enkf"} == {"ensrf.ensrf"}


@pytest.mark.slow
def test_after_the_first_picture_a_meek_process_compiles_the_rest_and_ends_with_the_server(browser, tmp_path):
    with serving(environment={"NUMBA_CACHE_DIR": str(tmp_path), "ASSIMILAB_WARM_UP": "1"}) as (address, _):
        visitor = Visitor(browser, address).open()
        for _ in range(240):
            if list(tmp_path.rglob("letkf.letkf*.nbi")):
                break
            visitor.tab.wait_for_timeout(500)
        visitor.tab.close()
        family = [each for each in psutil.Process().children(recursive=True) if each.status() != psutil.STATUS_ZOMBIE]
        (helper,) = [each for each in family if "assimilab.dashboard.warming" in each.cmdline()]
        assert (helper.nice(), len(list(tmp_path.rglob("letkf.letkf*.nbi")))) == (19, 1)
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs([helper], timeout=10)[1])
