"""The engine beside DAPPER, and its growth with sites and cycles. One core; nothing else should be running.

python tests/benchmarks/speed.py --dapper PYTHON    (a Python 3.12 that has dapper==1.8.1)
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
os.environ.update(ONE_THREAD, MPLBACKEND="Agg")

from assimilab.engine import Experiment  # noqa: E402

ROUNDS = 7
FILTERS = ("ensrf", "letkf")
SIZES = (400, 4_000, 40_000)
PEAK_MEMORY = """
import resource, sys
from assimilab.engine import Experiment
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
kind, size, cycles, history = sys.argv[1], *map(int, sys.argv[2:])
Experiment({"filter.kind": kind}).advance(2)
before = peak()
Experiment({"filter.kind": kind, "model.size": size}, history=history).advance(cycles)
print(peak() - before)
"""


def seconds_per_cycle(experiment, cycles):
    started = time.process_time()
    experiment.advance(cycles)
    return (time.process_time() - started) / cycles


def peer(python, *arguments, script="dapper_peer.py"):
    command = [python, Path(__file__).with_name(script), *map(str, arguments)]
    return json.loads(subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines()[-1])


def ratios(values, digits=1):
    middle, low, high = (f"{each(values):.{digits}f}" for each in (statistics.median, min, max))
    return f"{middle} (from {low} to {high})"


def against_dapper(python):
    """The two take turns, so that a busy spell of the machine slows both."""
    for kind in FILTERS:
        experiment, pairs = Experiment({"filter.kind": kind}).advance(5000), []
        for _ in range(ROUNDS):
            theirs = peer(python, kind, 1000)
            pairs.append((seconds_per_cycle(experiment, 60_000), theirs["seconds_per_cycle"]))
        ours, dappers = (1e6 * statistics.median(column) for column in zip(*pairs, strict=True))
        print(f"{kind}: {ours:.1f} µs a cycle, RMSE {experiment.scores()['rmse'].mean():.3f}; ", end="")
        print(f"DAPPER {theirs['version']}: {dappers:,.0f} µs, RMSE {theirs['rmse']:.3f}; ", end="")
        print(f"ratio {ratios([b / a for a, b in pairs])}")


def growth_with_sites():
    for kind in FILTERS:
        experiments = [Experiment({"filter.kind": kind, "model.size": size}).advance(100) for size in SIZES]
        rounds = [
            [seconds_per_cycle(each, 1_600_000 // size) for each, size in zip(experiments, SIZES, strict=True)]
            for _ in range(ROUNDS)
        ]
        times = ", ".join(f"{1e3 * statistics.median(column):.2f}" for column in zip(*rounds, strict=True))
        steps = " and ".join(ratios([row[index + 1] / row[index] for row in rounds]) for index in (0, 1))
        print(f"{kind} at {SIZES} sites: {times} ms a cycle; tenfold costs {steps}")


def memory():
    def added(*arguments):
        command = [sys.executable, "-c", PEAK_MEMORY, *map(str, arguments)]
        return f"{float(subprocess.check_output(command)):.0f}"

    for kind in FILTERS:
        sizes = (4_000, 40_000, 400_000)
        print(f"{kind} at {sizes} sites: +{', '.join(added(kind, size, 40, 100) for size in sizes)} MiB")
    lengths = (10_000, 100_000, 1_000_000)
    print(f"{lengths} cycles, 1,000 kept: +{', '.join(added('ensrf', 40, each, 1000) for each in lengths)} MiB")
    print(f"{lengths} cycles, all kept: +{', '.join(added('ensrf', 40, each, each) for each in lengths)} MiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dapper", metavar="PYTHON")
    options = parser.parse_args()
    memory()  # First: a child inherits this process's peak.
    if options.dapper:
        against_dapper(options.dapper)
    growth_with_sites()
