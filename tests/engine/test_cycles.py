"""Whole cycles, replayed from the record by the twins: inflation, rotation and scores."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import Experiment, run
from assimilab.engine.diagnostics.scores import rank_counts, time_means
from assimilab.engine.diagnostics.statistics import mean_and_error
from assimilab.engine.models import MODELS
from assimilab.engine.models.lorenz96 import Lorenz96

SIZE, SCALE = 21, 1.2  # Sites 14 to 16 are out of reach.
NETWORK = {
    "model.size": SIZE,
    "members": 5,
    "observations": {"sites": "0-6,9", "variance": 0.7, "variance_by_site": "2-3:0.2", "missing": 0.2},
}
INFLATIONS = [
    {"kind": "none"},
    {"kind": "prior", "factor": 1.2},
    {"kind": "prior", "factor": 1.2, "observed_only": True},
    {"kind": "posterior", "factor": 1.2},
    {"kind": "posterior", "factor": 1.2, "observed_only": True},
    {"kind": "rtps", "relaxation": 0.7},
    {"kind": "rtpp", "relaxation": 0.7},
    {"kind": "adaptive", "factor": 1.1, "adaptive_variance": 0.5, "floor": 1.02},
    {"kind": "adaptive", "factor": 1.1, "adaptive_variance": 0.5, "floor": 1.02, "observed_only": True},
]


def recorded(kind, cycles=15, **more):
    local = {"localization.scale": SCALE} if kind in ("ensrf", "letkf", "enkf") else {}
    return run({**NETWORK, "filter.kind": kind, **local, **more}, cycles=cycles, spinup=0, ensembles=True)


def each_cycle(record, taper="gaussian"):
    """Each cycle's record, and the sites, values, variances and weights of the observations used, in order."""
    for index in range(record.sizes["cycle"]):
        now = {name: values.values for name, values in record.isel(cycle=index).items()}
        order = now["order"][now["order"] >= 0]
        sites, y, r = (now[name][order] for name in ("obs_site", "observation", "obs_variance"))
        yield now, (sites, y, r, twins.ring_weights(taper, SCALE, sites, SIZE))


@pytest.mark.parametrize("inflation", INFLATIONS, ids=lambda chosen: "-".join(map(str, chosen.values())))
@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf"])
def test_the_twins_replay_every_cycle(kind, inflation):
    record, method = recorded(kind, inflation=inflation), inflation["kind"]
    assert_allclose(record.background[1:], twins.lorenz96(record.analysis.values[:-1]), atol=1e-12)
    assert_allclose(record.truth[1:], twins.lorenz96(record.truth.values[:-1]), atol=1e-12)
    factor = np.full(SIZE, inflation["factor"] if method in ("prior", "adaptive") else 1.0)
    for now, observed in each_cycle(record, "none" if kind == "etkf" else "gaussian"):
        background, (sites, y, r, weights) = now["background"], observed
        active = (weights.sum(axis=0) > 0) | (not inflation.get("observed_only"))
        before = np.where(active, factor, 1)
        after = np.where(active & (method == "posterior"), inflation.get("factor", 1), 1)
        prior = twins.inflate(background, before)
        expected = twins.inflate(twins.analysis(kind, prior, *observed), after)
        if method in ("rtps", "rtpp"):
            expected = getattr(twins, method)(expected, background, 0.7)
        assert_allclose(now["analysis"], expected, rtol=0, atol=1e-10)
        assert_allclose(now["prior_factor"], factor, rtol=1e-11)
        assert_allclose(now["mean_inflation"], np.mean(before * after))
        assert_allclose(now["innovation_variance"], np.mean((y - background.mean(axis=0)[sites]) ** 2 / r))
        assert_allclose(now["expected_innovation_variance"], np.mean(prior.var(axis=0, ddof=1)[sites] / r + 1))
        if method == "adaptive":
            factor = twins.adapted(factor, background, *observed, v=0.5, floor=1.02)


@pytest.mark.parametrize("kind", ["enkf", "3dvar"])
def test_perturbed_observations_are_centred_and_have_the_instruments_variance(kind):
    record = recorded(kind, 200, **{"inflation.kind": "none"})
    climate = 0.02 * Lorenz96(SIZE, 8, 0.01, 5).climate_covariance(np.arange(SIZE)[:, None], np.arange(SIZE))
    variances = []
    for now, (sites, y, r, weights) in each_cycle(record):
        columns = climate[sites] if kind == "3dvar" else weights * np.cov(now["background"].T)[sites]
        rest = now["analysis"] - twins.perturbed(now["background"], sites, y, r, columns, 0)
        response = np.sqrt(r)[:, None] * np.linalg.solve(columns[:, sites] + np.diag(r), columns)
        noise = rest @ np.linalg.pinv(response)
        assert_allclose(noise @ response, rest, atol=1e-10)
        assert_allclose(rest.mean(axis=0), 0, atol=1e-10)
        variances += list(noise.var(axis=0, ddof=1))
    assert np.mean(variances) == pytest.approx(1, abs=0.07)


def test_additive_inflation_adds_its_variance_and_keeps_the_mean():
    chosen = {"inflation": {"kind": "additive", "additive": 0.04}, "observations.sites": "none", "members": 3}
    cycles = Experiment(chosen).collect(200)
    added = cycles.analysis - cycles.background
    assert_allclose(added.mean(axis=1), 0, atol=1e-13)
    assert added.var(axis=1, ddof=1).mean() == pytest.approx(0.04, rel=0.04)


def test_additive_inflation_comes_before_the_analysis():
    chosen = {"inflation": {"kind": "additive", "additive": 0.3}, "localization.scale": SCALE, "model.size": SIZE}
    prior = Experiment({**chosen, "observations.sites": "none"}).step().ensemble
    ((now, observed),) = each_cycle(Experiment(chosen, ensembles=True).step().to_dataset())
    assert_allclose(now["analysis"], twins.ensrf(prior, *observed), atol=1e-11)


def test_additive_inflation_can_spare_the_sites_out_of_reach():
    record = recorded("letkf", inflation={"kind": "additive", "observed_only": True})
    assert_array_equal(record.analysis[..., 14:17], record.background[..., 14:17])


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf", "enkf"])
def test_rotation_moves_the_members_but_not_their_mean_or_covariance(kind):
    plain, rotated = (recorded(kind, 1, **{"filter.rotate": rotate}).analysis.values[0] for rotate in (False, True))
    assert_allclose(rotated.mean(axis=0), plain.mean(axis=0), atol=1e-12)
    assert_allclose(np.cov(rotated.T), np.cov(plain.T), atol=1e-12)
    assert np.abs(rotated - plain).max() > 0.1


def test_a_free_run_uses_no_observation():
    record = recorded("none")
    assert_array_equal(record.analysis, record.background)
    assert not record.observations_used.any()


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf", "enkf", "3dvar"])
def test_scores_follow_their_definitions(kind):
    record = recorded(kind)
    for prefix, ensemble in (("", record.analysis), ("background_", record.background)):
        assert_allclose(record[f"{prefix}rmse"], ((ensemble.mean("member") - record.truth) ** 2).mean("site") ** 0.5)
        assert_allclose(record[f"{prefix}spread"], ensemble.var("member", ddof=1).mean("site") ** 0.5)
    for now, _ in each_cycle(record):
        assert_allclose(now["crps"], np.mean(list(map(twins.crps, now["analysis"].T, now["truth"]))))


def test_a_healthy_filter_expects_its_innovations_and_an_overconfident_one_does_not():
    healthy, lost = (
        time_means(Experiment({"inflation.kind": kind}).advance(3000).scores(1000)) for kind in ("adaptive", "none")
    )
    assert healthy["innovation_ratio"] == pytest.approx(1, abs=0.03)
    assert lost["innovation_ratio"] > 5


def test_means_of_nothing_are_undefined():
    assert np.isnan(list(time_means(Experiment().scores()).values())).all()


def test_ranks_count_the_members_below_the_truth():
    ensembles = np.broadcast_to(np.array([2.0, 1.0, 3.0])[:, None], (2, 3, 4))
    truth = np.array([[0, 1.5, 1.5, 9], [2.5, 2.5, 2.5, 0]])
    assert rank_counts(ensembles, truth).tolist() == [[1, 2, 0, 1], [1, 0, 3, 0]]


def test_a_reliable_ensemble_has_flat_ranks_even_if_half_its_values_lie_on_a_bound():
    drawn = np.random.default_rng(0).normal(size=(200, 6, 500)).clip(min=0)
    assert rank_counts(drawn[:, 1:], drawn[:, 0]).mean(axis=0) == pytest.approx(6 * [500 / 6], rel=0.03)


def test_the_standard_error_allows_for_correlation_in_time():
    series = np.repeat(np.random.default_rng(0).normal(size=(200, 300)), 10, axis=0)
    assert mean_and_error(series)[1].mean() == pytest.approx(200**-0.5, rel=0.05)
    assert np.isnan(mean_and_error(series[:19])[1]).all()


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf", "enkf", "3dvar", "none"])
def test_a_plain_python_model_runs_the_same_loop(kind, monkeypatch):
    compiled, make, calls = recorded(kind), MODELS["lorenz96"].build, []

    def step(states, constants):
        calls.append(len(states))
        states[:] = twins.lorenz96(states)

    def in_python(settings, perfect):
        model = make(settings, perfect)
        model.step = step
        return model

    monkeypatch.setitem(MODELS, "lorenz96", replace(MODELS["lorenz96"], build=in_python))
    for name, values in recorded(kind).items():
        assert_allclose(values, compiled[name], atol=1e-9, err_msg=name)
    assert calls.count(5) == 15
