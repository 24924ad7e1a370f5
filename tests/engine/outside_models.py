"""A linear outside model whose every step can be repeated by hand, as a function and as a program."""

import sys

import numpy as np
import pandas as pd
import xarray as xr

SITES, START = 24, np.datetime64("2020-02-28T12", "s")
SETTINGS = {"grid.ring": True, "localization.scale": 3}

PROGRAM = """
import os, shutil, sys, time
import netCDF4, numpy as np

source, target, hours, member, moment = sys.argv[1:6]
with open("calls.txt", "a") as calls:
    print(member, moment, hours, *sys.argv[6:], file=calls)
trouble = "trouble-" + member + "-" + moment[:13]
if os.path.exists(trouble):
    what = open(trouble).read()
    print("step 1\\nthe CFL condition is broken \\x1b[31m", flush=True)
    if what == "once":
        os.remove(trouble)
    if what == "hang":
        open("hanging", "w").write(str(os.getpid()))
        time.sleep(60)
    if what == "half":
        open(target, "wb").write(open(source, "rb").read()[:500])
    if what != "nan":
        open(source, "wb").close()
        sys.exit(0 if what in ("silent", "half") else 3)
shutil.copyfile(source, target)
with netCDF4.Dataset(target, "r+") as file:
    file.set_auto_mask(False)
    added = np.nan if os.path.exists(trouble) else file["source"][...]
    file["u"][:] = 0.95 * np.roll(file["u"][:], 1, axis=-1) + added
"""


def step(state, hours):
    return state.assign(u=state["u"].copy(data=0.95 * np.roll(state["u"].values, 1, axis=-1) + state["source"].values))


def program(folder, *more):
    (folder / "model.py").write_text(PROGRAM)
    return [sys.executable, "model.py", "{in}", "{out}", "{hours}", "{member}", "{time}", *more]


def case(members=4, cycles=6, seed=0, sites=SITES, source=1.0):
    """The members' source is about 0, and the truth's is `source`."""
    generator = np.random.default_rng(seed)
    states = generator.standard_normal((members + 1, sites))
    ensemble = xr.Dataset(
        {"u": (("member", "site"), states[1:]), "source": ("member", generator.standard_normal(members))},
        {"site": np.arange(sites), "member": np.arange(members) + 1, "time": START},
    )
    truth, rows = states[0], []
    for number in range(cycles):
        seen = np.arange(0, sites, 2)
        value = truth[seen] + 0.5 * generator.standard_normal(len(seen))
        rows.append(
            pd.DataFrame({"time": START + np.timedelta64(6 * number, "h"), "site": seen, "value": value, "error": 0.5})
        )
        truth = 0.95 * np.roll(truth, 1) + source
    return ensemble, pd.concat(rows, ignore_index=True)
