"""Ten filters on the default Lorenz-96, tuned and ranked with the default effort. Nothing else should be running.

python tests/benchmarks/race.py [--workers N] [--out DIR] [KIND...]
"""

import argparse
import os
import time

os.environ.setdefault("OMP_NUM_THREADS", "1")  # As the command does; it must come before NumPy is loaded.

import assimilab as al
from assimilab.engine.batch.comparison_tables import to_markdown

FILTERS = ("ensrf", "letkf", "etkf", "enkf", "denkf", "getkf", "enkf-n", "rhf", "lnetf", "3dvar")


def main(kinds, workers, out):
    for kind in kinds:  # Kernels compile on their first use, which is not what is measured.
        al.run({"filter.kind": kind}, cycles=50, spinup=0)
    started, processor = time.perf_counter(), time.process_time()
    result = al.compare(kinds, workers=workers, out=out)
    seconds, busy = time.perf_counter() - started, time.process_time() - processor
    print(to_markdown(result))
    print(f"{len(kinds)} filters on {workers} cores: {seconds:.0f} s, with {busy / seconds:.2f} cores busy")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=FILTERS, metavar="KIND")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", metavar="DIR")
    main(**vars(parser.parse_args()))
