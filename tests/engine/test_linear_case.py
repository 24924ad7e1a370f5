"""On a linear model with Gaussian errors, every method must give the Kalman filter's or the RTS smoother's answer."""

import numpy as np
import pytest
from family_twins import kalman_and_rts
from scipy.stats import ortho_group

from assimilab.engine import Experiment, Operator, OwnModel

GENERATOR = np.random.default_rng(5)
STEP, OPERATOR = 1.03 * ortho_group.rvs(4, random_state=GENERATOR), GENERATOR.standard_normal((2, 4))
ERRORS, TIMES = np.diag([0.5, 2]), 5
FIRST_MEMBERS = GENERATOR.standard_normal((9, 4)) @ GENERATOR.standard_normal((4, 4))


def advance(state, dt):
    return STEP @ state


def observe(states):
    return states @ OPERATOR.T


MODEL = OwnModel(advance, np.ones(4), stepping=True, spin_up=0, jacobian=lambda state, dt: STEP)
CASE = {
    "model": {"kind": MODEL, "step": 1},
    "observations": {"operator": Operator(observe, [0, 3]), "interval": 1, "variance_by_site": "0:0.5,1:2"},
    "inflation.kind": "none",
}
WHOLE = {"window.length": TIMES}


def record(kind, members=FIRST_MEMBERS, cycles=TIMES, **more):
    experiment = Experiment({**CASE, "filter.kind": kind, "members": len(members), **more}, ensembles=True)
    experiment.ensemble = members
    return experiment.advance(cycles).to_dataset()


def exact(found, members=FIRST_MEMBERS, errors=ERRORS, noise=0):
    """Without the start."""
    start = (members.mean(axis=0), np.cov(members.T))
    return [each[1:] for each in kalman_and_rts(*start, STEP, OPERATOR, errors, found.observation.values, noise)]


def assert_moments(ensembles, wanted, tolerance=1e-12, of=lambda covariance: covariance):
    for members, (mean, covariance) in zip(np.asarray(ensembles), wanted, strict=True):
        np.testing.assert_allclose(members.mean(axis=0), mean, rtol=0, atol=tolerance)
        np.testing.assert_allclose(of(np.cov(members.T)), of(covariance), rtol=0, atol=tolerance)


SMOOTHERS = {
    "enks": ("enks", WHOLE),
    "enks, rotated": ("enks", WHOLE | {"filter.rotate": True}),
    "enrts": ("enrts", {}),
    "ienks": ("ienks", WHOLE),
    "ienks, one step": ("ienks", WHOLE | {"window.iterations": 1}),
    "ienks, with a taper of one": ("ienks", WHOLE | {"localization": {"taper": "step", "scale": 10}}),
    "enks, with a taper of one": ("enks", WHOLE | {"localization": {"taper": "step", "scale": 10}}),
    "es-mda": ("es-mda", WHOLE),
    "es-mda, unequal": ("es-mda", WHOLE | {"window.growth": 1.7, "window.iterations": 5}),
}


@pytest.mark.parametrize("name", SMOOTHERS)
@pytest.mark.parametrize("missing", [0, 0.4])
def test_an_ensemble_smoother_is_the_rts_smoother_and_its_newest_members_are_the_filters(name, missing):
    found = record(SMOOTHERS[name][0], **SMOOTHERS[name][1], **{"observations.missing": missing})
    analyses, smoothed = exact(found)
    assert_moments(found.analysis, analyses)
    assert_moments(found.smoothed, smoothed)
    errors = np.sqrt(((np.array([mean for mean, _ in smoothed]) - found.truth.values) ** 2).mean(axis=1))
    np.testing.assert_allclose(found.smoothed_rmse, errors, rtol=1e-11)


def test_the_bundle_is_as_exact_as_its_small_differences_allow():
    found = record("ienks", **WHOLE, **{"window.bundle": True})
    assert_moments(found.smoothed, exact(found)[1], 1e-9)


def test_the_ensemble_rts_smoother_is_the_enks_member_by_member():
    np.testing.assert_allclose(record("enrts").smoothed, record("enks", **WHOLE).smoothed, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["enks", "ienks", "es-mda"])
def test_a_short_window_smooths_each_time_by_just_the_observations_within_it(kind):
    found = record(kind, cycles=8, **{"window.length": 2})
    wanted = [exact(found.isel(cycle=slice(0, time + 3)))[1][time] for time in range(8)]
    assert_moments(found.smoothed, wanted)


def test_the_ienks_takes_one_step_and_finds_that_the_second_is_zero():
    found = record("ienks", **WHOLE, **{"window.tolerance": 1e-12})
    assert found.iterations.values.tolist() == [2] * TIMES
    assert not found.unconverged.any()


@pytest.mark.parametrize(
    "more", [{}, {"model.noise": 0.3}, {"observations.missing": 0.4}, {"observations.correlation": 0.6}], ids=str
)
def test_the_kalman_filter_and_its_smoother_are_exact(more):
    """Their members have its mean, and its variance at each site. The operator's slope is found by differences."""
    found, across = record("rts", **more), more.get("observations.correlation", 0)
    analyses, smoothed = exact(
        found, errors=ERRORS + across * (1 - np.eye(2)), noise=more.get("model.noise", 0) * np.eye(4)
    )
    assert_moments(found.analysis, analyses, 1e-10, np.diag)
    np.testing.assert_allclose(found.smoothed.mean("member"), [mean for mean, _ in smoothed], atol=1e-10)
    np.testing.assert_allclose(record("kalman", **more).analysis, found.analysis, atol=1e-12)


def test_the_kalman_smoother_is_one_least_squares_fit_of_the_whole_trajectory():
    found, root = record("rts"), np.linalg.inv(np.linalg.cholesky(np.cov(FIRST_MEMBERS.T)))
    powers, weights = [np.linalg.matrix_power(STEP, time + 1) for time in range(TIMES)], np.diag(ERRORS) ** -0.5
    design = np.vstack([root, *(weights[:, None] * OPERATOR @ each for each in powers)])
    wanted = np.append(root @ FIRST_MEMBERS.mean(axis=0), weights * found.observation.values)
    np.testing.assert_allclose(found.smoothed.mean("member"), powers @ np.linalg.lstsq(design, wanted)[0], atol=1e-10)


def test_the_4d_letkf_is_the_filter_at_its_windows_end_and_the_smoother_at_its_start():
    found = record("4d-letkf", **WHOLE)
    assert_moments(found.analysis, exact(found)[0])
    at_the_start = found.analysis.values[-1] @ np.linalg.matrix_power(STEP, 1 - TIMES).T  # By the same transform.
    assert_moments([at_the_start], exact(found)[1][:1])
    np.testing.assert_allclose(found.background[-1], FIRST_MEMBERS @ np.linalg.matrix_power(STEP, TIMES).T)


def test_4denvar_with_no_static_part_is_the_4d_etkf():
    found = record("4denvar", **{"window": {"length": 2, "tolerance": 1e-13}, "filter.ensemble_share": 1})
    assert_moments(found.analysis, exact(found)[0], 1e-11)


def test_4dvar_whose_background_covariance_is_the_filters_finds_the_rts_mean():
    anomalies = FIRST_MEMBERS - FIRST_MEMBERS.mean(axis=0)
    members = 1 + np.sqrt(0.7 * 8) * np.linalg.qr(anomalies)[0]
    window = {"length": TIMES, "shift": TIMES, "tolerance": 1e-11}
    found = record("4dvar", members, window=window, **{"filter.background_variance": 0.7})
    for name, wanted in zip(("analysis", "smoothed"), exact(found, members), strict=True):
        np.testing.assert_allclose(found[name].mean("member"), [mean for mean, _ in wanted], atol=1e-10)


def test_the_spread_of_4dvar_is_that_of_its_own_analysis_error():
    found = record("4dvar", cycles=100, **{"window.length": 1, "filter.background_variance": 0.7})
    covariance = kalman_and_rts(np.zeros(4), 0.7 * np.eye(4), STEP, OPERATOR, ERRORS, np.zeros((1, 2)))[0][1][1]
    np.testing.assert_allclose(found.analysis.var("member", ddof=1).mean("cycle"), np.diag(covariance), rtol=0.15)


def test_the_denkf_has_the_kalman_mean_and_is_too_wide_by_a_quarter_of_k_h_p_h_k():
    found = record("denkf", cycles=1)
    ((mean, covariance),), prior = exact(found)[0], np.cov(found.background[0].T)
    seen = OPERATOR @ prior @ OPERATOR.T
    gain = prior @ OPERATOR.T @ np.linalg.inv(seen + ERRORS)
    assert_moments(found.analysis, [(mean, covariance + gain @ seen @ gain.T / 4)])


def distance_from_kalman(kind, count, seed, **more):
    members = np.random.default_rng(seed).standard_normal((count, 4)) + 1
    found = record(kind, members, cycles=2, seed=seed, **more)
    weights = found.weight[-1].values if "weight" in found else np.full(count, 1 / count)
    return np.linalg.norm(weights @ found.analysis[-1].values - exact(found, members)[0][-1][0])


def test_the_particles_mean_nears_kalmans_as_the_root_of_their_number():
    more = {"particle": {"threshold": 1, "jitter": 0}}
    few, many = (
        np.mean([distance_from_kalman("particle", m, seed, **more) for seed in range(16)]) for m in (100, 6400)
    )
    assert few / many == pytest.approx(8, rel=0.35)


def test_es_mda_with_perturbed_observations_nears_the_smoother_as_its_members_grow():
    members = np.random.default_rng(1).standard_normal((600, 4))
    found = record("es-mda", members, cycles=2, **{"window.perturbed": True})
    assert_moments(found.smoothed, exact(found, members)[1], 0.08)


def test_a_scalar_random_walk_settles_at_its_known_variance():
    walk, (q, r) = OwnModel(lambda state, dt: state, [0], stepping=True, noise=0.3, spin_up=0), (0.3, 2)
    chosen = {"model": {"kind": walk, "step": 1}, "observations": {"interval": 1, "variance": r}}
    experiment = Experiment(chosen | {"filter.kind": "kalman", "inflation.kind": "none"}).advance(60)
    assert experiment.scores()["background_spread"][-1] ** 2 == pytest.approx((q + np.sqrt(q * q + 4 * q * r)) / 2)
    assert experiment.to_dataset().derivative == "found by centred differences of the model"
