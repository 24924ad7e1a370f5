"""What the door for a user's own filter costs, and the built-in filters beside the released ones. One core.

python tests/benchmarks/own_filter.py [--released COMMIT]    (in a clone, which must have that commit)
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
sys.path.append(str(Path(__file__).parents[1] / "engine"))

import numba
import numpy as np
from own_filters import letkf
from release import RELEASE, unpacked

import assimilab as al

ROUNDS = 11
TIMER = """
import sys, time
from assimilab.engine import Experiment
experiments = {kind: Experiment({"filter.kind": kind}).advance(5000) for kind in ("ensrf", "letkf")}
for line in sys.stdin:
    kind, calls, cycles = line.split()
    started = time.process_time()
    for _ in range(int(calls)):
        experiments[kind].advance(int(cycles))
    print((time.process_time() - started) / int(calls) / int(cycles), flush=True)
"""


def unchanged(ensemble, observations):
    return ensemble


def uses_everything(ensemble, observations):
    observations.memory["last"] = (
        observations.distance,
        observations.taper,
        observations.taper_between,
        observations.rng,
    )
    observations.memory["last"] = observations.observe(ensemble)
    return ensemble


@numba.njit(error_model="numpy")
def compiled_ensrf(ensemble, observations):
    """In plain loops. Each observation reads the site where its taper peaks."""
    members, size = ensemble.shape
    mean = ensemble.sum(axis=0) / members
    anomalies, gain, observed = ensemble - mean, np.empty(size), np.empty(members)
    for turn in range(len(observations.value)):
        taper = observations.taper[turn]
        site, squares = taper.argmax(), 0.0
        gain[:] = 0
        for member in range(members):
            observed[member] = anomalies[member, site]
            squares += observed[member] ** 2
            for point in range(size):
                gain[point] += anomalies[member, point] * observed[member]
        error = (members - 1) * observations.variance[turn]
        innovation, share = observations.value[turn] - mean[site], 1 / (1 + np.sqrt(error / (squares + error)))
        for point in range(size):
            gain[point] *= taper[point] / (squares + error)
            mean[point] += gain[point] * innovation
        for member in range(members):
            for point in range(size):
                anomalies[member, point] -= share * observed[member] * gain[point]
    return mean + anomalies


def microseconds(experiment, cycles):
    started = time.process_time()
    experiment.advance(cycles)
    return 1e6 * (time.process_time() - started) / cycles


def spread(values, digits=1):
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(statistics.median(values), min(values), max(values), d=digits)


def the_door():
    """A function that does nothing leaves only the door, beside a free run, which has the same forecast and scores."""
    plain = {"inflation.kind": "none"}
    settings = {
        "free run": {"filter.kind": "none"},
        "door": plain | {"filter.kind": unchanged},
        "door, every table, rng and memory": plain | {"filter.kind": uses_everything},
        "ensrf": {},
        "compiled ensrf": {"filter.kind": compiled_ensrf},
        "letkf": {"filter.kind": "letkf"},
    }
    experiments = {name: al.Experiment(each).advance(3000) for name, each in settings.items()}
    rounds = [{name: microseconds(each, 10_000) for name, each in experiments.items()} for _ in range(ROUNDS)]
    for name in experiments:
        print(f"{name}: {spread([each[name] for each in rounds])} µs a cycle")
    for name in ("door", "door, every table, rng and memory"):
        print(f"{name} adds {spread([each[name] - each['free run'] for each in rounds])} µs")
    print(f"compiled ensrf over built-in: {spread([each['compiled ensrf'] / each['ensrf'] for each in rounds], 2)}")
    assert np.allclose(*(experiments[name].reset().advance(50).ensemble for name in ("compiled ensrf", "ensrf")))


def around_the_manuals_letkf():
    """With adaptive inflation. The cycle's time outside the function includes the forecast and the scores."""
    inside = []

    def timed(ensemble, observations):
        started = time.perf_counter()
        analysis = letkf(ensemble, observations)
        inside.append(time.perf_counter() - started)
        return analysis

    experiment, outside = al.Experiment({"filter.kind": timed}).advance(300), []
    for _ in range(ROUNDS):
        inside.clear()
        started = time.perf_counter()
        experiment.advance(200)
        outside.append(1e6 * (time.perf_counter() - started - sum(inside)) / 200)
    print(f"The manual's LETKF: {1e6 * statistics.mean(inside):,.0f} µs; all else in its cycle {spread(outside)} µs")


def beside_the_release(commit):
    """Two processes take turns, so that a busy spell of the machine slows both."""
    with unpacked(commit) as variables:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with (
            subprocess.Popen([sys.executable, "-c", TIMER], **pipes) as today,
            subprocess.Popen([sys.executable, "-c", TIMER], env=os.environ | variables, **pipes) as released,
        ):

            def seconds(process, *work):
                print(*work, file=process.stdin)
                return float(process.stdout.readline())

            for kind in ("ensrf", "letkf"):
                for words, *length in (("in one run", 1, 20_000), ("step by step", 500, 1)):
                    pairs = [[seconds(each, kind, *length) for each in (today, released)] for _ in range(ROUNDS)]
                    ours, theirs = (1e6 * statistics.median(column) for column in zip(*pairs, strict=True))
                    ratio = spread([now / then for now, then in pairs], 2)
                    print(f"{kind}, {words}: {ours:.1f} µs a cycle; {theirs:.1f} at {commit}; ratio {ratio}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", metavar="COMMIT", default=RELEASE)
    commit = parser.parse_args().released
    the_door()
    around_the_manuals_letkf()
    beside_the_release(commit)
