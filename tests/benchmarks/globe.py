"""The two-layer model beside its NumPy twin, and the memory of a training. Run nothing else.

python tests/benchmarks/globe.py
"""

import os
import resource
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from speed import ROUNDS, ratios

from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.batch.training import TrainingJob
from assimilab.engine.models.two_layer import TwoLayer, library

sys.path.insert(0, str(Path(__file__).parents[1] / "engine"))
from globe_twin import Globe


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def member_day():
    """The twin takes one member at a time or four, whichever is quicker."""
    model, twin, members = TwoLayer(31), Globe(31), library(31)[:2].reshape(16, -1).astype(float)
    waves, ours, theirs = np.array([twin.from_fields(each) for each in members[:4]]), [], []
    for _ in range(ROUNDS):  # They take turns.
        ours.append(seconds(model.forecast, members, 4) / 64)
        theirs.append(min(seconds(twin.runge_kutta, waves[:count], 24) / count for count in (1, 4)))
    print(
        f"a T31 member-day: {1e3 * np.median(ours):.2f} ms; twin {1e3 * np.median(theirs):.0f} ms;",
        ratios(np.divide(theirs, ours), 0),
    )


def training():
    """The paper's training, on two of its truths at once. It begins near the truth only to save time."""

    def report(cycles):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
        print(f"training, after {job.trained} cycles: at most {peak:.0f} MiB so far")

    job = TrainingJob({"model.kind": "two-layer", "initial_spread": 0.1, "training.truths": 2}, 150)
    with LocalExecutor(2) as executor:
        job.complete(executor, report)


if __name__ == "__main__":
    member_day()
    training()
