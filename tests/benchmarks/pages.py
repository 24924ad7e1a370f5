"""The app in Chromium: frame rates, and how soon a control shows its effect.

python tests/benchmarks/pages.py
"""

import statistics
import sys
import time
from itertools import product
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1]))
from driving import PLAYING_SLUGS, Visitor, launch_chromium, serving

MAPS = ("barotropic", "two-layer", "land")
CONTROLS = {
    "cycle": {"Localization scale σ": ("4", "5"), "Members": ("10", "8"), "Observed sites": ("0-29", "all")},
    "two-variable": {"Localization factor L": ("0.3", "0.5")},
    "impact": {"Lead": ("8", "6"), "Verification region": ("10-20", "all"), "Members": ("10", "8")},
    "envelopes": {"Lead": ("12", "8"), "Advection speed": ("0.2", "0.3"), "Groups": ("3", "4")},
    "targeting": {"Verification region": ("22-27", "20-25"), "Lead": ("12", "8"), "Members": ("50", "60")},
    "bayes": {"Observation": ("1", "0.5"), "Separation": ("4", "5"), "Members": ("60", "80")},
    "windows": {"Window": ("6", "4"), "Members": ("12", "10")},
    "compare": {"Seeds": ("4", "5")},
    "flow": {"Verification region": ("6-22/4-24", "all"), "Targeting time": ("36", "48")},
}
# From the control's event to the end of painting the answer, on the browser's own clock.
TIME_A_CHANGE = """(input, value) => new Promise((resolve) => {
    const started = performance.now()
    const watcher = new MutationObserver(() => { watcher.disconnect(); resolve(performance.now() - started) })
    watcher.observe(document.documentElement, {attributeFilter: ["data-frame"]})
    input.value = value
    input.dispatchEvent(new Event("change"))
})"""
TIME_CLICKS = """() => {
    let released
    window.clickTimes = []
    addEventListener("pointerup", () => { released = performance.now() }, true)
    new MutationObserver(() => clickTimes.push(performance.now() - released))
        .observe(document.documentElement, {attributeFilter: ["data-frame"]})
}"""
RUNS = "+document.querySelectorAll('#readout dd')[1].textContent.replace(',', '')"


def play(visitor, slug, speed, model="lorenz96"):
    cycled = "&filter.kind=ensrf" * ((slug, model) == ("targeting", "barotropic"))
    visitor.open(f"page={slug}&model.kind={model}&view.speed={speed}{cycled}").press("Play")
    visitor.tab.wait_for_timeout(1500)
    counter = {"envelopes": "Cycles trained", "windows": "Starts at cycle"}.get(slug, "Cycle")
    marks = []
    for wait in (0, 5000):
        visitor.tab.wait_for_timeout(wait)
        marks.append((time.perf_counter(), visitor.frame, visitor.number(counter)))
    seconds, frames, cycles = (after - before for before, after in zip(*marks, strict=True))
    rates = f"{frames / seconds:5.1f} frames/s, {cycles / seconds:7,.0f} cycles/s"
    print(f"{slug:10} {model:11} asked {speed:6,} cycles/s: {rates}")


def answer(visitor, slug):
    visitor.open(
        {"targeting": "page=targeting&model.kind=lorenz96", "flow": "page=targeting"}.get(slug, f"page={slug}")
    )
    for label, values in CONTROLS[slug].items():
        times = []
        for value in 5 * values:
            if slug != "compare":  # Its race goes on meanwhile.
                visitor.tab.locator("progress").wait_for(state="hidden")
            visitor.tab.wait_for_timeout(250)
            times.append(visitor.control(label).evaluate(TIME_A_CHANGE, value))
        print(f"{slug:13} {label:22} median {statistics.median(times):4.0f} ms, slowest {max(times):4.0f} ms")


def land(visitor):
    visitor.open("page=land&view.speed=20").press("Play")
    first, started = visitor.frame, time.perf_counter()
    visitor.tab.wait_for_timeout(8000)
    print(f"land          {(visitor.frame - first) / (time.perf_counter() - started):.1f} frames/s")


def globe(visitor):
    """Cycles a second at lead 1; and from a click on a stored envelope to its painted answer."""
    visitor.open("page=impact&model.kind=two-layer&view.speed=50").press("Play")
    first, started = visitor.number("Cycle"), time.perf_counter()
    visitor.tab.wait_for_timeout(10_000)
    rate = (visitor.number("Cycle") - first) / (time.perf_counter() - started)
    print(f"globe         impact at T21: {rate:.1f} cycles/s")
    visitor.open("page=envelopes&model.kind=two-layer").tab.evaluate(TIME_CLICKS)
    for east in range(-170, 180, 17):
        visitor.tab.wait_for_timeout(500)
        visitor.click("main", east, 50 if east % 2 else -40)
    times = visitor.tab.evaluate("clickTimes")
    print(
        f"globe         a click on an envelope: median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms"
    )


def coarse_map(browser, address):
    """From a change of settings until the map's first nine cells, spread over all of it, are on the screen."""
    tuner, player = Visitor(browser, address).open("page=tuning&tuning.seeds=10"), Visitor(browser, address)
    times = []
    for members in ("9", "10", "7", "11", "12"):
        tuner.tab.wait_for_function(f"{RUNS} > 40")
        started = time.perf_counter()
        tuner.control("Members").evaluate(TIME_A_CHANGE, members)
        tuner.tab.wait_for_function(f"{RUNS} >= 9 && {RUNS} < 40", polling=10)
        times.append(time.perf_counter() - started)
    print(f"tuning        first coarse map: median {statistics.median(times):.2f} s, slowest {max(times):.2f} s")
    print("while the map fills in another tab:")
    play(player, "cycle", 20)
    assert tuner.button("Cancel").is_visible(), "The map finished too soon for this measurement."


def main():
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        with serving() as (address, _):
            visitor = Visitor(browser, address)
            for slug in PLAYING_SLUGS:
                for speed in (20, 5000):
                    play(visitor, slug, speed)
            for model in ("advection", "two-scale", "kuramoto", "tracer", "lorenz05", "ikeda", *MAPS):
                play(visitor, "cycle", 20, model)
            for slug, model in (
                ("windows", "lorenz63"),
                ("windows", "lorenz96"),
                *product(["impact", "targeting"], MAPS),
            ):
                play(visitor, slug, 20, model)
            for slug in CONTROLS:
                answer(visitor, slug)
            globe(visitor)
            land(visitor)
            visitor.tab.close()
            coarse_map(browser, address)


if __name__ == "__main__":
    main()
