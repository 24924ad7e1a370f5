"""The GETKF and the land analysis beside their NumPy twins, and how the land grows with its cells. Run nothing else.

python tests/benchmarks/gain_and_land.py
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from speed import ROUNDS, ratios, seconds_per_cycle

from assimilab.engine import Experiment
from assimilab.engine.core.threads import side_by_side
from assimilab.engine.cycling.chunk import situation
from assimilab.engine.methods.letkf import letkf, letkf_on_all_cores

sys.path.insert(0, str(Path(__file__).parents[1] / "engine"))
import numpy as np
import twins

GROWTH = """
import resource, statistics, sys, time
from assimilab.engine import Experiment
from assimilab.engine.cycling import setup as module
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
module._WORTH_SHARING = 0  # So that a tiny run loads the same kernels, and takes next to no memory itself.
Experiment({"model.kind": "land", "land.side": 16, "members": 2}).advance(1)
before, started = peak(), time.perf_counter()
experiment = Experiment({"model.kind": "land", "land.side": int(sys.argv[1])}).advance(1)
times = [time.perf_counter()]
for _ in range(5):
    experiment.advance(3)
    times.append(time.perf_counter())
print(times[0] - started, statistics.median(b - a for a, b in zip(times, times[1:])) / 3, peak() - before)
"""


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def growth():
    small, large = (
        np.array(subprocess.check_output([sys.executable, "-c", GROWTH, side]).split(), dtype=float)
        for side in ("100", "320")
    )
    for name, one, other in zip(("seconds to set up", "seconds a day", "MiB"), small, large, strict=True):
        print(f"land, 100 and 320 cells a side: {name} {one:.3g} and {other:.3g}: {other / one:.1f} times")


def gain_form():
    """Whole cycles. The twin's has no inflation and no scores, and its truth is not timed."""
    experiment, modes = (
        Experiment({"filter.kind": "getkf"}).advance(200),
        twins.taper_modes(twins.ring_weights("gaussian", 5, range(40), 40), 0.99),
    )
    members, y, operator, r = experiment.ensemble, experiment.fork().collect(1).observation[0], np.eye(40), np.ones(40)
    forecast, pairs = twins.lorenz96(members), []
    for _ in range(ROUNDS):
        analysis = seconds(lambda: [twins.getkf(forecast, operator, y, r, modes) for _ in range(200)]) / 200
        model = seconds(lambda: [twins.lorenz96(members) for _ in range(200)]) / 200
        pairs.append((seconds_per_cycle(experiment, 2000), analysis + model, analysis))
    ours, theirs, analyses = np.transpose(pairs)
    print(f"getkf: {1e6 * np.median(ours):.0f} µs a cycle, twin {1e6 * np.median(theirs):.0f}: {ratios(theirs / ours)}")
    print(f"  against the twin's analysis alone: {ratios(analyses / ours)}")


def land(side):
    experiment = Experiment({"model.kind": "land", "land.side": side}).advance(9)
    cycle, setup = experiment.collect(1), experiment.setup
    now, present = situation(setup, cycle), np.isfinite(cycle.observation[0])
    members, network = setup.model.layers(cycle.background[0]).reshape(-1, 4, side, side), setup.network
    known = (
        network.observe(cycle.background[0]).T,
        network.positions.astype(int),
        cycle.observation[0],
        network.variance,
    )
    observed, *rest = (each[present] for each in known)
    arguments, rows = (members, observed.T, *rest, setup.model.dry.reshape(side, side), 9, 2, 30, 1.2), []

    def call(analyse):
        return seconds(
            analyse,
            now.mean.copy(),
            now.anomalies.copy(),
            now.observations,
            now.localization,
            now.parameters,
            now.memory,
        )

    def on_core(core):
        """A virtual machine's cores can differ by half in speed, and a free thread stays on either."""
        os.sched_setaffinity(0, {core})
        try:
            return call(letkf)
        finally:
            os.sched_setaffinity(0, cores)

    def apart():
        """What this machine's second core is worth just now: two whole analyses at once."""
        return max(side_by_side(call, [letkf, letkf])) / 2

    cores = sorted(os.sched_getaffinity(0))
    for _ in range(ROUNDS):
        calls = [(on_core(cores[0]), on_core(cores[-1]), call(letkf_on_all_cores), apart()) for _ in range(30)]
        rows.append((seconds(twins.patch_letkf, *arguments), *np.median(calls, axis=0)))
    twin, *each, both, ceiling = np.transpose(rows)
    one = 1 / np.mean(np.reciprocal(each), axis=0)  # At the two cores' mean speed.
    print(
        f"land, {side} a side: twin {1e3 * np.median(twin):.0f} ms, one core {1e3 * np.median(one):.1f} ms: "
        f"{ratios(twin / one)}"
    )
    print(f"  two cores: {ratios(one / both, 2)} times one; two separate analyses get {ratios(one / ceiling, 2)}")
    print(f"  against the quicker core alone: {ratios(np.min(each, axis=0) / both, 2)}")


if __name__ == "__main__":
    growth()  # First: a child inherits this process's peak.
    gain_form()
    land(100)
