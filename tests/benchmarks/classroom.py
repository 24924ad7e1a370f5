"""A class on one server: sixty arrive at once, forty play, ten start long jobs; then three hundred visits.

python tests/benchmarks/classroom.py [--seconds N] [--processes N] [--visits N] [--released]

All of it runs on loopback, and stops by itself. Run `assimilab compile` first.
With --released, the release then meets the same class.
"""

import argparse
import asyncio
import random
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import psutil
from release import RELEASE, unpacked

sys.path.insert(0, str(Path(__file__).parents[1]))
from crowd import Guest
from driving import program, serving

SCALE = ("Localization scale σ", ("4", "5"))
TWENTY = [
    *[("page=cycle", *SCALE)] * 12,
    *[("page=cycle&model.kind=lorenz63&view.speed=10", "Members", ("12", "10"))] * 2,
    *[("page=learn&lesson=localization&step=3", *SCALE)] * 3,
    *[("page=impact", "Advection speed", ("0.2", "0.3"))] * 2,
    ("page=cycle&view.speed=5000", "Inflation factor", ("1.06", "1.05")),
]
LARGEST = "tuning.cycles=20000&tuning.seeds=10&members=100&model.size=200&filter.kind=letkf"
LONG_JOBS = [
    f"page=tuning&{LARGEST}",
    *["page=tuning&tuning.seeds=10&tuning.cycles=5000"] * 3,
    "page=tuning&tuning.show=sizes",
    "page=targeting&view.show=sites",
    "page=targeting&view.show=cases&view.cases=100",
    "page=envelopes&model.kind=two-layer&envelope.show=live",
    "page=your-data&view.show=scales",
    "page=targeting&view.show=sites&seed=3",
]
PAGES = [
    "cycle",
    "two-variable",
    "ordering",
    "impact",
    "tuning",
    "targeting",
    "land",
    "your-data",
    "learn",
    "gain-form",
    "bayes",
    "windows",
    "overview",
]
SECONDS_BETWEEN_CONTROLS = 10


def servers():
    return [each for each in psutil.Process().children(recursive=True) if "--no-browser" in each.cmdline()]


def megabytes():
    return sum(each.memory_info().rss for each in servers()) / 1e6


def cpu_seconds():
    return np.array([sum(sum(each.cpu_times()[:2]) for each in group) for group in (servers(), [psutil.Process()])])


def longest_gap(guests, since, until):
    return max(np.diff([since, *(at for at in each.frames if since < at < until), until]).max() for each in guests)


async def arrive(address):
    """While one is playing already."""
    early = await Guest(address, "page=cycle").open()
    early.press("play")
    await asyncio.sleep(2)
    started = time.monotonic()
    guests = await asyncio.gather(*(Guest(address, query).open(scripts=True) for query, *_ in 3 * TWENTY))
    waits = sorted(each.frames[0] - started for each in guests)
    stall = longest_gap([early], started, time.monotonic())
    print(
        f"  60 arrive: the first picture after {waits[0]:.1f} s, the middle {waits[30]:.1f}, the last {waits[-1]:.1f};"
    )
    print(f"    the longest stall of one who is playing, {stall:.2f} s")
    await early.leave()
    return guests


async def play(what, players, seconds):
    """Each changes a control now and then."""
    generator, memory, started, used = random.Random(0), [], time.monotonic(), cpu_seconds()
    for each in players:
        each.answers.clear()
    while time.monotonic() - started < seconds:
        await asyncio.sleep(generator.expovariate(len(players) / SECONDS_BETWEEN_CONTROLS))
        guest = players[index := generator.randrange(len(players))]
        if guest.asked is None:
            _, label, values = TWENTY[index % len(TWENTY)]
            guest.turns = getattr(guest, "turns", -1) + 1
            guest.type(label, values[guest.turns % 2])
        if len(memory) < time.monotonic() - started:
            memory.append(megabytes())
    ended = time.monotonic()
    cores = (cpu_seconds() - used) / (ended - started)
    await asyncio.sleep(2)
    rates = [sum(started < at < ended for at in each.frames) / (ended - started) for each in players]
    waits = np.array([wait for each in players for wait in (*each.answers, *[np.inf] * (each.asked is not None))])
    middle, late = 1e3 * np.quantile(waits, [0.5, 0.95], method="higher")
    print(f"  {what}: from {min(rates):.1f} to {max(rates):.1f} frames a second;")
    print(f"    {np.mean(waits <= 0.5):.1%} of {len(waits)} controls within 0.5 s;")
    print(f"    the median answer after {middle:.0f} ms, and 95% within {late:.0f} ms;")
    print(f"    the longest stall {longest_gap(players, started, ended):.2f} s; at most {max(memory):,.0f} MB;")
    print(f"    cores used by the server {cores[0]:.2f}, by the guests {cores[1]:.2f}", flush=True)


async def lesson(address, seconds, with_jobs):
    guests = await arrive(address)
    for each in guests[:40]:
        each.press("play")
    await asyncio.sleep(3)
    await play("40 play", guests[:40], seconds)
    if with_jobs:
        others = [await Guest(address, query).connect() for query in LONG_JOBS]
        await play("40 play, while 10 start long jobs", guests[:40], seconds)
        for each in others:
            print(f"    {each.query[:50]:50} {each.notice[:100]!r}")
        guests += others
    await asyncio.gather(*(each.leave() for each in guests))
    await asyncio.sleep(2)
    idle = cpu_seconds()[0]
    await asyncio.sleep(2)
    print(f"  2 s after all have left: {(cpu_seconds()[0] - idle) / 2:.2f} cores")


async def visits(address, count):
    for visit in range(1, count + 1):
        await (await Guest(address, f"page={PAGES[visit % len(PAGES)]}").open()).leave()
        if visit % (count // 3) == 0:
            print(f"  after {visit} visits: {megabytes():,.0f} MB", flush=True)


async def compiled(address):
    for query in {query for query, *_ in TWENTY}:
        await (await Guest(address, query).open()).leave()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, choices=range(601), metavar="N")
    parser.add_argument("--processes", default="1")
    parser.add_argument("--visits", type=int, default=300, choices=range(3001), metavar="N")
    parser.add_argument("--no-jobs", action="store_true")
    parser.add_argument("--released", action="store_true")
    options = parser.parse_args()
    command = [program("assimilab"), "--no-browser", "--port", "0", "--processes", options.processes]
    for name in ("Today", *[RELEASE] * options.released):
        print(name)
        with unpacked() if name == RELEASE else nullcontext({}) as variables:
            variables |= {"ASSIMILAB_VISITORS": "150"}
            if name == RELEASE:
                with serving(command, variables) as (url, _):
                    asyncio.run(compiled(url))
            if options.seconds:
                with serving(command, variables) as (url, log):
                    asyncio.run(lesson(url, options.seconds, name != RELEASE and not options.no_jobs))
                    assert name == RELEASE or "Traceback" not in log(), log()
            if options.visits and name != RELEASE:
                with serving(command, variables) as (url, log):
                    asyncio.run(visits(url, options.visits))
                    assert "Traceback" not in log(), log()
