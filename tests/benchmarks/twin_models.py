"""Two models beside DAPPER, and how every kind of twin experiment grows with its sites. Run nothing else meanwhile.

python tests/benchmarks/twin_models.py --dapper PYTHON    (a Python 3.12 that has dapper==1.8.1)
"""

import argparse
import json
import os
import statistics
import subprocess
import sys

from speed import ROUNDS, peer, ratios, seconds_per_cycle

from assimilab.engine import Experiment

LOCAL = {"filter.kind": "ensrf", "members": 12, "localization.taper": "gaspari-cohn"}
GROWING = {
    "advection": ({"model.kind": "advection"}, 2000),
    "two-scale": ({"model.kind": "two-scale", "inflation.factor": 1.3}, 32),
    "kuramoto": ({"model.kind": "kuramoto"}, 1024),
    "tracer": ({"model.kind": "tracer", "inflation.factor": 1.3}, 500),
    "lorenz05": ({"model.kind": "lorenz05"}, 960),
    "lorenz96, with a cube, correlated errors, noise and the forcing estimated": (
        {
            "observations": {"operator": "cube", "variance": 100, "correlation": 0.5},
            "initial_spread": 0.1,
            "model.noise": 0.01,
            "estimate.parameters": "forcing",
        },
        1000,
    ),
}
"""Settings, and the least of three sizes that are each eight times the one before."""
COSTS = {
    "the defaults": {},
    "a cube": {"observations.operator": "cube"},
    "a cube as a plain function": {"observations.operator": lambda x: x * x * x},
    "correlated errors": {"observations.correlation": 0.5},
    "the forcing estimated": {"estimate.parameters": "forcing"},
    "model noise": {"model.noise": 0.01},
}
PEAK_MEMORY = """
import json, resource, sys
from assimilab.engine import Experiment
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
settings, least, size = json.loads(sys.argv[1])
Experiment(settings | {"model.size": least // 2}).advance(2)
before = peak()
Experiment(settings | {"model.size": size}).advance(4)
print(peak() - before)
"""


def against_dapper(python):
    """DAPPER is given each model's defaults. The two take turns on one core, so that a busy spell slows both."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for kind, cycles in (("kuramoto", 8000), ("two-scale", 2000)):
        experiment, pairs = Experiment({"model.kind": kind}).advance(500), []
        for _ in range(ROUNDS):
            theirs = peer(python, kind, cycles // 8)
            pairs.append((seconds_per_cycle(experiment, cycles), theirs["seconds_per_cycle"]))
        ours, dappers = (1e6 * statistics.median(column) for column in zip(*pairs, strict=True))
        print(f"{kind}: {ours:.0f} µs a cycle, RMSE {experiment.scores()['rmse'].mean():.3f}; ", end="")
        print(f"DAPPER {theirs['version']}: {dappers:,.0f} µs, RMSE {theirs['rmse']:.3f}; ", end="")
        print(f"ratio {ratios([b / a for a, b in pairs])}")


def costs():
    experiments = {name: Experiment(chosen).advance(500) for name, chosen in COSTS.items()}
    rounds = [[seconds_per_cycle(each, 5000) for each in experiments.values()] for _ in range(ROUNDS)]
    for index, name in enumerate(experiments):
        cost = 1e6 * statistics.median(row[index] for row in rounds)
        print(f"{name}: {cost:.0f} µs a cycle, {ratios([row[index] / row[0] for row in rounds])} times the defaults")


def memory():
    for name, (chosen, least) in GROWING.items():
        given = (json.dumps([LOCAL | chosen, least, least * times]) for times in (8, 64))
        added = (float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, each])) for each in given)
        print(
            f"{name} at {8 * least:,} and {64 * least:,} sites: +{' and +'.join(f'{each:.0f}' for each in added)} MiB"
        )


def growth_with_sites():
    for name, (chosen, least) in GROWING.items():
        runs = {
            64 // times: Experiment(LOCAL | chosen | {"model.size": least * times}).advance(3) for times in (1, 8, 64)
        }
        rounds = [[seconds_per_cycle(each, cycles) for cycles, each in runs.items()] for _ in range(ROUNDS)]
        times = ", ".join(f"{1e3 * statistics.median(column):.3g}" for column in zip(*rounds, strict=True))
        steps = " and ".join(ratios([row[index + 1] / row[index] for row in rounds]) for index in (0, 1))
        print(f"{name} from {least:,} sites: {times} ms a cycle; eightfold costs {steps}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dapper", metavar="PYTHON")
    options = parser.parse_args()
    memory()  # First: a child inherits this process's peak.
    if options.dapper:
        against_dapper(options.dapper)
    costs()
    growth_with_sites()
