"""`analyse` beside NEDAS's LETKF on one core; and its time and memory on files of two sizes, in tiles.

python tests/benchmarks/large_files.py [--nedas PYTHON] [--megabytes 200]

PYTHON is that of an environment with `pip install NEDAS==1.3.2 numba`. The larger file takes 6 GB of disk in all.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from assimilab.engine import analyse
from assimilab.engine.methods.localization import Taper

MEMBERS, LEVELS, SIGMA = 40, 10, 3.0
COMMANDS = Path(sys.executable).parent


def stations(generator, shape, count):
    y, x = np.divmod(generator.choice(np.prod(shape), count, replace=False), shape[1])
    return pd.DataFrame({"y": y, "x": x, "level": 0, "value": generator.standard_normal(count), "error": 1.0})


def beside_nedas(python, folder, share, side=96):
    """Ours is the whole call, from a dataset and a table: reading them, the neighbours, the kernel and the fit."""
    generator, settings = np.random.default_rng(0), {"localization.taper": "gaspari-cohn", "localization.scale": SIGMA}
    members = gaussian_filter(generator.standard_normal((MEMBERS, side, side)), (0, 2, 2))
    members /= members.std()
    ensemble = xr.DataArray(members, {"y": np.arange(side), "x": np.arange(side)}, ("member", "y", "x"))
    table, ours = stations(generator, (side, side), int(share * side**2)).drop(columns="level"), []
    for _ in range(6):
        started = time.process_time()
        found = analyse(ensemble, table, settings, workers=1).dataset["value"].values
        ours.append(time.process_time() - started)
    weights = Taper("gaspari-cohn", SIGMA)(cdist(np.argwhere(members[0] < np.inf), table[["y", "x"]]))
    arrays = {"state": members.reshape(MEMBERS, -1), "ours": found.reshape(MEMBERS, -1), "weights": weights}
    np.savez(folder / "problem.npz", **arrays, observed=members[:, table.y, table.x], **table[["value", "error"]])
    peer = subprocess.check_output(
        [python, Path(__file__).with_name("nedas_peer.py"), folder / "problem.npz"], text=True
    )
    told = json.loads(peer.splitlines()[-1])
    theirs, own = min(told["seconds"].values()), np.median(ours[1:])
    print(
        f"{np.count_nonzero(weights) / side**2:4.0f} observations a point: NEDAS {1e6 * theirs / side**2:.0f} µs, "
        f"ours {1e6 * own / side**2:.1f}; {theirs / own:.1f} times. The analyses differ by {told['difference']:.0e}."
    )


def write_case(folder, megabytes):
    """A file a member, in single precision. One point in 25 is observed."""
    generator, rows = np.random.default_rng(0), round(megabytes * 1e6 / (4 * MEMBERS * LEVELS * 500))
    coordinates = {"level": np.arange(LEVELS), "y": np.arange(rows), "x": np.arange(500)}
    for member in range(MEMBERS):
        values = generator.standard_normal((LEVELS, rows, 500), np.float32)
        xr.Dataset({"t": (tuple(coordinates), values)}, coordinates).to_netcdf(folder / f"member{member}.nc")
    stations(generator, (rows, 500), rows * 20).to_csv(folder / "table.csv", index=False)


def measured(folder, flags, others=()):
    """Seconds, and the peak memory of the command and of any workers, summed."""
    (folder / "out.nc").unlink(missing_ok=True)
    words = ["analyse", "member*.nc", "table.csv", "--set", f"localization.scale={SIGMA}", "--out", "out.nc", *flags]
    started, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command, peak = psutil.Popen([COMMANDS / "assimilab", *words], cwd=folder, **quiet), 0
    while command.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (command, *others)))
        time.sleep(0.02)
    assert command.returncode == 0
    return time.perf_counter() - started, peak


@contextmanager
def loopback_cluster(workers):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    parts = [["scheduler", "--port", str(port)], *workers * [["worker", address, "--nthreads", "1", "--no-nanny"]]]
    with ExitStack() as stack:
        started = [psutil.Popen([COMMANDS / "dask", *each, *local], stderr=subprocess.DEVNULL) for each in parts]
        for each in started:
            stack.callback(each.kill)
        time.sleep(8)
        yield address, started


def in_tiles(folder, megabytes):
    write_case(folder, megabytes)
    ways = {"one piece, 1 worker": ["--workers", "1", "--memory", "100GB"]} if megabytes < 1000 else {}
    ways |= {f"tiles, {n} worker{'s' * (n > 1)}": ["--memory", "500MB", "--workers", str(n)] for n in (1, 2)}
    sums = set()

    def report(name, seconds, peak):
        with xr.open_dataset(folder / "out.nc") as found:
            sums.add(tuple(hash(found["t"][member].values.tobytes()) for member in (0, MEMBERS - 1)))
        print(f"{megabytes:5,} MB, {name:22}{seconds:6.1f} s {peak / 1e6:6,.0f} MB", flush=True)

    for name, flags in ways.items():
        report(name, *measured(folder, flags))
    with loopback_cluster(2) as (address, processes):
        report("tiles, 2 Dask workers", *measured(folder, ["--memory", "500MB", "--scheduler", address], processes))
    assert len(sums) == 1, "They did not all give the same numbers."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nedas")
    parser.add_argument("--megabytes", type=int, default=200, help="The smaller size; 0 for none.")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for share in (0.04, 0.15, 0.5, 1) if asked.nedas else ():
            beside_nedas(asked.nedas, Path(scratch), share)
        for megabytes in filter(None, (asked.megabytes, 10 * asked.megabytes)):
            in_tiles(Path(scratch), megabytes)
