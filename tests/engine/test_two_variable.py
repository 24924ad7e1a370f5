"""The two-variable problem of Kotsuki, Greybush and Miyoshi (2017)."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from assimilab.engine import study
from assimilab.engine.labs.two_variable import FACTORS, TwoVariableProblem
from assimilab.engine.studies.two_variable import findings

TABLE = {  # The mean, the first row of the covariance, and alpha and beta in per cent.
    "ploc": ([0.785674, 0.785674], [0.492063, 0.063492], 0, 0),
    "kloc": ([0.785674, 0.785674], [0.475939, 0.129000], 0, -3.277),
    "kloc_12": ([0.788250, 0.765066], [0.475410, 0.131148], 0.328, -3.384),
    "kloc_21": ([0.765066, 0.788250], [0.475410, 0.131148], -2.623, -3.384),
    "rloc": ([0.799338, 0.799338], [0.478261, np.nan], 1.739, -2.805),
}
UNEVEN = {"prior.variance_1": 3, "observations": {"value_1": -1, "value_2": 2, "variance_1": 0.5, "variance_2": 2}}


@pytest.mark.parametrize("method", TABLE)
def test_values_at_the_papers_settings(method):
    found, (mean, covariance, alpha, beta) = study("two-variable").values[method], TABLE[method]
    assert_allclose([found["mean"], found["covariance"][0]], [mean, covariance], rtol=0, atol=5e-7)
    assert_allclose([100 * found["alpha"], 100 * found["beta"]], [alpha, beta], rtol=0, atol=5e-4)


@pytest.mark.parametrize(
    ("method", "largest", "factor"), [("kloc_12", 0.369, 0.64), ("kloc_21", -2.641, 0.46), ("rloc", 1.858, 0.37)]
)
def test_where_alpha_peaks(method, largest, factor):
    def alpha(at):
        return 100 * TwoVariableProblem({"localization.factor": at}).alpha[method]

    peak = minimize_scalar(lambda at: -abs(alpha(at)), bounds=(0, 1)).x
    assert alpha(peak) == pytest.approx(largest, abs=5e-4)
    assert FACTORS[np.abs(TwoVariableProblem().alpha_by_factor[method]).argmax()] == pytest.approx(factor)


@pytest.mark.parametrize("correlation", [-1, -0.3, 0, 1])
@pytest.mark.parametrize("factor", [0, 1])
def test_at_the_ends_of_l_every_method_is_a_kalman_filter(factor, correlation):
    problem = TwoVariableProblem({**UNEVEN, "localization.factor": factor, "prior.correlation": correlation})
    between = factor * correlation * np.sqrt(3)
    mean, covariance = twins.kalman(np.zeros(2), np.array([[3, between], [between, 1]]), np.eye(2), [-1, 2], [0.5, 2])
    for found in problem.analyses.values():
        assert_allclose([found.mean, np.diag(found.covariance)], [mean, np.diag(covariance)], atol=1e-12)
    assert problem.order_effect < 1e-12


def test_rloc_divides_the_other_variance_by_l():
    problem = TwoVariableProblem({**UNEVEN, "localization.factor": 0.4})
    found = problem.analyses["rloc"]
    for index, r in enumerate([[0.5, 2 / 0.4], [0.5 / 0.4, 2]]):
        mean, covariance = twins.kalman(np.zeros(2), problem.prior, np.eye(2), [-1, 2], r)
        assert_allclose([found.mean[index], found.covariance[index, index]], [mean[index], covariance[index, index]])


def test_the_map_holds_the_order_effect_of_each_problem():
    effect = TwoVariableProblem(UNEVEN).to_dataset().order_effect.sel(correlation=-1, map_factor=0.25)
    single = TwoVariableProblem({**UNEVEN, "prior.correlation": -1, "localization.factor": 0.25})
    assert float(effect) == pytest.approx(single.order_effect)
    assert single.order_effect > 0.01


def test_the_papers_claims_are_reproduced():
    assert {finding.verdict for finding in study("two-variable").findings} == {"reproduced"}


def test_a_verdict_can_fail():
    problem = TwoVariableProblem()
    problem.by_factor["kloc_21"] = problem.by_factor["kloc_12"]
    problem.alpha_by_factor["kloc_12"] *= 20
    verdicts = [finding.verdict for finding in findings(problem)]
    assert [index for index, verdict in enumerate(verdicts) if verdict == "not reproduced"] == [0, 3, 5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "chosen", [UNEVEN, {"prior.correlation": 0}, {"observations": {"value_1": 0, "value_2": 0}}], ids=str
)
def test_other_settings_cannot_refute_the_paper(chosen):
    assert {finding.verdict for finding in study("two-variable", chosen).findings} == {"reproduced", "inconclusive"}
