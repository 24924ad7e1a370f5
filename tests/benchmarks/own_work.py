"""A user's own ensemble on the sphere, against a NumPy loop; a long table, against pandas; and a user's own
model, against the built-in one.

python tests/benchmarks/own_work.py
"""

import os
import statistics
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "engine"))
import numba
import numpy as np
import pandas as pd
import xarray as xr
from file_twin import letkf_on_the_sphere, unit_vectors

from assimilab.engine import Experiment, OwnModel, Settings, analyse
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import Placed


def case(rows):
    generator = np.random.default_rng(0)
    places = {"lat": np.linspace(-90, 90, rows), "lon": np.arange(2 * rows - 2) * 180 / (rows - 1)}
    field = xr.DataArray(generator.normal(size=(10, rows, 2 * rows - 2)), places, ("member", "lat", "lon"), "t")
    north, east = np.degrees(np.arcsin(generator.uniform(-1, 1, 10_000))), generator.uniform(0, 359, 10_000)
    return field, pd.DataFrame({"lat": north, "lon": east, "value": generator.normal(size=10_000), "error": 1.0})


def timed(work, rounds=3):
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        found = work()
        times.append(time.perf_counter() - started)
    return statistics.median(times), found


def peak(work):
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**20


def sphere(scale):
    (field, table), larger, settings = case(181), case(572), {"localization.scale": scale}
    observed = field.interp(lat=xr.DataArray(table.lat.values), lon=xr.DataArray(table.lon.values)).values
    points = unit_vectors(*(each.values.ravel() for each in xr.broadcast(field.lat, field.lon)))
    known = observed, unit_vectors(table.lat, table.lon), table.value.values, np.ones(len(table))

    def ours():
        return analyse(field, table, settings).dataset

    def tenfold():
        return analyse(*larger, settings).dataset

    ours()
    both, cores = timed(ours)[0], os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    loop, expected = timed(lambda: letkf_on_the_sphere(field.values.reshape(10, -1), points, *known, scale), 1)
    (one, found), large = timed(ours), timed(tenfold, 1)[0]
    small_memory, large_memory = peak(ours), peak(tenfold)
    os.sched_setaffinity(0, cores)
    np.testing.assert_allclose(found.t.values.reshape(10, -1), expected, atol=1e-9)
    print(
        f"sigma {scale} km: NumPy {loop:.1f} s; one core {one:.2f} s, {loop / one:.1f} times; two {both:.2f} s, "
        f"{loop / both:.1f} times"
    )
    print(
        f"  ten times the points: {large / one:.1f} times the time, {large_memory / small_memory:.1f} times the "
        f"memory ({small_memory:.0f} to {large_memory:.0f} MiB)"
    )


def long_table(count=1_000_000):
    generator, start, field = np.random.default_rng(0), np.datetime64("2024-01-01", "ns"), case(91)[0]
    ensemble = Ensemble(field.assign_attrs(units="K").expand_dims(time=[start, start + np.timedelta64(20, "D")]))
    table = pd.DataFrame({"lat": generator.uniform(-90, 90, count), "lon": generator.uniform(0, 360, count)}).round(4)
    table["time"] = start + generator.integers(20 * 86_400, size=count) * np.timedelta64(1, "s")
    table = table.assign(value=(generator.normal(size=count) - 273.15).round(2), error=1, unit="degC")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        plain = timed(lambda: pd.read_csv(path, parse_dates=["time"]))[0]
        (placing, placed) = timed(lambda: Placed(path, ensemble), 1)
    assert placed.is_used.all()
    print(
        f"{count:,} rows: pandas reads them in {plain:.1f} s; "
        f"read, checked and placed in {placing:.1f} s, {placing / plain:.0f} times"
    )


def butterfly(state):
    x, y, z = state
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def models():
    settings = dict(Settings({"model.kind": "lorenz63"}))
    own = {"compiled": OwnModel(numba.njit(butterfly), [1, 1, 20]), "plain Python": OwnModel(butterfly, [1, 1, 20])}
    for name, model in {"built in": "lorenz63", **own}.items():
        experiment, cycles = Experiment(settings | {"model.kind": model}).step(), 300 if "plain" in name else 20_000
        print(
            f"Lorenz-63, {name}: {1e6 * timed(lambda e=experiment, n=cycles: e.advance(n))[0] / cycles:,.0f} µs a cycle"
        )


if __name__ == "__main__":
    for sigma in (250, 500):
        sphere(sigma)
    long_table()
    models()
