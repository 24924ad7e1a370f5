"""A 12 by 12 sweep beside DAPPER and on two cores, and its memory. Nothing else should be running.

python tests/benchmarks/sweeps.py --dapper PYTHON    (a Python 3.12 that has dapper==1.8.1)
"""

import argparse
import statistics
import subprocess
import sys
import time

from speed import peer, ratios

from assimilab.engine import sweep

MAP = {"inflation.factor": "1:1.22:0.02", "localization.scale": "1:12:1"}
CELLS, CYCLES, ROUNDS, PEERS_CELLS = 144, 2000, 5, 2
PEAK_MEMORY = """
import resource, sys
from assimilab.engine import sweep
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
scales, cycles = map(int, sys.argv[1:])
sweep({"members": [8]}, cycles=2, spinup=0)
before = peak()
up = [1 + 11 * k / scales for k in range(scales)]
sweep({"inflation.factor": "1:1.22:0.02", "localization.scale": up}, cycles=cycles)
print(peak() - before)
"""


def seconds_for_the_map(workers):
    started = time.perf_counter()
    sweep(MAP, {"inflation.kind": "prior"}, cycles=CYCLES, spinup=0, workers=workers)
    return time.perf_counter() - started


def main(dapper):
    for scales, cycles in ((12, CYCLES), (120, CYCLES), (12, 5 * CYCLES), (12, 25 * CYCLES)):
        added = float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, str(scales), str(cycles)]))
        print(f"{12 * scales:,} cells of {cycles:,} cycles: +{added:.1f} MiB")
    seconds_for_the_map(2)
    rounds = []
    for _ in range(ROUNDS):
        theirs = peer(dapper, "launch", CYCLES, PEERS_CELLS)["seconds_per_cell"] * CELLS if dapper else float("nan")
        rounds.append((seconds_for_the_map(1), seconds_for_the_map(2), theirs))
    one, two, theirs = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"the map: {one:.2f} s on one core, {two:.2f} s on two; ratio {ratios([a / b for a, b, _ in rounds], 2)}")
    print(f"DAPPER, from {PEERS_CELLS} cells a round: {theirs:,.0f} s; ratio {ratios([c / a for a, _, c in rounds])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dapper", metavar="PYTHON")
    main(parser.parse_args().dapper)
