"""Times NEDAS's LETKF kernel on a problem that `large_files.py` saved, in its own environment. Prints a JSON line.

Only the kernel's calls are timed. Finding each point's observations, and their weights, is given to it for free.
"""

import json
import sys
import time

import numpy as np
from NEDAS.assim_tools.assimilators.ETKF.core import local_analysis_main
from NEDAS.assim_tools.localization.distance_based import gaspari_cohn_func


def analysed(problem, use_eigen):
    state, observed, rotation, seconds = (
        problem["state"].copy(),
        problem["observed"],
        np.eye(len(problem["state"])),
        0.0,
    )
    for point, weights in enumerate(problem["weights"]):
        near = np.flatnonzero(weights)
        flat, far = np.zeros(len(near)), np.ones(len(near))
        # Its factor multiplies R^(-1/2), so the root of ours gives the same analysis.
        known = observed[:, near], problem["value"][near], problem["error"][near], np.sqrt(weights[near])
        no_taper = np.zeros(1), flat, far, gaspari_cohn_func
        arguments = state[:, point, None], *known, *no_taper, *no_taper, np.ones((len(near), 1)), rotation, use_eigen
        started = time.process_time()
        local_analysis_main(*arguments)
        seconds += time.process_time() - started
    return state, seconds


if __name__ == "__main__":
    problem = dict(np.load(sys.argv[1]))
    times = {}
    for solver in ("eigen", "svd"):
        analysed(problem | {"weights": problem["weights"][:2]}, solver == "eigen")  # So that it is compiled.
        state, times[solver] = analysed(problem, solver == "eigen")
    print(json.dumps({"seconds": times, "difference": float(np.abs(state - problem["ours"]).max())}))
