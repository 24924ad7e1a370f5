"""One analysis of each filter, against its twin and against the Kalman filter."""

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_calls import analyse, any_neighbours, blocked, ring_neighbours
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine.methods import ensrf, letkf, rotation, transforms
from assimilab.engine.methods.blocks import Observations

SQUARE_ROOT = ["ensrf", "letkf", "etkf"]
examples = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def problem(seed, size, members, count):
    """Members, sites (which may repeat), values, variances, an order that leaves some out, and centred noise."""
    rng = np.random.default_rng(seed)
    ensemble = rng.normal(3, rng.uniform(0.3, 2, size), (members, size))
    y, order = rng.normal(3, 2, count), rng.permutation(count)[: count - count // 5]
    y[np.setdiff1d(np.arange(count), order)] = np.nan
    noise = rng.normal(size=(members, count))
    return ensemble, rng.integers(size, size=count), y, rng.uniform(0.1, 3, count), order, noise - noise.mean(axis=0)


problems = st.builds(
    problem,
    st.integers(0, 1000),
    st.sampled_from([4, 5, 7, 8, 9, 17, 41]),
    st.sampled_from([2, 3, 4, 5, 8, 9, 21]),
    st.sampled_from([0, 1, 3, 10, 45]),
)


@pytest.mark.parametrize("kind", [*SQUARE_ROOT, "enkf", "3dvar"])
@examples
@given(problems, st.sampled_from(["gaussian", "gaspari-cohn", "step", "none"]), st.sampled_from([0.2, 1.5, 6]))
def test_filters_match_their_twins(kind, case, taper, scale):
    ensemble, sites, y, r, order, noise = case
    size, taper = ensemble.shape[1], "none" if kind == "etkf" else taper
    weights = twins.ring_weights(taper, scale, sites, size)
    found = analyse(kind, ensemble, sites, y, r, ring_neighbours(size, sites, taper, scale), order, noise)
    expected = twins.analysis(kind, ensemble, sites[order], y[order], r[order], weights[order], noise[:, order])
    assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("kind", [*SQUARE_ROOT, "enkf"])
@examples
@given(problems)
def test_without_localization_filters_are_the_kalman_filter(kind, case):
    ensemble, sites, y, r, order, noise = case
    size = ensemble.shape[1]
    found = analyse(kind, ensemble, sites, y, r, ring_neighbours(size, sites, "none"), order, noise)
    operator = np.eye(size)[sites[order]]
    mean, covariance = twins.kalman(ensemble.mean(axis=0), np.cov(ensemble.T), operator, y[order], r[order])
    assert_allclose(found.mean(axis=0), mean, rtol=0, atol=1e-11)
    if kind != "enkf":
        assert_allclose(np.cov(found.T), covariance, rtol=0, atol=1e-11)


@pytest.mark.parametrize("kind", [*SQUARE_ROOT, "enkf"])
def test_an_observation_that_is_no_grid_value_rides_as_an_extra_column(kind):
    rng = np.random.default_rng(0)
    ensemble, operator, y, r = rng.normal(size=(6, 7)), rng.normal(size=(3, 7)), rng.normal(size=3), [0.5, 1, 2]
    extended = np.hstack([ensemble, ensemble @ operator.T])
    found = analyse(kind, extended, [7, 8, 9], y, r, any_neighbours(np.ones((3, 10))))
    mean, covariance = twins.kalman(ensemble.mean(axis=0), np.cov(ensemble.T), operator, y, r)
    assert_allclose(found[:, :7].mean(axis=0), mean, atol=1e-12)
    assert_allclose(found[:, 7:], found[:, :7] @ operator.T, atol=1e-12)
    if kind != "enkf":
        assert_allclose(np.cov(found[:, :7].T), covariance, atol=1e-12)


@pytest.mark.parametrize("share", [1e-20, 1e-12, 1e-6, 0.01, 0.5, 0.999, 1.001, 2, 1e4])
@pytest.mark.parametrize("count", [1, 12])
def test_letkf_is_exact_on_both_sides_of_its_switch_to_a_decomposition(share, count):
    """With one observation the bound on the spectrum is attained, which is the series' hardest case."""
    ensemble, sites, *_ = problem(1, 8, 6, count)
    observed, weights = twins.split(ensemble)[1][sites], twins.ring_weights("gaussian", 1.5, sites, 8)
    widest = max(np.linalg.norm(observed.T * w @ observed / 5) for w in weights.T)
    switch = ((1 + letkf._WIDEST_RATIO) / (1 - letkf._WIDEST_RATIO)) ** 2 - 1
    y, r = np.linspace(0, 5, count), np.full(count, widest / (share * switch))
    found = analyse("letkf", ensemble, sites, y, r, ring_neighbours(8, sites, "gaussian", 1.5))
    assert_allclose(found, twins.letkf(ensemble, sites, y, r, weights), rtol=0, atol=1e-10 * max(1, share))


@pytest.mark.parametrize("kind", SQUARE_ROOT)
def test_nearly_perfect_observations_are_fitted(kind):
    ensemble, sites, y, r = problem(2, 11, 9, 0)[0], [0, 4, 10], [1.0, 2.0, 3.0], np.full(3, 1e-8)
    found = analyse(kind, ensemble, sites, y, r, ring_neighbours(11, sites, "none"))
    mean, covariance = twins.kalman(ensemble.mean(axis=0), np.cov(ensemble.T), np.eye(11)[sites], y, r)
    assert_allclose(found.mean(axis=0), mean, rtol=0, atol=1e-11)
    assert_allclose(np.cov(found.T), covariance, rtol=0, atol=1e-11)
    assert_allclose(found[:, sites].var(axis=0, ddof=1), r, rtol=1e-6)


@pytest.mark.parametrize("scale", [2, 40])
def test_ensrf_sweeps_a_large_grid_in_tiles_without_changing_a_bit(scale):
    ensemble, sites, y, r, order, noise = problem(3, 3001, 32, 1500)
    near = ring_neighbours(3001, sites, "gaussian", scale)
    observations = Observations(sites, y, r, order, noise)
    tiled, scratch = np.empty_like(order), [np.empty(each, np.uint32) for each in (2 * 376 + 2, len(order))]
    ensrf._tile_by_tile(order, near, 64, *scratch, tiled)
    assert sorted(tiled) == sorted(order)
    assert (tiled != order).any()

    def sweep(batches):
        mean, anomalies = blocked(ensemble.mean(axis=0)[None]), blocked(ensemble - ensemble.mean(axis=0))
        for each in batches:
            ensrf.ensrf(mean, anomalies, each, near, np.zeros(1), np.empty(0))
        return np.concatenate([mean, anomalies], axis=1)

    assert_array_equal(sweep([observations]), sweep(observations._replace(order=one) for one in order[:, None]))


def test_the_compiled_orthogonal_factors_are_those_of_lapack():
    matrices = np.random.default_rng(0).standard_normal((21, 19, 19))
    orthogonal, triangle = np.linalg.qr(matrices)
    signs = np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None, :]
    assert_allclose(rotation._orthogonal_factors(matrices), orthogonal * signs, atol=1e-11)


@pytest.mark.parametrize("widest", [1, 1 + 1e-9, 1.01, 2, 29.9])
def test_the_iterated_inverse_root_is_exact_up_to_its_widest_spectrum(widest):
    vectors, values = np.linalg.qr(np.random.default_rng(0).standard_normal((9, 9)))[0], np.linspace(1, widest, 9)
    found = np.empty((9, 9))
    transforms.inverse_root(vectors * values @ vectors.T, float(widest), np.empty((4, 9, 9)), found)
    assert_allclose(found, vectors / np.sqrt(values) @ vectors.T, atol=1e-13)


@pytest.mark.parametrize("members", [2, 3, 8, 20])
def test_rotations_are_orthogonal_keep_the_mean_and_favour_no_direction(members):
    rotations = rotation.random_rotations(np.random.default_rng(0), (4000, members, members))
    assert np.abs(rotations @ rotations.mT - np.eye(members)).max() < 1e-13
    assert_allclose(rotations.sum(axis=2), 1)
    assert_allclose(rotations.mean(axis=0), 1 / members, atol=0.03)
