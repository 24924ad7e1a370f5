"""How often `diagnose` finds a planted fault, how often it accuses a healthy run, and what its advice is worth.

    python tests/benchmarks/doctor.py [--seeds 101 141] [--only twins|analyses]

The doctor's thresholds were chosen on seeds below 100, so those must not judge it.
"""

import argparse
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from assimilab.engine import BlowUpError, Experiment, Settings, analyse, diagnose, run
from assimilab.engine.batch.executors import LocalExecutor

CYCLES, SPINUP = 400, 300
TWINS = {
    "Lorenz-96, adaptive": {},
    "Lorenz-96, LETKF": {"filter.kind": "letkf", "members": 12, "inflation.kind": "prior", "inflation.factor": 1.05},
    "Lorenz-63": {"model.kind": "lorenz63"},
    "Kuramoto": {"model.kind": "kuramoto"},
    "Two-scale": {"model.kind": "two-scale"},
    "Barotropic": {"model.kind": "barotropic"},
}
KIND_OF = {
    "errors stated too small": "variance",
    "errors stated too large": "variance",
    "bias": "bias",
    "too little spread": "spread",
    "too much spread": "spread",
    "biased station": "station",
    "noisy station": "station",
    "outliers": "outlier",
}


def twin_faults(settings):
    variance, factor, kind = settings.observations.variance, settings.inflation.factor, settings.inflation.kind
    fixed, site = {"inflation.kind": kind.replace("adaptive", "prior")}, Experiment(settings).setup.network.sites[1]
    return {
        "healthy": {},
        "errors stated too small": {"observations.assumed_variance": variance / 3},
        "errors stated too large": {"observations.assumed_variance": variance * 3},
        "bias": {"observations.biased_sites": "all", "observations.bias": variance**0.5},
        "too little spread": fixed | {"inflation.factor": 0.85},
        "too much spread": fixed | {"inflation.factor": 1.6 * factor},
        "biased station": {"observations.biased_sites": int(site), "observations.bias": 2 * variance**0.5},
        "noisy station": {
            "observations.variance_by_site": {site: 9 * variance},
            "observations.assumed_variance": variance,
        },
        "outliers": {"observations.errors": "student", "observations.freedom": 2.5},
    }


def twin(name, fault, seed):
    def scored(settings):
        try:
            record = run(
                settings,
                cycles=CYCLES // (1 + 3 * (name == "Barotropic")),
                spinup=SPINUP // 3 ** (name == "Barotropic"),
                ensembles=True,
            )
        except BlowUpError:
            return None, np.inf
        return diagnose(record.drop_vars(["truth", "rmse", "background_rmse", "crps"])), float(record.rmse.mean())

    usual = Settings(TWINS[name] | {"seed": seed})
    settings = usual.replace(twin_faults(usual)[fault])
    return judged(fault, *scored(settings), lambda advice: scored(settings.replace(advice))[1])


def judged(fault, checkup, error, error_with):
    """The advice that is followed is that of the first finding, whatever its kind: a user knows no better."""
    findings = checkup.findings if checkup else []
    advice = dict(findings[0].settings) if findings and fault != "healthy" else {}
    return [each.kind for each in findings], error_with(advice) / error if advice else np.nan


def planted(fault, table, generator):
    """In a table whose values are still the truth's, and whose errors are stated as 1."""
    noise = generator.standard_normal(len(table))
    noise *= {"errors stated too small": 3**0.5, "errors stated too large": 3**-0.5}.get(fault, 1)
    noise += fault == "bias"
    if fault == "outliers":
        noise += (generator.uniform(size=len(table)) < 0.02) * generator.choice([-12, 12], len(table))
    return table.assign(value=table["value"] + noise, error=1.0)


def one_analysis(stations, fault, seed):
    """Of a smooth random field, whose truth is drawn as a member is."""
    generator, side = np.random.default_rng(seed), 80
    fields = gaussian_filter(generator.standard_normal((41, side, side)), (0, 3, 3), mode="wrap")
    fields /= fields.std()
    truth, members = fields[0], fields[1:]
    members = members.mean(0) + (members - members.mean(0)) * {"too little spread": 0.4, "too much spread": 2.5}.get(
        fault, 1
    )
    ensemble = xr.DataArray(members, {"y": np.arange(side), "x": np.arange(side)}, ("member", "y", "x"))
    y, x = np.divmod(generator.choice(side**2, stations, replace=False), side)
    table = planted(fault, pd.DataFrame({"x": x, "y": y, "value": truth[y, x]}), generator)

    def scored(advice):
        found = analyse(ensemble, table, {"localization.scale": 5} | advice, workers=1)
        return found, float(np.sqrt(((found.dataset["value"].mean("member") - truth) ** 2).mean()))

    found, error = scored({})
    return judged(fault, diagnose(found), error, lambda advice: scored(advice)[1])


def cell(fault, outcomes):
    if fault == "healthy":
        return f"{sum(bool(kinds) for kinds, _ in outcomes)}/{len(outcomes)} accused"
    ratios = [ratio for _, ratio in outcomes if not np.isnan(ratio)]
    followed = f", ×{np.median(ratios):.2f} ({sum(each < 1 for each in ratios)}/{len(ratios)})" if ratios else ""
    return f"{sum(KIND_OF[fault] in kinds for kinds, _ in outcomes)}/{len(outcomes)}{followed}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(101, 141))
    parser.add_argument("--only", choices=("twins", "analyses"))
    parser.add_argument("--verbose", action="store_true", help="Also count the findings of other kinds.")
    asked = parser.parse_args()
    groups = {
        "twins": {name: partial(twin, name) for name in TWINS},
        "analyses": {f"One analysis, {count:,} rows": partial(one_analysis, count) for count in (150, 2000)},
    }
    print("Found; then the median factor on the true error after one piece of advice, and how often it fell.")
    with LocalExecutor() as executor:
        for group, name, case in ((group, *each) for group, own in groups.items() for each in own.items()):
            seeds = range(*asked.seeds)
            for fault in ("healthy", *KIND_OF) if asked.only in (None, group) else ():
                if group == "analyses" and "station" in fault:  # One reading tells nothing of a station.
                    continue
                own = seeds if fault == "healthy" else seeds[: len(seeds) // 2]
                outcomes = [each for _, each in executor.each(case, ((seed, (fault, seed)) for seed in own))]
                others = Counter(kind for kinds, _ in outcomes for kind in kinds if kind != KIND_OF.get(fault))
                print(
                    f"{name:26}{fault:26}{cell(fault, outcomes):28}{dict(others) if asked.verbose else ''}", flush=True
                )


if __name__ == "__main__":
    main()
