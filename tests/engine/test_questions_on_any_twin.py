"""EFSO, RCF, targeting and the ordering rules, with every kind of observation and of model."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import assimilab as al
from assimilab.engine.methods.ordering.choices import ORDERS

GROWTH = 0.95 * np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
OPERATOR = np.random.default_rng(1).standard_normal((3, 5))


@numba.njit
def tidal(x, dt, time, push):
    return GROWTH @ x + push * np.cos(time)


LINEAR = al.OwnModel(
    tidal,
    np.ones(5),
    stepping=True,
    parameters={"push": 1},
    noise=0.2,
    settings={"model.step": 1, "observations.interval": 1, "inflation.kind": "none", "members": 12},
)
PLACED = al.Operator(lambda states: states[:, 0:40:4] * states[:, 1:40:4] / 4, np.arange(0.5, 40, 4))
KINDS = {
    "cube": {"observations.operator": "cube", "observations.variance": 100},
    "own": {"observations.operator": lambda x: x + np.sin(x) / 2},
    "placed": {"observations.operator": PLACED, "members": 20, "observations.variance": 0.01, "initial_spread": 0.1},
    "correlated": {"observations.correlation": 0.6, "observations.missing": 0.1, "observations.errors": "laplace"},
    "wrong R": {"observations.assumed_variance": 2},
    "moving": {"observations.sites": "0-29", "observations.network": "moving", "observations.shift": 7},
    "estimating": {"estimate.parameters": "forcing", "model.noise": 0.01},
    "tracer": {"model.kind": "tracer", "observations.variables": "x", "members": 16},
    "closure": {"model.kind": "two-scale", "model.closure": "linear", "inflation.factor": 2},
}
every_kind = pytest.mark.parametrize("chosen", KINDS.values(), ids=KINDS)


@pytest.mark.parametrize(
    "observations",
    [
        {"correlation": 0.7, "missing": 0.2},
        {"correlation": 0.3, "assumed_correlation": 0.6, "assumed_variance": 2, "sites": "0-2", "network": "random"},
        {"operator": al.Operator(lambda states: states @ OPERATOR.T, [0, 1, 2]), "correlation": 0.5},
    ],
)
@pytest.mark.parametrize("estimate", [{}, {"estimate.parameters": "push", "estimate.floor": 0}])
def test_on_a_linear_model_efso_and_its_denials_are_exact(observations, estimate):
    chosen = {"model.kind": LINEAR, "observations": observations, "impact.lead": 2, "impact.localization": "none"}
    run = al.ImpactRun(chosen | estimate).advance(5)
    assert_allclose(run.judged()["impact"].sum(axis=1), run.judged()["actual"], atol=1e-9)
    denials = [run.denial(each) for each in range(len(run.experiment.setup.network))]
    assert any(found.used for found in denials)
    for found in denials:
        assert_allclose(found.estimate, found.real, atol=1e-9)


@every_kind
def test_efso_follows_the_actual_impact(chosen):
    summary = al.ImpactRun(chosen | {"impact.lead": 2}).advance(150).summary()
    assert summary.correlation > 0.5
    assert summary.mean.sum() < 0


@every_kind
def test_rcf_envelopes_are_trained_saved_resumed_and_used(chosen, tmp_path):
    chosen = chosen | {"envelope.longest_lead": 1, "envelope.groups": 2}
    al.train(chosen, cycles=10, out=tmp_path)
    resumed, whole = al.train(chosen, cycles=30, out=tmp_path), al.train(chosen, cycles=30)
    weights, setup = whole.weights("rcf", 0), whole.setup
    assert_allclose(resumed.weights("rcf", 0), weights, atol=0.01)
    near = setup.geometry.distances(setup.network.positions) < 1
    assert weights[near].mean() > weights[~near].mean()
    filtering = {key: value for key, value in chosen.items() if not key.startswith("envelope.")}
    filtering |= {"filter.kind": "ensrf", "localization.taper": "rcf"}
    assert al.Experiment(filtering, envelopes=whole).advance(20).scores()["rmse"][-1] < 1
    assert al.EnvelopeRun(chosen).advance(30).to_dataset().sizes["site"] == setup.geometry.size


@every_kind
def test_targeting_flies_and_counts_the_routine_network(chosen):
    run = al.TargetingRun({"targeting.region": "2-5", "targeting.lead": 2, "observations.sites": "all"} | chosen).fly(3)
    assert run.missions()["rmse"].shape[0] == 3
    alone, beside = (run.survey(routine=routine).map() for routine in (False, True))
    assert alone.shape == (run.settings.size,)
    assert 0 < beside.max() < alone.max()


def test_a_forecast_is_verified_by_the_truth_that_then_comes():
    run = al.TargetingRun({"model.kind": LINEAR, "targeting.lead": 3, "targeting.region": "all"}).fly()
    error, experiment = run.flights["random"].error_without, run.experiment.fork()
    mean = experiment.ensemble.mean(axis=0)
    for time in experiment.cycle + np.arange(3):
        mean = GROWTH @ mean + np.cos(time)
    assert_allclose(error, mean - experiment.advance(3).truth, atol=1e-12)


@pytest.mark.parametrize("chosen", [*KINDS.values(), {"observations.footprint": 3}], ids=[*KINDS, "footprint"])
def test_every_rule_orders_just_the_observations_that_are_present(chosen):
    for rule in ORDERS:
        trials = {"ordering.truth_trials": 5} if rule.endswith("-t") else {}
        cycles = al.Experiment(chosen | trials | {"filter.kind": "ensrf", "filter.order": rule}).collect(2)
        for order, values in zip(cycles.order, cycles.observation, strict=True):
            assert_array_equal(np.sort(order[order >= 0]), np.flatnonzero(np.isfinite(values)))


def test_the_rules_compare_in_the_operators_units():
    cubed = KINDS["cube"] | {"inflation.kind": "none"}
    for rule, expected in {
        "omb-asc": lambda cycle: cycle.observation[0] - (cycle.background[0] ** 3).mean(axis=0),
        "omt-asc": lambda cycle: cycle.observation[0] - cycle.truth[0] ** 3,
        "hpht-asc": lambda cycle: (cycle.background[0] ** 3).var(axis=0),
    }.items():
        cycle = al.Experiment(cubed | {"filter.order": rule}).collect(1)
        assert_array_equal(cycle.order[0], np.argsort(np.abs(expected(cycle))))


@pytest.mark.parametrize("rule", ["best-fo", "efso-btow"])
def test_the_rules_that_look_ahead_meet_an_operator_that_changes_nothing_as_they_do_none(rule):
    usual, through = (
        al.Experiment({"filter.order": rule, "observations.operator": operator}).collect(3).order
        for operator in ("direct", lambda x: x)
    )
    assert_array_equal(through, usual)


@pytest.mark.parametrize("kind", ["own", "correlated", "moving", "estimating"])
def test_the_ordering_lab_compares_the_rules(kind):
    chosen = KINDS[kind] | {"ordering.rules": "letkf,best-t,worst-t,best-fo", "ordering.truth_trials": 20}
    analyses = al.OrderingRun(chosen).advance(2).analyses
    best, worst = (analyses.case.paths[analyses.rules.index(rule), -1, 0] for rule in ("best-t", "worst-t"))
    assert (best, worst) == pytest.approx((analyses.case.trials.min(), analyses.case.trials.max()))
    assert best < worst
