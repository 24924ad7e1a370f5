"""Each method on Lorenz-96, against its plain NumPy twin and its own exact checks."""

import family_twins as twins
import numpy as np
import pytest
from kernel_calls import any_neighbours, blocked, unblocked
from scipy import optimize, stats
from scipy.spatial import KDTree
from twins import crps, lorenz96, ring_weights

from assimilab.engine import Experiment, OwnModel, run
from assimilab.engine.core.sites import VARIANCE_BOUNDS
from assimilab.engine.diagnostics.weighted import weighted_crps
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.enkf_n import best_weight
from assimilab.engine.methods.non_gaussian.normal import normal_quantile
from assimilab.engine.methods.non_gaussian.rank_histogram import fit, place_of, updated, value_at
from assimilab.engine.methods.sampling_error import correction_table
from assimilab.engine.methods.weights import systematic_picks
from assimilab.engine.models.lorenz96 import Lorenz96

SITES, R, SIGMA = np.arange(0, 20, 2), 0.7, 2.0
CASE = {"model.size": 20, "observations": {"sites": "every-2", "variance": R}, "inflation.kind": "none", "members": 11}
TAPER = {"localization.taper": "gaspari-cohn", "localization.scale": SIGMA}
WEIGHTS = ring_weights("gaspari-cohn", SIGMA, SITES, 20)


def cycled(kind, cycles=1, **more):
    """The first members, and the cycles."""
    experiment = Experiment({**CASE, "filter.kind": kind, "filter.rotate": False, **more}, ensembles=True)
    return experiment.ensemble, experiment.advance(cycles).to_dataset()


def in_turn(found):
    """The first cycle's background, and its observations in the order in which they were taken."""
    order = found.order.values[0]
    return found.background.values[0], SITES[order], found.observation.values[0, order], R, WEIGHTS[order]


def assert_same(found, wanted, tolerance=1e-11):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)


def analysed(kind, ensemble, sites, y, r, weights, parameters):
    mean, anomalies = blocked(ensemble.mean(axis=0)[None]), blocked(ensemble - ensemble.mean(axis=0))
    arrays = (np.array(sites), np.array(y, dtype=float), np.full(len(sites), float(r)), np.arange(len(sites)))
    FILTERS[kind].kernel(
        mean, anomalies, Observations(*arrays), any_neighbours(weights), np.array(parameters, dtype=float), np.zeros(3)
    )
    return unblocked(mean + anomalies, ensemble.shape[1])


def test_the_4d_letkf_is_its_twin_and_its_windows_share_no_observation():
    _, found = cycled("4d-letkf", 6, **TAPER, **{"window.length": 3})
    path, readings = found.background.values, found.observation.values
    for last in range(6):
        window = slice(last - last % 3, last + 1)
        assert_same(found.analysis[last], twins.four_d_letkf(path[window], SITES, readings[window], R, WEIGHTS))
    assert_same(path[2], lorenz96(path[1]))
    assert_same(path[3], lorenz96(found.analysis.values[2]))


def test_a_narrow_taper_in_time_leaves_only_the_windows_last_observations():
    _, found = cycled("4d-letkf", 3, **TAPER, window={"length": 3, "time_scale": 0.05})
    wanted = twins.four_d_letkf(found.background.values[2:], SITES, found.observation.values[2:], R, WEIGHTS)
    assert_same(found.analysis[2], wanted)


@pytest.mark.parametrize("variance", [0.3, 0])
def test_4denvar_is_the_kalman_update_with_the_hybrid_covariance_between_times(variance):
    more = {
        "window": {"length": 3, "tolerance": 1e-12},
        "filter": {"ensemble_share": 0.6, "background_variance": variance},
    }
    _, found = cycled("4denvar", 3, **TAPER, **more)
    climate = Experiment(CASE).setup.model.climate_covariance(np.arange(20)[:, None], np.arange(20))
    path, readings, between = (
        found.background.values,
        found.observation.values,
        ring_weights("gaspari-cohn", SIGMA, range(20), 20),
    )
    mean = twins.four_d_envar_mean(
        path, SITES, readings, R, between, 0.6, variance * np.eye(20) if variance else 0.02 * climate
    )
    members = twins.four_d_letkf(path, SITES, readings, R, WEIGHTS)
    assert_same(found.analysis[2], members - members.mean(axis=0) + mean, 1e-10)


def test_the_local_enks_gives_earlier_members_the_letkfs_transform_and_inflates_only_the_newest():
    more = {**TAPER, "inflation.kind": "posterior", "inflation.factor": 1.3}
    _, found = cycled("enks", 2, **more)
    assert_same(found.analysis, cycled("letkf", 2, **more)[1].analysis)
    transforms = twins.local_transforms(found.background.values[1][:, SITES], found.observation.values[1], R, WEIGHTS)
    assert_same(found.smoothed[0], twins.transformed(found.analysis.values[0], transforms))


@pytest.mark.parametrize("certainty", [0, 1.5])
@pytest.mark.parametrize("is_local", [False, True])
def test_the_ienks_is_its_twin_and_its_taper_lies_upstream(is_local, certainty):
    more = {"window": {"length": 1, "iterations": 3, "tolerance": 1e-14}, "filter.certainty": certainty}
    more |= {"observations.interval": 0.25, **(TAPER if is_local else {"localization.taper": "none"})}
    first, found = cycled("ienks", **more)
    weights = ring_weights("gaspari-cohn", SIGMA, SITES - 6 * 0.25, 20) if is_local else np.ones_like(WEIGHTS)
    known = (SITES, found.observation.values[0], R, weights, 3, certainty)
    start = twins.ienks(first, lambda members: lorenz96(members, steps=25), *known)
    assert_same(found.analysis[0], lorenz96(start, steps=25), 1e-10)


def test_4dvar_finds_the_minimum_that_a_general_optimiser_finds_as_its_window_slides():
    window = {"length": 2, "tolerance": 1e-8, "iterations": 60}
    chosen = {"filter": {"kind": "4dvar", "background_variance": 0.4}, "window": window, "model.size": 12}
    experiment = Experiment(chosen, ensembles=True)
    start, found = experiment.ensemble.mean(axis=0), experiment.advance(4).to_dataset()
    for cycle, y in enumerate(found.observation.values):
        steps = 5 * min(cycle + 1, 2)
        start = twins.four_d_var(start, 0.4, y, 1, steps, 0.01, 1e-9)
        assert_same(found.analysis[cycle].mean("member"), lorenz96(start, steps=steps), 1e-6)
        start = lorenz96(start) if cycle else start
    assert found.derivative == "exact, from the model's own Jacobian"


def test_the_extended_kalman_filter_is_its_twin_with_a_jacobian_by_differences():
    first, found = cycled("kalman", 3, **{"inflation.kind": "prior", "inflation.factor": 1.2})
    mean, covariance, nudge = first.mean(axis=0), np.diag(first.var(axis=0, ddof=1)), 1e-5 * np.eye(20)
    for cycle, y in enumerate(found.observation.values):
        step, mean = ((lorenz96(mean + nudge) - lorenz96(mean - nudge)) / 2e-5).T, lorenz96(mean)
        prior = 1.2 * step @ covariance @ step.T
        mean, covariance = twins.kalman_and_rts(mean, prior, np.eye(20), np.eye(20)[SITES], R * np.eye(10), [y])[0][1]
        assert_same(found.analysis[cycle].mean("member"), mean, 1e-8)
        assert_same(found.spread[cycle], np.sqrt(np.diag(covariance).mean()), 1e-8)


def test_optimal_interpolation_uses_no_forecast_and_has_its_expected_error():
    model = Experiment().setup.model
    climate = model.climate_covariance(np.arange(40)[:, None], np.arange(40))
    found, variances = run({"filter.kind": "oi", "observations.variance": 4}, cycles=4000), np.linalg.eigvalsh(climate)
    expected = np.mean(variances * 4 / (variances + 4))
    assert_same(found.spread**2, expected)
    assert float((found.rmse**2).mean()) == pytest.approx(expected, rel=0.03)

    found = run({"filter.kind": "oi", "observations": {"missing": 0.3, "correlation": 0.5}}, cycles=2, ensembles=True)
    errors = 0.5 ** np.minimum(gap := np.abs(np.arange(40)[:, None] - np.arange(40)), 40 - gap)
    wanted = twins.kalman_and_rts(
        model.climate_mean(), climate, np.eye(40), np.eye(40), errors, found.observation.values[1:]
    )
    assert_same(found.analysis[1].mean("member"), wanted[0][1][0], 1e-10)


def test_the_climate_is_not_taken_from_the_truth_that_is_scored():
    one, other = (run({"filter.kind": "climatology", "seed": seed}, cycles=3, ensembles=True) for seed in (1, 2))
    assert_same(one.analysis.mean("member"), other.analysis.mean("member"))
    assert (float(one.analysis.mean()), float(one.spread.mean())) == pytest.approx((2.34, 3.64), abs=0.05)


@pytest.mark.parametrize(("count", "size"), [(30, 1), (4, 1), (30, 12), (4, 25), (1, 9)])
def test_the_enkf_n_finds_the_least_dual_cost_even_where_there_are_two_minima(count, size):
    generator, members = np.random.default_rng(count), 9
    for spread in (0.03, 0.3, 2):
        y = spread * generator.standard_normal((count, members))
        y, d = y - y.mean(axis=1, keepdims=True), size * generator.standard_normal(count)
        e, c = twins.finite_size_constants(members, 1.3, np.linalg.eigvalsh(y.T @ y))

        def dual(zeta, y=y, d=d, e=e, c=c):
            return d @ np.linalg.solve(np.eye(count) + y @ y.T / zeta, d) + e * zeta - c * np.log(zeta)

        grid = np.geomspace(1e-6, c / e, 400)
        near = int(np.argmin([dual(each) for each in grid]))
        bounds = (grid[max(near - 1, 0)], grid[min(near + 1, 399)])
        best = optimize.minimize_scalar(dual, bounds=bounds, options={"xatol": 1e-12}).x
        assert 8 * best_weight(y / np.sqrt(8), d / np.sqrt(8), 1.3) == pytest.approx(best, rel=1e-5)


def test_the_enkf_n_is_the_etkf_with_the_inflation_that_it_finds_and_finds_none_in_worthless_observations():
    _, found = cycled("enkf-n")
    background, y = found.background.values[0], found.observation.values[0]
    mean, scale = background.mean(axis=0), 1 / np.sqrt(10 * R)
    scaled = np.ascontiguousarray((background - mean)[:, SITES].T * scale)
    inflated = mean + (background - mean) / np.sqrt(best_weight(scaled, scale * (y - mean[SITES]), 1.0))
    assert_same(found.analysis[0], twins.four_d_letkf([inflated], SITES, [y], R, np.ones_like(WEIGHTS)))
    assert best_weight(1e-7 * scaled, np.ones(10), 1.0) == pytest.approx(1, abs=1e-10)


DARTS_TABLE = {
    10: (0.033, 0.226, 0.447, 0.634, 0.839),
    20: (0.105, 0.489, 0.710, 0.836, 0.941),
    40: (0.232, 0.707, 0.856, 0.923, 0.974),
}


@pytest.mark.parametrize("members", DARTS_TABLE)
def test_the_sampling_error_correction_is_that_of_darts_table(members):
    assert_same(correction_table(members)[10::20], DARTS_TABLE[members], 0.01)


def test_sampling_error_correction_and_the_rank_histogram_filter_are_their_twins():
    _, found = cycled("sec", **TAPER)
    assert_same(found.analysis[0], twins.corrected_eakf(*in_turn(found), correction_table(11)))
    _, found = cycled("rhf", **TAPER)
    assert_same(found.analysis[0], twins.rhf(*in_turn(found)))


def test_the_qceff_is_its_twin_with_inflation_on_the_probits_and_with_normal_families_is_the_ensrf():
    more = {**TAPER, "inflation.kind": "prior", "inflation.factor": 1.3}
    _, found = cycled("qceff", **more)
    assert_same(found.analysis[0], twins.qceff(*in_turn(found), 1.3), 1e-9)
    normal = cycled("qceff", 3, **more, **{"filter.histograms": "none"})[1]
    assert_same(normal.analysis, cycled("ensrf", 3, **more)[1].analysis)


def test_the_rank_histogram_moves_three_members_as_is_worked_out_by_hand():
    members = np.array([2.0, -1, 0])
    histogram = fit(members, -np.inf, np.inf)
    assert_same(updated(histogram, members, np.array([1.0, 2, 3])), [2.44746, -1 / 3, 1.2], 5e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_rank_histogram_keeps_ranks_and_bounds_and_a_flat_likelihood_moves_nothing(seed):
    generator = np.random.default_rng(seed)
    least, most = [(-np.inf, np.inf), (0, np.inf), (-np.inf, 0.3), (-0.5, 0.5)][seed % 4]
    members = np.append(generator.standard_normal(12).round(1 + 9 * (seed % 3 > 0)), [-0.01, 0.2]).clip(least, most)
    histogram = fit(members, least, most)
    assert_same(updated(histogram, members, np.ones(14)), members, 1e-14)
    moved = updated(histogram, members, generator.random(14) ** 8)
    assert (np.diff(moved[np.argsort(members)]) >= 0).all()
    assert least <= moved.min() <= moved.max() <= most
    for value in generator.uniform(max(least, members.min() - 1), min(most, members.max() + 1), 10):
        assert value_at(histogram, place_of(histogram, value)) == pytest.approx(value, abs=1e-9)


def test_tied_members_share_a_quantile_and_those_on_a_bound_share_half_their_count():
    histogram = fit(np.array([0, 0, 0, 1, 2, 2, 3, 5, 5.0]), 0.0, 5.0)
    assert [place_of(histogram, each) for each in (0.0, 1.0, 2.0, 5.0)] == [3 / 2, 4, (5 + 6) / 2, 10 - 2 / 2]


def test_the_normal_quantile_is_scipys():
    shares = np.append(np.geomspace(1e-200, 0.5, 60), np.linspace(0.01, 0.999, 40))
    assert_same([normal_quantile(each) for each in shares], stats.norm.ppf(shares), 1e-12)


FLAT = VARIANCE_BOUNDS[1]
TRACER = {"model.kind": "tracer", "filter.kind": "qceff", "members": 20}


@pytest.mark.parametrize("histograms", ["all", "bounded"])
def test_no_member_of_the_qceff_ever_leaves_its_bounds_though_the_ensrfs_do(histograms):
    assert Experiment(TRACER | {"filter.histograms": histograms}).advance(60).clips == 0
    assert Experiment(TRACER | {"filter.kind": "ensrf"}).advance(60).clips > 100


def test_a_flat_likelihood_moves_no_member_of_the_qceff_even_with_ties_on_the_bound():
    experiment = Experiment(TRACER | {"inflation.kind": "none"}, ensembles=True).advance(30)
    found = experiment.change({"observations.assumed_variance": FLAT}).collect(1)
    tracer = found.background[0][:, 40:]
    assert (((tracer == 0).sum(axis=0) > 1) & (tracer.max(axis=0) > 0)).any()
    assert_same(found.analysis, found.background, 1e-4)


@pytest.mark.parametrize("errors", ["gaussian", "laplace", "student"])
def test_the_lnetf_is_its_twin_with_each_likelihood(errors):
    densities = {
        "gaussian": stats.norm(),
        "laplace": stats.laplace(scale=0.5**0.5),
        "student": stats.t(5, scale=0.6**0.5),
    }
    _, found = cycled("lnetf", **TAPER, **{"observations.errors": errors, "particle.widening": 1.4})
    assert_same(found.analysis[0], twins.lnetf(*in_turn(found), 1.4, densities[errors].logpdf), 1e-6)


@pytest.mark.parametrize("variance", [3, 0.01])
def test_the_lnetf_has_the_weighted_mean_and_covariance(variance):
    ensemble = np.random.default_rng(2).standard_normal((15, 5))
    found = analysed("lnetf", ensemble, [0, 3], [0.4, -1], variance, np.ones((2, 5)), [1, 0, np.inf])
    weights = twins.normalised(-((ensemble[:, [0, 3]] - [0.4, -1]) ** 2).sum(axis=1) / (2 * variance))
    assert_same(found.mean(axis=0), weights @ ensemble)
    assert_same(np.cov(found.T, ddof=0), np.cov(ensemble.T, aweights=weights, ddof=0), 1e-8)


def test_the_local_particle_filter_is_its_twin():
    experiment = Experiment({**CASE, **TAPER, "filter.kind": "local-particle", "particle.jitter": 0}, ensembles=True)
    found = experiment.step().to_dataset()
    offsets = np.random.RandomState((experiment.setup.seed + 2654435761) % 2**32).random(10)
    assert_same(found.analysis[0], twins.local_particles(*in_turn(found), 0.99, offsets))


def test_one_observation_gives_the_local_particles_the_weighted_mean_and_changes_nothing_beyond_its_taper():
    ensemble = np.random.default_rng(3).standard_normal((30, 4))
    found = analysed("local-particle", ensemble, [1], [0.8], 0.5, np.array([[1.0, 1, 0, 0]]), [1, 0, 0, 0, np.inf])
    assert_same(found.mean(axis=0)[:2], (twins.normalised(-((0.8 - ensemble[:, 1]) ** 2)) @ ensemble)[:2])
    assert_same(found[:, 2:], ensemble[:, 2:], 1e-15)


@pytest.mark.parametrize("seed", range(10))
def test_each_particle_gets_its_share_of_copies_rounded_up_or_down(seed):
    generator = np.random.default_rng(seed)
    weights = generator.dirichlet(np.full(50, 0.2))
    assert (np.abs(np.bincount(systematic_picks(weights, generator.random()), minlength=50) - 50 * weights) < 1).all()


PARTICLES = {"model.kind": "lorenz63", "filter.kind": "particle", "members": 60}


def test_particles_are_scored_with_their_weights_before_they_are_resampled():
    found = run(PARTICLES, cycles=30, spinup=0, ensembles=True)
    assert_same(found.analysis, found.background)
    for name, ensembles, all_weights in (
        ("", found.analysis, found.weight),
        ("background_", found.background, found.background_weight),
    ):
        for cycle, (members, weights) in enumerate(zip(ensembles.values, all_weights.values, strict=True)):
            error, variance = (
                weights @ members - found.truth.values[cycle],
                np.diag(np.cov(members.T, aweights=weights)),
            )
            assert_same(
                [found[f"{name}rmse"][cycle], found[f"{name}spread"][cycle]],
                np.sqrt([np.mean(error**2), variance.mean()]),
            )
    assert_same(found.effective_size, 1 / (found.weight**2).sum("member"))
    is_reset = np.ptp(found.background_weight.values[1:], axis=1) == 0
    assert is_reset.tolist() == (found.effective_size.values[:-1] <= 0.3 * 60).tolist()
    assert 0 < is_reset.sum() < 29


@pytest.mark.parametrize("members", [12, 900])
def test_the_weighted_crps_is_that_of_members_that_are_repeated_by_their_weights(members):
    generator = np.random.default_rng(4)
    ensemble, copies, truth = (
        generator.gamma(2, size=(members, 3)),
        generator.integers(0, 4, members),
        np.array([1.0, 2, 5]),
    )
    mean, norm = ensemble.mean(axis=0)[None], blocked(np.ones((1, 3)))
    found = weighted_crps(blocked(mean), blocked(ensemble - mean), copies / copies.sum(), blocked(truth[None]), norm, 3)
    assert found == pytest.approx(
        np.mean(list(map(crps, np.repeat(ensemble, copies, axis=0).T, truth))), rel=1e-12 if members < 100 else 1e-3
    )


def test_only_copies_are_jittered_and_by_the_weighted_covariance():
    experiment = Experiment(
        PARTICLES
        | {
            "members": 20_000,
            "particle": {"threshold": 1, "jitter": 2},
            "observations.interval": 1e-5,
            "model.step": 1e-5,
            "observations.variance": 0.3,
        },
        ensembles=True,
    )
    found = experiment.advance(2).to_dataset()
    before, weights, after = found.analysis.values[0], found.weight.values[0], found.background.values[1]
    covariance, bandwidth = np.cov(before.T, aweights=weights), 2 * 20_000 ** (-1 / 7)
    unmoved = KDTree(experiment.setup.model.forecast(before, 1)).query(after)[0] < 1e-12
    assert unmoved.mean() == pytest.approx(np.sum(np.clip(1 - np.abs(20_000 * weights - 1), 0, 1)) / 20_000, rel=0.05)
    np.testing.assert_allclose(
        np.diag(np.cov(after.T)), np.diag(covariance) * (1 + bandwidth**2 * (1 - unmoved.mean())), rtol=0.03
    )


STILL = OwnModel(lambda state, dt: state, [1], stepping=True, bounds=(0, None), spin_up=0)


@pytest.mark.parametrize("kind", ["particle", "rhf", "qceff", "lnetf", "local-particle"])
@pytest.mark.parametrize("errors", ["laplace", "student", "truncated"])
def test_a_large_scalar_ensemble_meets_bayes_rule_by_quadrature(kind, errors):
    law = {"observations.within_bounds": True} if errors == "truncated" else {"observations.errors": errors}
    own = {"lnetf": {"particle.widening": 1}, "local-particle": {"particle.jitter": 0, "particle.mixing": 1}}
    chosen = {
        "model": {"kind": STILL, "step": 1},
        "observations.interval": 1,
        "members": 1000,
        "inflation.kind": "none",
    }
    experiment = Experiment(
        chosen | {"filter.kind": kind, "filter.rotate": False} | law | own.get(kind, {}), ensembles=True
    )
    prior = stats.gamma(3, scale=0.6)
    experiment.ensemble = prior.ppf((np.arange(1000)[:, None] + 0.5) / 1000)
    found, grid = experiment.step().to_dataset(), np.linspace(0, 15, 3001)
    y = float(found.observation[0, 0])
    likelihood = {
        "laplace": stats.laplace(scale=0.5**0.5).pdf(y - grid),
        "student": stats.t(5, scale=0.6**0.5).pdf(y - grid),
        "truncated": stats.norm.pdf(y - grid) / stats.norm.cdf(grid),
    }[errors]
    posterior = prior.pdf(grid) * likelihood / (prior.pdf(grid) * likelihood).sum()
    mean = posterior @ grid
    assert float(found.rmse[0]) == pytest.approx(abs(mean - float(found.truth[0, 0])), abs=0.003)
    assert float(found.spread[0]) == pytest.approx(np.sqrt(posterior @ (grid - mean) ** 2), rel=0.02)


@pytest.mark.parametrize("size", [4, 10, 15])
def test_many_short_rings_step_to_the_same_bits_as_each_alone(size):
    model, members = Lorenz96(size, 8, 0.05, 3), np.random.default_rng(size).standard_normal((21, size))
    np.testing.assert_array_equal(model.forecast(members, 2), [model.forecast(each, 2) for each in members])
