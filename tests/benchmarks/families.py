"""Every family of method beside DAPPER, or where that fails or has none, beside its NumPy twin. Run nothing meanwhile.

python tests/benchmarks/families.py --dapper PYTHON [NAME ...]    (a Python 3.12 that has dapper==1.8.1)

Our time includes the truth, the observations, all scores and any backward pass. DAPPER's has no truth, and its least
statistics. A twin's is that of one forecast and one analysis.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from speed import peer, ratios

sys.path.insert(0, str(Path(__file__).parents[1] / "engine"))

import family_twins as twins
import numpy as np
from twins import lorenz96, ring_weights

from assimilab.engine import Experiment
from assimilab.engine.methods.sampling_error import correction_table
from assimilab.engine.studies.published.rows import ROWS, SET_UPS, method

ROUNDS, SECONDS = 5, 0.5


def row(name):
    return next(each for each in ROWS if each.name.startswith(name)).settings


def on(set_up, chosen):
    return {**SET_UPS[set_up].settings, **chosen}


BESIDE_DAPPER = {
    "A climatology": row("A: Climatology"),
    "A oi": row("A: Optimal"),
    "A kalman": row("A: EKF"),
    "G kalman": row("G: EKF"),
    "A rts": row("A: EKF") | {"filter.kind": "rts"},
    "A denkf": row("A: DEnKF"),
    "A enkf-n": row("A: EnKF-N"),
    "B enks": row("B: EnKS"),
    "B enrts": row("B: Ensemble RTS"),
    "A2 ienks": row("A2: IEnKS"),
    "A6 ienks": row("A6: IEnKF"),
    "A2 es-mda": on("A2", method("es-mda", 20, 1.1, window={"length": 2, "iterations": 4})),
    "C particle": row("C: Particles"),
    "I particle": row("I: Particles"),
    "H rhf": row("H: Rank histogram, m = 50, 0.95"),
    "A2 4dvar": row("A2: 4D-Var, L = 4"),
    "D lnetf": row("D: LNETF"),
}
BESIDE_TWINS = {
    "A2 4dvar": BESIDE_DAPPER["A2 4dvar"],
    "D lnetf": BESIDE_DAPPER["D lnetf"],
    "A local ienks": row("A: Local IEnKS"),
    "A 4d-letkf": row("A: 4D-LETKF"),
    "A 4denvar": row("A: 4DEnVar"),
    "A local-particle": row("A: Local particles"),
    "A sec": on("A", method("sec", 20, 1.02, scale=8)),
    "A qceff": on("A", method("qceff", 20, scale=6, inflation={"kind": "prior", "factor": 1.05})),
}


def twin_cycle(name, experiment):
    """A function that does one cycle's work on this experiment's members; and the cycles that it stands for."""
    chosen, network, members = experiment.settings, experiment.setup.network, experiment.ensemble
    steps, sites, generator = chosen.steps_per_cycle, network.sites, np.random.default_rng(0)
    forecast = partial(lorenz96, dt=chosen.model.step, steps=steps)
    taper = partial(ring_weights, "gaspari-cohn", chosen.localization.scale, size=chosen.model.size)
    weights, length = taper(sites), chosen.window.length
    truths = [forecast(experiment.truth, steps=steps * (ahead + 1)) for ahead in range(length)]
    readings = np.array(truths)[:, sites] + generator.standard_normal((length, len(sites)))
    known = (sites, readings[0], 1.0, weights)

    def window():
        path = [forecast(members)]
        for _ in range(length - 1):
            path.append(forecast(path[-1]))
        return path, twins.four_d_letkf(path, sites, readings, 1.0, weights)

    through_window = partial(forecast, steps=steps * length)
    work = {
        "4dvar": lambda: twins.four_d_var(experiment.truth + 0.1, 0.02, readings[-1], 1, steps * length, 0.05, 0.003),
        "lnetf": lambda: twins.lnetf(forecast(members), *known, 2.5, lambda z: -(2**0.5) * np.abs(z)),
        "ienks": lambda: twins.ienks(members, through_window, sites, readings[-1], 1.0, weights, 4, tolerance=0.01),
        "4d-letkf": window,
        "4denvar": lambda: twins.four_d_envar_mean(window()[0], sites, readings, 1, weights, 0.9, 0.05 * np.eye(40)),
        "local-particle": lambda: twins.local_particles(forecast(members), *known, 0.99, generator.random(len(sites))),
        "sec": lambda: twins.corrected_eakf(forecast(members), *known, correction_table(len(members))),
        "qceff": lambda: twins.qceff(forecast(members), *known, 1.05),
    }
    return work[name.split()[-1]], length if "4d-" in name or "4den" in name else 1


def seconds_of(work):
    """The mean of as many calls as fit into half a second."""
    started, calls = time.process_time(), 0
    while time.process_time() - started < SECONDS:
        work()
        calls += 1
    return (time.process_time() - started) / calls


def ours(experiment, cycles=500):
    return seconds_of(lambda: experiment.advance(cycles).scores(cycles)) / cycles


def report(name, pairs, rival, more=""):
    own, other = (1e6 * statistics.median(column) for column in zip(*pairs, strict=True))
    found = [b / a for a, b in pairs]
    print(f"{name}: {own:,.1f} µs a cycle; {rival} {other:,.0f} µs; ratio {ratios(found)}{more}", flush=True)
    return statistics.median(found)


def against_dapper(python, names):
    found = []
    for name in names:
        experiment, pairs, cycles = Experiment(BESIDE_DAPPER[name], history=2000).advance(500), [], 200
        experiment.scores()  # A backward pass compiles here.
        try:
            for _ in range(ROUNDS):
                theirs = peer(python, name, cycles, script="dapper_families.py")
                pairs.append((ours(experiment), theirs["seconds_per_cycle"]))
        except subprocess.CalledProcessError:
            print(f"{name}: DAPPER fails")
            continue
        errors = f"; RMSE {np.median(experiment.scores()['rmse']):.3f} and {theirs['rmse']:.3f}"
        found.append(report(name, pairs, f"DAPPER {theirs['version']}", errors))
    if found:
        print(f"Beside DAPPER: least {min(found):.1f}, geometric mean {statistics.geometric_mean(found):.1f}")


def against_twins(names):
    for name in names:
        experiment = Experiment(BESIDE_TWINS[name], history=2000).advance(500)
        work, cycles = twin_cycle(name, experiment)
        report(name, [(ours(experiment), seconds_of(work) / cycles) for _ in range(ROUNDS)], "NumPy twin")


def memory_of_smoothers():
    """What the arrays of a run take at their most, for two windows and two lengths of run."""
    import tracemalloc

    for kind in ("enks", "ienks", "4dvar", "enrts"):
        found = []
        for length, cycles in ((2, 500), (2, 4000), (16, 500))[: 2 if kind == "enrts" else 3]:
            chosen = {"filter.kind": kind, "members": 20, "model.size": 400, "localization.taper": "none"}
            chosen |= {"model.forcing": 2} | ({} if kind == "enrts" else {"window.length": length})
            Experiment(chosen).step()
            tracemalloc.start()
            Experiment(chosen, history=cycles).advance(cycles).scores()
            found.append(f"{cycles:,} cycles{f' with a window of {length}' * (kind != 'enrts')}")
            found[-1] += f" take {tracemalloc.get_traced_memory()[1] / 2**20:.1f} MiB"
            tracemalloc.stop()
        print(f"{kind}: {'; '.join(found)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dapper", metavar="PYTHON")
    parser.add_argument("names", nargs="*", metavar="NAME")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # Both sides take turns on one core, so that a busy spell slows both.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if options.dapper:
        against_dapper(options.dapper, [each for each in BESIDE_DAPPER if each in (options.names or BESIDE_DAPPER)])
    against_twins([each for each in BESIDE_TWINS if each in (options.names or BESIDE_TWINS)])
    if not options.names:
        memory_of_smoothers()
