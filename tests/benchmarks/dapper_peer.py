"""Times DAPPER on Assimilab's default problem or a published one, in its own environment. Prints a JSON line."""

import importlib
import json
import sys
import time

import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import numpy as np
from dapper.mods.Lorenz96 import step, x0
from dapper.tools.localization import nd_Id_localization

SITES, MEMBERS, SIGMA, BURN_IN = 40, 8, 5, 100


def at_its_quickest():
    dapper.rc.comps.error_only = True  # Its least statistics.
    dapper.rc.comps.max_spectral = 0
    dapper.tools.progressbar.disable_progbar = True
    dapper.set_seed(1)


def default_problem(cycles):
    at_its_quickest()
    sites = np.arange(SITES)
    observing = modelling.partial_Id_Obs(SITES, sites)
    observing |= {"noise": 1, "localizer": nd_Id_localization((SITES,), (1,), sites)}
    return modelling.HiddenMarkovModel(
        modelling.Operator(M=SITES, model=step, noise=0),
        modelling.Operator(**observing),
        modelling.Chronology(0.01, dko=5, Ko=cycles - 1, BurnIn=BURN_IN * 0.05),
        modelling.GaussRV(mu=x0(SITES), C=0.001),
    )


def one_run(kind, cycles):
    problem = default_problem(cycles)
    # Its factor multiplies the posterior anomalies, so this is our 1.05. It has no adaptive inflation here.
    method = {"ensrf": methods.SL_EAKF, "letkf": methods.LETKF}[kind]
    experiment = method(N=MEMBERS, infl=1.025, loc_rad=SIGMA, taper="Gauss")
    return timed(experiment, problem, cycles)


def published(name, cycles):
    """Its own file of the set-up, cut to this length. Its factors are the roots of ours."""
    at_its_quickest()
    if name == "kuramoto":
        problem = importlib.import_module("dapper.mods.KS.bocquet2019").HMM
        experiment = methods.EnKF("Sqrt", N=20, infl=1.05, rot=True)
    else:
        problem = importlib.import_module("dapper.mods.LorenzUV.wilks05").HMM_full
        experiment = methods.EnKF("Sqrt", N=20, infl=1.1**0.5)
        problem.X0 = modelling.GaussRV(
            mu=modelling.with_recursion(problem.Dyn.model)(problem.X0.sample(1)[0], 2000, 0, 0.005)[-1], C=0.001
        )
    steps = problem.tseq
    problem.tseq = modelling.Chronology(steps.dt, dko=steps.dko, Ko=cycles - 1, BurnIn=BURN_IN * steps.dto)
    return timed(experiment, problem, cycles)


def timed(experiment, problem, cycles):
    truth, observations = problem.simulate()
    started = time.process_time()
    experiment.assimilate(problem, truth, observations, liveplots=False)
    seconds = time.process_time() - started
    rmse = float(np.mean(experiment.stats.err.rms.a[BURN_IN:]))
    return {"seconds_per_cycle": seconds / cycles, "rmse": rmse, "version": dapper.__version__}


def launch(cycles, cells):
    """Some cells of a map of inflation by localization, with nothing saved."""
    problem = default_problem(cycles)
    experiments = dapper.xpList(
        methods.SL_EAKF(N=MEMBERS, infl=1.03 + 0.02 * cell, loc_rad=4 + cell, taper="Gauss") for cell in range(cells)
    )
    for experiment in experiments:
        experiment.seed = 1
    started = time.process_time()
    experiments.launch(problem, save_as=False, mp=False, fail_gently=False)
    return {"seconds_per_cell": (time.process_time() - started) / cells}


if __name__ == "__main__":
    task, *numbers = sys.argv[1], *map(int, sys.argv[2:])
    timing = one_run if task in ("ensrf", "letkf") else published
    print(json.dumps(launch(*numbers) if task == "launch" else timing(task, *numbers)))
