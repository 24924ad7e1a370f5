"""The referee against closed forms and SciPy; and then the methods against the referee."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import assimilab as al
from assimilab.engine.labs.bayes.run import SIZES

GAUSSIAN = {"prior.shape": "gaussian", "prior.mean": 0.4, "prior.spread": 1.2, "bayes.methods": "etkf"}


def test_a_gaussian_posterior_is_the_kalman_filters():
    observed = {"observations.value": 2, "observations.variance": 0.5}
    lab = al.BayesRun(GAUSSIAN | observed | {"prior.variables": "two", "prior.correlation": 0.6})
    covariance = np.array([[1.44, 0.72], [0.72, 1]])
    gain = covariance[0] / (1.44 + 0.5)
    assert_allclose(lab.posterior.points.mean(axis=0), np.array([0.4, 0]) + gain * 1.6, atol=2e-3)
    assert_allclose(np.cov(lab.posterior.points.T), covariance - np.outer(gain, covariance[0]), atol=3e-3)


def test_two_modes_trade_their_weights_as_a_mixture_does():
    lab = al.BayesRun({"prior.share": 0.3, "prior.separation": 6, "observations.value": 1, "bayes.methods": "etkf"})
    width = 1.5 / np.sqrt(1 + 36 * 0.3 * 0.7)
    centres, gain = 6 * width * np.array([-0.3, 0.7]), width**2 / (width**2 + 1)
    shares = np.array([0.7, 0.3]) * stats.norm.pdf(1, centres, np.hypot(width, 1))
    bells = stats.norm.pdf(lab.posterior.x[:, None], centres + gain * (1 - centres), np.sqrt(gain))
    assert_allclose(lab.posterior.density, bells @ shares / shares.sum(), atol=1e-6)


@pytest.mark.parametrize("shape", ["gaussian", "skewed", "two-modes"])
def test_a_prior_has_the_mean_and_the_spread_that_were_asked_for(shape):
    x = al.BayesRun(GAUSSIAN | {"prior.shape": shape}).prior.points[:, 0]
    assert (x.mean(), x.std()) == pytest.approx((0.4, 1.2), abs=2e-3)
    assert stats.skew(x) == pytest.approx(stats.skewnorm(8).stats("s") * (shape == "skewed"), abs=0.02)


@pytest.mark.parametrize(
    ("chosen", "likelihood"),
    [
        ({"observations.operator": "cube"}, lambda x: stats.norm.pdf(0.5 - x**3)),
        ({"observations.errors": "laplace"}, lambda x: stats.laplace.pdf(0.5 - x, scale=0.5**0.5)),
        ({"observations.variance": 0.01}, lambda x: stats.norm.pdf(0.5 - x, scale=0.1)),
    ],
)
def test_a_bounded_posterior_is_the_integral_of_bayes_rule(chosen, likelihood):
    def moment(power):
        return integrate.quad(lambda x: x**power * stats.norm.pdf(x, 0.4, 1.2) * likelihood(x), 0, 12, points=[0.5])[0]

    x = al.BayesRun(GAUSSIAN | chosen | {"prior.shape": "bounded"}).posterior.points[:, 0]
    assert x.min() > 0
    assert (x.mean(), np.mean(x**2)) == pytest.approx((moment(1) / moment(0), moment(2) / moment(0)), rel=2e-3)


def test_the_distance_is_wassersteins_in_the_posteriors_spreads():
    lab = al.BayesRun({"bayes.methods": "etkf,particle,rhf"})
    x, density = lab.posterior.x, lab.posterior.density
    spread = np.sqrt(np.cov(x, aweights=density, ddof=0))
    for members, weights, distance in lab.analyses.values():
        assert distance == pytest.approx(stats.wasserstein_distance(members[:, 0], x, weights, density) / spread, 0.01)


def test_each_method_gets_the_same_members_and_the_same_observation():
    moved = {"prior.variables": "two", "prior.moved": "3:4:-1", "members": 30, "observations.value": 0.2}
    lab = al.BayesRun(GAUSSIAN | moved | {"bayes.methods": "etkf,ensrf,particle", "observations.variance": 9})
    members, covariance = lab.background, np.cov(lab.background.T)
    gain = covariance[0] / (covariance[0, 0] + 9)
    assert list(members[3]) == [4, -1]
    for kind in ("etkf", "ensrf"):
        after = lab.analyses[kind].members
        assert_allclose(after.mean(axis=0), members.mean(axis=0) + gain * (0.2 - members[:, 0].mean()), atol=1e-10)
        assert_allclose(np.cov(after.T), covariance - np.outer(gain, covariance[0]), atol=1e-10)
    likelihood = stats.norm.pdf(0.2, members[:, 0], 3)
    assert_allclose(lab.analyses["particle"].weights, likelihood / likelihood.sum(), rtol=1e-6)


@pytest.mark.parametrize(("shape", "levels_off"), [("gaussian", False), ("two-modes", True)])
def test_more_members_cure_sampling_error_but_not_a_wrong_assumption(shape, levels_off):
    lab = al.BayesRun({"prior.shape": shape, "bayes.methods": "etkf,particle", "seed": 41}).try_sizes()
    kalman, particles, ideal = lab.by_size()[0]
    root_law = np.sqrt(SIZES[0] / SIZES[-1])
    assert ideal[-1] / ideal[0] == pytest.approx(root_law, rel=0.4)
    assert particles[-1] / particles[0] < 2 * root_law
    assert (kalman[-1] > 3 * ideal[-1]) == levels_off
    assert ("etkf" not in lab.closest()) == levels_off


def test_moving_a_member_keeps_the_trials_and_moving_the_observation_does_not():
    lab = al.BayesRun(GAUSSIAN).try_sizes(13)
    assert np.isfinite(lab.by_size()[0]).sum(axis=1).tolist() == [1, 1]
    assert (lab.closest(), lab.change({"prior.moved": "0:1:0"}).tried) == ([], 13)
    assert lab.change({"observations.value": 1}).tried == 0


def test_a_users_filter_stands_before_the_referee_too():
    def halfway(ensemble, observations):
        return ensemble + 0.5 * (observations.value - observations.predicted)

    lab = al.BayesRun(GAUSSIAN | {"bayes.own": halfway})
    assert_allclose(next(iter(lab.analyses.values())).members, (lab.background + 0.5) / 2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bayes.methods": "none"}, "bayes.methods"),
        ({"prior.moved": "3:nan:0"}, "MEMBER:X:Z"),
        ({"prior.moved": "3:1"}, "MEMBER:X:Z"),
        ({"members": 401}, "from 3 to 400"),
    ],
)
def test_what_is_refused(settings, words):
    assert words in al.BayesRun.refusal(settings)
