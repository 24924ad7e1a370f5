"""The barotropic ensemble beside its NumPy twin, and the time and memory that a case takes. Run nothing else.

python tests/benchmarks/targeting.py
"""

import resource
import statistics
import sys
import time
from functools import partial
from pathlib import Path

from speed import ROUNDS, ratios

from assimilab.engine import TargetingCase
from assimilab.engine.labs.flow_targeting import forecast

sys.path.insert(0, str(Path(__file__).parents[1] / "engine"))
import twins


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def memory():
    """Of the whole process, after more cases than the cache holds."""
    for seed in range(1, 3 * forecast.CACHED_CASES + 1):
        case = TargetingCase({"seed": seed})
        case.situation.search()
        case.to_dataset()
        if seed % forecast.CACHED_CASES == 0:
            print(f"peak after {seed} cases: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} MB")


def forecasts(case):
    start = case.situation.nature.members(0).astype(float)
    works = (
        lambda: twins.barotropic(start.reshape(-1, *forecast.PLANE.shape), forecast.HOURS),
        lambda: forecast.run_members(start, all_cores=False),
        lambda: forecast.run_members(start, all_cores=True),
    )
    rounds = [[seconds(work) for work in works] for _ in range(ROUNDS)]
    twin, one, every = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"{len(start)} members for {forecast.HOURS} h: twin {twin:.2f} s, one core {one:.2f} s, all {every:.2f} s")
    print(f"one core: {ratios([a / b for a, b, _ in rounds])} times the twin, 5 asked")
    print(f"all cores: {ratios([b / c for _, b, c in rounds], 2)} times one")


def questions(case):
    """A new map includes the check of the settings, and the perturbations at both times."""

    def new_map(changes):
        return case.change(changes).survey.map()

    maps = [
        seconds(partial(new_map, {"targeting.time": hour, "targeting.region": region}))
        for hour in range(24, 72, 6)
        for region in ("6-22/4-24", "all")
    ]
    print(f"a new map: {ratios([1e3 * each for each in maps])} ms, 20 allowed")
    print(f"the best pair: {ratios([seconds(case.survey.best_pair) for _ in range(ROUNDS)], 2)} s, 0.5 allowed")


if __name__ == "__main__":
    TargetingCase().situation.search()
    memory()  # Before the twin, which takes more.
    forecasts(TargetingCase())
    questions(TargetingCase())
