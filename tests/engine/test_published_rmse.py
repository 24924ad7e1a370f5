"""Analysis errors on the standard Lorenz-96 problem, against the figures that other codes give."""

import numpy as np
import pytest

from assimilab.engine import run

SEEDS = range(1, 11)


def dapper(kind, members, factor, scale=None, rotate=True):
    """A set-up of DAPPER's record for Sakov and Oke (2008)."""
    localization = {"taper": "gaspari-cohn", "scale": scale} if scale else {"taper": "none"}
    return {
        "model.step": 0.05,
        "members": members,
        "filter": {"kind": kind, "rotate": rotate},
        "inflation": {"kind": "posterior", "factor": factor},
        "localization": localization,
    }


PUBLISHED = {
    "ensrf-adaptive": ({}, 0.21),
    "letkf-adaptive": ({"filter.kind": "letkf"}, 0.21),
    "enkf": (dapper("enkf", 40, 1.124, rotate=False), 0.22),
    "letkf": (dapper("letkf", 7, 1.082, 4), 0.22),
    "ensrf": (dapper("ensrf", 7, 1.145, 6), 0.23),
    "3dvar": ({"model.step": 0.05, "filter.kind": "3dvar"}, 0.41),
}


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (each == "enkf")) for each in PUBLISHED]
)
def test_published_rmse(name):
    chosen, published = PUBLISHED[name]
    found = [run({**chosen, "seed": seed}, cycles=10_000).rmse.mean() for seed in SEEDS]
    assert np.mean(found) == pytest.approx(published, abs=0.01)


@pytest.mark.slow
def test_published_rmse_of_the_etkf_while_it_holds_the_truth():
    """This tuning is on the edge. Which runs lose the truth, and when, turns on the processor's rounding."""
    held = []
    for seed in SEEDS:
        errors = run({**dapper("etkf", 24, 1.026), "seed": seed}, cycles=10_000).rmse.values.reshape(-1, 250)
        lost = np.flatnonzero(errors.max(axis=1) > 1)  # Worse than the observations alone.
        held += list(errors[: lost[0] if len(lost) else None].mean(axis=1))
    assert len(held) > 100
    assert np.mean(held) == pytest.approx(0.18, abs=0.01)


@pytest.mark.parametrize("kind", ["ensrf", "letkf"])
def test_adaptive_inflation_settles_where_spread_matches_error(kind):
    means = run({"filter.kind": kind}, cycles=20_000).mean()
    assert float(means.spread) == pytest.approx(float(means.rmse), rel=0.15)
    assert float(means.mean_inflation) == pytest.approx(1.05, abs=0.015)
