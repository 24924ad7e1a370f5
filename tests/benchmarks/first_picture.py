"""From the command to the first picture in Chromium, with a cold cache and a warm one, beside the release.

python tests/benchmarks/first_picture.py [--rounds N]    (in a clone, which must have that commit)
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright
from release import RELEASE, unpacked

sys.path.insert(0, str(Path(__file__).parents[1]))
from driving import Visitor, launch_chromium, serving


def first_picture(browser, variables):
    visitor, started = Visitor(browser, ""), time.perf_counter()
    with serving(environment=variables) as (visitor.address, _):
        assert visitor.open().number("Cycle") == 500
        seconds = time.perf_counter() - started
    visitor.tab.close()
    time.sleep(1)  # Until any helper has noticed that its server is gone.
    return seconds


def cold_and_warm(browser, variables):
    with tempfile.TemporaryDirectory() as empty:
        return [
            first_picture(browser, variables | {"NUMBA_CACHE_DIR": empty, "ASSIMILAB_WARM_UP": "1"}) for _ in range(2)
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 21), metavar="N")
    rounds = parser.parse_args().rounds
    with sync_playwright() as playwright, unpacked() as released:
        browser = launch_chromium(playwright)
        found = [[cold_and_warm(browser, each) for each in ({}, released)] for _ in range(rounds)]
    for index, cache in enumerate(("cold", "warm")):
        pairs = [(today[index], then[index]) for today, then in found]
        today, then = (statistics.median(column) for column in zip(*pairs, strict=True))
        ratios = sorted(now / before for now, before in pairs)
        spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"{cache}: {today:.1f} s; {then:.1f} s at {RELEASE}; ratio {spread}")
