"""What instruments measure, how they err, and when they report."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import assimilab as al
from assimilab.engine.core.observing import correlation
from assimilab.engine.core.row import Row

FUNCTIONS = {"cube": lambda x: x**3, "abs": np.abs, "log-abs": lambda x: np.log(np.abs(x))}
FIXED = {"inflation.kind": "prior", "inflation.factor": 1.2}
FILTERS = ["ensrf", "letkf", "etkf", "enkf", "denkf", "getkf", "3dvar"]


def errors_of(cycles=3000, model=None, **observations):
    free = {"filter.kind": "none", "members": 2, "observations": observations, "model": model or {}}
    experiment = al.Experiment(free)
    found = experiment.collect(cycles)
    return found.observation - found.truth[:, experiment.setup.network.sites]


def ring_taper(places, others, scale=5.0, period=40):
    distance = np.abs((np.subtract.outer(places, others) + period / 2) % period - period / 2)
    return np.exp(-(distance**2) / (2 * scale**2)) * (distance < 2 * np.sqrt(10 / 3) * scale)


def serial_twin(members, predicted, values, variance, order, taper):
    """The predictions are further values of the state, and `taper` reaches those too."""
    whole = np.hstack([members, predicted])
    for which in order:
        mean, size = whole.mean(axis=0), members.shape[1]
        own = whole[:, size + which] - mean[size + which]
        total = own @ own / (len(whole) - 1) + variance
        gain = taper[which] * (own @ (whole - mean)) / (len(whole) - 1) / total
        whole = whole + np.outer(values[which] - mean[size + which] - own / (1 + np.sqrt(variance / total)), gain)
    return whole[:, : members.shape[1]]


def local_twin(members, predicted, values, variance, taper):
    found, count = np.empty_like(members), len(members) - 1
    observed = predicted - predicted.mean(axis=0)
    for site, own in enumerate((members - members.mean(axis=0)).T):
        scaled = observed * taper[:, site] / variance
        roots, vectors = np.linalg.eigh(count * np.eye(len(members)) + scaled @ observed.T)
        weights = vectors / roots @ vectors.T @ scaled @ (values - predicted.mean(axis=0))
        found[:, site] = members[:, site].mean() + (weights + vectors * np.sqrt(count / roots) @ vectors.T) @ own
    return found


def gradient(states):
    """Between each fourth site and the next."""
    return (np.roll(states, -1, axis=1) - states)[:, 3::4] ** 2


@pytest.mark.parametrize("kind", ["ensrf", "letkf"])
@pytest.mark.parametrize("name", [*FUNCTIONS, "own", "placed"])
def test_a_filter_takes_an_operator_by_its_members_predictions_and_tapers_from_its_place(kind, name):
    places = np.arange(3.5, 40, 4) if name == "placed" else np.arange(0, 40, 2)
    function = FUNCTIONS.get(name, np.sin)
    predict = gradient if name == "placed" else lambda states: function(states[:, ::2])
    operator = {"own": {"operator": np.sin}, "placed": {"operator": al.Operator(gradient, places), "sites": "all"}}
    chosen = {"sites": "every-2", "operator": name, "variance": 0.5} | operator.get(name, {})
    cycle = al.Experiment(FIXED | {"filter.kind": kind, "observations": chosen}).collect(1)
    mean = cycle.background[0].mean(axis=0)
    members = mean + np.sqrt(1.2) * (cycle.background[0] - mean)
    known = (members, predict(members), cycle.observation[0], 0.5)
    if kind == "ensrf":
        expected = serial_twin(*known, cycle.order[0], ring_taper(places, np.append(np.arange(40), places)))
    else:
        expected = local_twin(*known, ring_taper(places, np.arange(40)))
    assert_allclose(cycle.analysis[0], expected, atol=1e-9)
    assert np.abs(cycle.observation - predict(cycle.truth)).max() < 4 * np.sqrt(0.5)


@pytest.mark.parametrize("kind", FILTERS[:-1])
@pytest.mark.parametrize("inflation", ["adaptive", "rtps", "additive"])
def test_an_operator_that_changes_nothing_changes_no_filter(kind, inflation):
    chosen = {
        "filter.kind": kind,
        "inflation.kind": inflation,
        "observations.sites": "every-2",
        "observations.missing": 0.2,
    }
    usual, through = (al.Experiment(chosen | more).advance(8) for more in ({}, {"observations.operator": lambda x: x}))
    assert_allclose(through.ensemble, usual.ensemble, atol=1e-10)


@pytest.mark.parametrize("kind", ["barotropic", "land", "two-layer"])
def test_the_larger_models_take_an_operator_and_correlated_errors(kind):
    chosen = {"model.kind": kind, "members": 4, "initial_spread": 0.1} | (
        {"land.profiles": 0} if kind == "land" else {}
    )
    usual = al.Experiment(chosen).step().ensemble
    through = al.Experiment(chosen | {"observations.operator": lambda x: x}).step().ensemble
    assert_allclose(through, usual, atol=1e-5 * np.abs(usual).max())
    scores = al.Experiment(chosen | {"observations.correlation": 0.5}).step().scores()
    assert 0.7 < scores["innovation_variance"][0] / scores["expected_innovation_variance"][0] < 1.4


@pytest.mark.parametrize("kind", FILTERS)
def test_every_filter_follows_the_truth_through_a_cube(kind):
    chosen = {"filter.kind": kind, "members": 24, "observations.operator": "cube", "observations.variance": 100}
    assert al.run(chosen, cycles=100, spinup=60).rmse.mean() < 0.4


def test_an_operators_keywords_are_settings():
    def power(states, exponent=2.0):
        return np.abs(states) ** exponent

    found = al.Experiment({"observations.operator": power, "own.exponent": 1}).advance(3).ensemble
    assert_allclose(found, al.Experiment({"observations.operator": "abs"}).advance(3).ensemble, atol=1e-12)


def test_an_operator_with_places_is_thinned_by_the_sites_that_are_set_and_not_by_the_models_usual_ones():
    chosen = {"model.kind": "advection", "observations.operator": al.Operator(lambda x: x[:, :30], range(30))}
    every, some = (al.Experiment(chosen | more).collect(2).observation for more in ({}, {"observations.sites": "0,25"}))
    assert np.isfinite(every).all()
    assert_array_equal(some, np.where(np.arange(30) % 25, np.nan, every))


@pytest.mark.slow
@pytest.mark.parametrize(("neighbours", "scale"), [(0.5, 2), (0.8, 4)])
def test_decorrelating_first_serves_the_letkf_as_well_as_inverting_each_local_block(neighbours, scale):
    def by_local_blocks(ensemble, observations):
        count, expected, found = len(ensemble) - 1, observations.predicted.mean(axis=0), np.empty_like(ensemble)
        errors = neighbours ** observations.distance[:, observations.distance.argmin(axis=1)]
        for site, own in enumerate((ensemble - ensemble.mean(axis=0)).T):
            near = observations.taper[:, site] > 0
            root = np.sqrt(observations.taper[near, site])
            observed = (observations.predicted - expected)[:, near] * root
            scaled = np.linalg.solve(errors[near][:, near], observed.T).T
            roots, vectors = np.linalg.eigh(count * np.eye(len(own)) + scaled @ observed.T)
            weights = vectors / roots @ vectors.T @ scaled @ ((observations.value - expected)[near] * root)
            found[:, site] = ensemble[:, site].mean() + (weights + vectors * np.sqrt(count / roots) @ vectors.T) @ own
        return found

    chosen = {"observations.correlation": neighbours, "members": 10, "localization.scale": scale, "initial_spread": 0.3}
    chosen |= {"inflation.kind": "prior", "inflation.factor": 1.06}
    ours, local, ignored = (
        float(al.run(chosen | more, cycles=2000, spinup=300).rmse.mean())
        for more in (
            {"filter.kind": "letkf"},
            {"filter.kind": by_local_blocks, "observations.assumed_correlation": 0},
            {"filter.kind": "letkf", "observations.assumed_correlation": 0},
        )
    )
    assert ours == pytest.approx(local, rel=0.03)
    assert ours < 0.9 * ignored


def test_an_observation_without_a_place_reaches_every_site():
    operator = al.Operator(lambda states: states.mean(axis=1, keepdims=True), [np.nan])
    chosen = {"observations.operator": operator, **FIXED}
    local, whole = (al.Experiment(chosen | {"filter.kind": kind}).step().ensemble for kind in ("letkf", "etkf"))
    assert_allclose(local, whole, atol=1e-12)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({"errors": "gaussian"}, stats.norm(scale=2)),
        ({"errors": "laplace"}, stats.laplace(scale=np.sqrt(2))),
        ({"errors": "student", "freedom": 7}, stats.t(7, scale=2 * np.sqrt(5 / 7))),
    ],
)
def test_errors_have_their_distribution_and_the_variance_that_was_asked(chosen, expected):
    errors = errors_of(variance=4, **chosen).ravel()
    assert errors.var() == pytest.approx(4, rel=0.03)
    assert stats.kstest(errors, expected.cdf).statistic < 0.006


@pytest.mark.parametrize(
    ("size", "chosen"), [(40, {}), (40, {"sites": "every-2"}), (40, {"errors": "laplace"}), (600, {})]
)
def test_neighbours_errors_have_the_correlation_all_round_the_ring(size, chosen):
    errors = errors_of(2000, {"size": size}, variance=4, correlation=0.6, **chosen)
    for apart in range(4):
        products = np.mean(errors * np.roll(errors, apart, axis=1), axis=0) / 4
        assert products.mean() == pytest.approx(0.6**apart, abs=0.025)
        assert products[0] == pytest.approx(0.6**apart, abs=0.1)


@pytest.mark.parametrize("period", [None, 500.0])
def test_a_long_chain_of_errors_is_whitened_as_its_table_would_be(period):
    generator = np.random.default_rng(1)
    row = Row(generator.choice(500, 450, replace=False).astype(float), period)
    family, present = generator.integers(2, size=450), generator.random(450) < 0.7
    chain = correlation.Correlation("key", 0.8, row, family, np.ones(450, dtype=bool))
    whitening = chain.whitening(present).toarray()[np.ix_(present, present)]
    table = (0.8 ** row.distances(row.positions) * (family[:, None] == family))[np.ix_(present, present)]
    assert_allclose(whitening @ table @ whitening.T, np.eye(present.sum()), atol=1e-11)


def test_variables_do_not_share_their_errors_and_readings_keep_within_bounds():
    errors = errors_of(1000, {"kind": "tracer"}, correlation=0.8, within_bounds=False)
    assert np.mean(errors[:, :40] * errors[:, 40:]) / 0.1 == pytest.approx(0, abs=0.03)
    assert errors[:, 40:].var() == pytest.approx(0.01, rel=0.06)
    cycles = al.Experiment({"model.kind": "tracer", "filter.kind": "none", "members": 2}).collect(500)
    of_nothing = cycles.observation[:, 40:][cycles.truth[:, 40:] == 0]
    assert stats.kstest(of_nothing, stats.halfnorm(scale=0.1).cdf).statistic < 0.02


def test_what_the_filter_assumes_leaves_the_readings_alone_and_shows_in_the_innovations():
    true, wrong = (al.Experiment(more).advance(300) for more in ({}, {"observations.assumed_variance": 0.25}))
    assert_array_equal(true.collect(5).observation, wrong.collect(5).observation)
    assert "the wrong R" in wrong.change({"observations.assumed_variance": 0.05}).advance(200).diagnosis().cause
    timid = al.Experiment({"observations.assumed_variance": 10}).advance(2000)
    assert "assumes 10 times the true" in timid.diagnosis().cause
    known, ignored = (
        al.run({"observations.correlation": 0.8, "observations.assumed_correlation": each}, cycles=1500, spinup=300)
        for each in ("same", 0)
    )
    assert known.rmse.mean() < 0.7 * ignored.rmse.mean()


def test_an_assumption_that_is_not_set_follows_the_truth_through_a_round_trip():
    settings = al.Settings(dict(al.Settings()) | {"observations.variance": 4, "observations.correlation": 0.5})
    network = al.Experiment(settings).setup.network
    assert (network.variance[0], network.correlation) == (4, network.errors.correlation)


def test_a_moving_network_is_its_sites_shifted_and_a_random_one_keeps_its_count_in_each_variable():
    moving = al.Experiment({"observations": {"sites": "0-3,10", "network": "moving", "shift": 3}})
    for cycle, values in zip(range(1, 21), moving.collect(20).observation, strict=True):
        assert set(np.flatnonzero(np.isfinite(values))) == {(site + 3 * cycle) % 40 for site in (0, 1, 2, 3, 10)}
    assert (set(moving.scores()["observations_used"]), set(moving.scores()["observations_missing"])) == ({5}, {0})
    chosen = {"model.kind": "tracer", "observations.sites": "0-19,40-44", "observations.network": "random"}
    seen = np.isfinite(al.Experiment(chosen).collect(400).observation)
    assert (set(seen[:, :40].sum(axis=1)), set(seen[:, 40:].sum(axis=1))) == ({20}, {5})
    assert_allclose(seen[:, :40].mean(axis=0), 0.5, atol=0.1)


def test_only_the_variables_that_are_named_are_observed():
    chosen = {"model.kind": "tracer", "observations.variables": "Q", "observations.sites": "every-10"}
    assert al.Experiment(chosen).setup.network.sites.tolist() == [40, 50, 60, 70]


def after(calls, answer):
    """An operator that gives this answer once the 13 members have been shown to it so often."""
    seen = []

    def operator(states):
        seen.append(len(states))
        return answer(states) if seen.count(13) > calls else states

    return operator


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda x: x[:, :3], r"returned the shape \(13, 3\), not \(13, 40\)"),
        (lambda x: np.log(-np.abs(x)), "returned NaN"),
        (lambda x: None, "returned nothing"),
        (lambda x: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_an_operator_that_fails_on_the_members_is_named_and_the_run_stays_at_its_last_good_cycle(answer, words):
    chosen = FIXED | {"members": 13}
    experiment = al.Experiment(chosen | {"observations.operator": after(5, answer)})
    with pytest.raises(al.OwnFunctionError, match=f"Your operator operator failed in cycle 6: it {words}"):
        experiment.advance(20)
    assert_allclose(experiment.ensemble, al.Experiment(chosen).advance(5).ensemble, atol=1e-12)
    assert experiment.change({"observations.operator": "direct"}).advance(3).cycle == 8


def test_an_operator_that_fails_on_the_truth_does_so_in_its_own_cycle_however_the_cycles_are_asked_for():
    truth = al.Experiment().collect(60).truth
    experiment = al.Experiment({"observations.operator": lambda x: np.where(x == truth[41], np.nan, x)})
    with pytest.raises(al.OwnFunctionError, match="failed on the truth in cycle 42: it returned NaN"):
        experiment.advance(60)
    assert experiment.cycle == 41 == len(experiment.scores()["rmse"])


@numba.njit
def observing_itself(ensemble, observations):
    return ensemble + 0 * observations.observe(ensemble).sum()


TWICE = al.Operator(lambda states: states[:, :2], [3, 3])


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ({"observations.correlation": 1}, "observations.correlation must be below 1.*singular"),
        ({"observations.assumed_correlation": 1}, "assumed_correlation must be below 1.*singular"),
        ({"observations.correlation": 1 - 1e-12}, "R is singular"),
        ({"observations.correlation": 0.5, "observations.operator": TWICE}, "singular: two instruments share a place"),
        ({"observations.correlation": 0.9999, "model.size": 3000}, "at most 2,000 observations"),
        ({"observations.operator": TWICE, "observations.footprint": 3}, "footprint must be 1"),
        ({"observations.operator": TWICE, "observations.sites": "5"}, "sites are 0 to 1"),
        ({"observations.operator": lambda x, y: x}, "any further argument needs a default"),
        ({"model.kind": "barotropic", "observations.operator": al.Operator(np.sum, [0.5])}, "whole numbers"),
        ({"model.kind": "barotropic", "observations.operator": "abs", "filter.kind": "3dvar"}, "row of sites"),
        ({"model.kind": "tracer", "observations.variables": "v"}, "x or q, and 'v' is not one"),
        ({"model.kind": "land", "observations.network": "moving"}, "swaths of its own"),
        ({"observations.operator": "cube", "filter.variant": "gradual"}, "single values"),
        ({"observations.correlation": 0.5, "pqc.share": 0.1}, "none could be rejected alone"),
        ({"observations.operator": "abs", "filter.kind": observing_itself}, "Use observations.predicted"),
    ],
)
def test_what_cannot_work_is_refused_and_the_run_goes_on(chosen, words):
    experiment = al.Experiment().advance(3)
    with pytest.raises(al.InputError, match=words):
        experiment.change(chosen)
    assert_array_equal(experiment.step().ensemble, al.Experiment().advance(4).ensemble)


def test_only_an_operator_that_bends_is_blamed_for_bending():
    causes = [
        al.Experiment({"observations.operator": each, "observations.sites": "every-8"}).advance(150).diagnosis().cause
        for each in ("abs", lambda values: values / 4)
    ]
    assert ["It bends" in each for each in causes] == [True, False]
