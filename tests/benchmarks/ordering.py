"""The cost of each ordering rule beside `random`, and memory against cycles. One core; run nothing else.

python tests/benchmarks/ordering.py
"""

import subprocess
import sys

from speed import ROUNDS, ratios, seconds_per_cycle

from assimilab.engine import Experiment
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS, BY_FORECAST, BY_IMPACT, ORDERS

ALLOWED = {"w08": 3} | dict.fromkeys(BY_IMPACT, 15) | dict.fromkeys(BY_FORECAST, 70) | dict.fromkeys(BY_ANALYSIS, 500)
PEAK_MEMORY = """
import resource, sys
from assimilab.engine import Experiment
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
experiment = Experiment({"filter.order": sys.argv[1]}).advance(2)
before = peak()
for cycles in map(int, sys.argv[2:]):
    experiment.advance(cycles - experiment.cycle)
    print(f"+{peak() - before:.1f} MiB at {cycles:,} cycles", end="; ")
"""


def memory():
    for name, cycles in (("w08", 30_000), ("efso-wtob", 10_000), ("best-fo", 5000), ("best-t", 500)):
        command = [sys.executable, "-c", PEAK_MEMORY, name, str(cycles), str(10 * cycles)]
        print(f"{name}: {subprocess.check_output(command, text=True)}")


def costs():
    """Each rule takes turns with `random`, so that a busy spell of the machine slows both."""
    random = Experiment().advance(2000)
    for name in list(ORDERS)[1:]:
        allowed = ALLOWED.get(name, 1.5)
        own, cycles = Experiment({"filter.order": name}).advance(200), max(100, int(30_000 / allowed))
        pairs = [(seconds_per_cycle(own, cycles), seconds_per_cycle(random, 20_000)) for _ in range(ROUNDS)]
        fastest = 1e6 * min(pair[0] for pair in pairs)
        print(f"{name}: {ratios([a / b for a, b in pairs], 2)} times random, {allowed} allowed; {fastest:,.0f} µs")


if __name__ == "__main__":
    memory()  # First: a child inherits this process's peak.
    costs()
