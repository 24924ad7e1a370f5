"""Times one of DAPPER's methods on a published set-up, in DAPPER's own environment. Prints a JSON line.

Its inflation multiplies the anomalies, so each factor here is the root of Assimilab's.
"""

import importlib
import json
import sys

import dapper.da_methods as da
import dapper.mods as modelling
import numpy as np
from dapper_peer import BURN_IN, at_its_quickest, timed


def tolerance(members):
    """Assimilab's default, as DAPPER states one. Without any, it would always do all ten iterations."""
    return 0.01**2 / (members * (members - 1))


A, B, C = "Lorenz96.sakov2008", "Lorenz96.raanes2016", "Lorenz96.bocquet2010"
G, H, IKEDA = "Lorenz63.sakov2012", "Lorenz63.anderson2010rhf", "Ikeda.some_settings_01"
RUNS = {
    "A climatology": (A, None, lambda: da.Climatology()),
    "A oi": (A, None, lambda: da.OptInterp()),
    "A kalman": (A, None, lambda: da.ExtKF(infl=10)),
    "G kalman": (G, None, lambda: da.ExtKF(infl=180)),
    "A rts": (A, None, lambda: da.ExtRTS(infl=10)),
    "A denkf": (A, None, lambda: da.EnKF("DEnKF", N=40, infl=1.01)),
    "A enkf-n": (A, None, lambda: da.EnKF_N(N=24, rot=True, xN=2.0)),
    "B enks": (B, None, lambda: da.EnKS("Sqrt", N=25, infl=1.08, Lag=12)),
    "B enrts": (B, None, lambda: da.EnRTS("Sqrt", N=25, infl=1.08, DeCorr=0.99)),
    "A2 ienks": (A, 4, lambda: da.iEnKS("Sqrt", N=20, Lag=4, xN=2, wtol=tolerance(20))),
    "A6 ienks": (A, 12, lambda: da.iEnKS("Sqrt", N=25, Lag=1, infl=1.2, rot=True, wtol=tolerance(25))),
    "A2 es-mda": (A, 4, lambda: da.iEnKS("Sqrt", N=20, Lag=2, nIter=4, MDA=True, infl=1.1)),
    "A2 4dvar": (A, 4, lambda: da.Var4D(B="eye", xB=0.02, Lag=4)),
    "D lnetf": ("Lorenz96.todter2015", None, lambda: da.LNETF(N=40, rot=True, infl=1.1, Rs=2.5, loc_rad=5)),
    "C particle": (C, None, lambda: da.PartFilt(N=800, NER=0.2, reg=0.8)),
    "I particle": (IKEDA, None, lambda: da.PartFilt(N=800, NER=0.2, reg=0.9)),
    "H rhf": (H, None, lambda: da.RHF(N=50, infl=0.95, rot=True)),
}


def run(name, cycles):
    at_its_quickest()
    file, steps, method = RUNS[name]
    problem = importlib.import_module(f"dapper.mods.{file}").HMM
    dt, steps = problem.tseq.dt, steps or problem.tseq.dko
    problem.tseq = modelling.Chronology(dt, dko=steps, Ko=cycles - 1, BurnIn=BURN_IN * dt * steps)
    with np.errstate(all="ignore"):
        return timed(method(), problem, cycles)


if __name__ == "__main__":
    print(json.dumps(run(sys.argv[1], int(sys.argv[2]))))
