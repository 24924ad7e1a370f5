"""The two-variable problem of Kotsuki, Greybush and Miyoshi (2017): its figure 1, and its claims."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import param

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.experiment.record import labelled
from assimilab.engine.ordering.two_variable import (
    METHODS,
    Analysis,
    alpha,
    analyses,
    beta,
    order_effect,
    symmetric,
)
from assimilab.engine.settings import Configuration
from assimilab.engine.settings.declaration import number
from assimilab.engine.studies.findings import Finding, StudyResult, verdict
from assimilab.engine.studies.workbench import Workbench

if TYPE_CHECKING:
    import xarray as xr

FACTORS = np.linspace(0, 1, 101)
MAP_FACTORS, MAP_CORRELATIONS = np.linspace(0, 1, 41), np.linspace(-1, 1, 41)
_ROUNDING = 1e-12


def _variance(label: str, doc: str) -> Any:
    return number(1.0, label, doc, bounds=(1e-4, 1e4), slider=(0.1, 10), logarithmic=True)


def _value(index: int) -> Any:
    return number(
        math.sqrt(2),
        f"Observation y{'₁₂'[index - 1]}",
        f"The observed value of variable {index}; its prior mean is 0.",
        bounds=(-100, 100),
        slider=(-3, 3),
        step=0.05,
    )


class Localization(param.Parameterized):
    factor = number(
        0.5,
        "Localization factor L",
        "The taper between the two variables: 1 keeps their link, 0 cuts it.",
        bounds=(0, 1),
        slider=(0, 1),
        step=0.01,
    )


class Prior(param.Parameterized):
    correlation = number(
        0.5,
        "Prior correlation",
        "The correlation between the two variables' background errors.",
        bounds=(-1, 1),
        slider=(-1, 1),
        step=0.01,
    )
    variance_1 = _variance("Prior variance v₁", "The background error variance of variable 1.")
    variance_2 = _variance("Prior variance v₂", "The background error variance of variable 2.")


class Observations(param.Parameterized):
    value_1 = _value(1)
    value_2 = _value(2)
    variance_1 = _variance("Error variance r₁", "The error variance of the observation of variable 1.")
    variance_2 = _variance("Error variance r₂", "The error variance of the observation of variable 2.")


class TwoVariableSettings(Configuration):
    sections: ClassVar = {"localization": Localization, "prior": Prior, "observations": Observations}

    localization: Localization
    prior: Prior
    observations: Observations


class TwoVariableProblem:
    """The five analyses at the chosen settings, against L, and over L and the correlation."""

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        self.settings = TwoVariableSettings.of(settings)
        chosen, observed = self.settings, self.settings.observations
        self.values = np.array([observed.value_1, observed.value_2], dtype=float)
        self.variances = np.array([observed.variance_1, observed.variance_2], dtype=float)
        self.prior = self._prior(chosen.prior.correlation)
        self.analyses = self._solve(self.prior, chosen.localization.factor)
        self.order_effect = float(order_effect(self.analyses))
        self.by_factor = self._solve(self.prior, FACTORS)
        self.alpha, self.beta = _departures(self.analyses)
        self.alpha_by_factor, self.beta_by_factor = _departures(self.by_factor)
        self.order_effect_map = order_effect(self._solve(self._prior(MAP_CORRELATIONS[:, None]), MAP_FACTORS))

    def to_dataset(self) -> "xr.Dataset":
        def stacked(by_method: Mapping[str, Any]) -> Floats:
            return np.array([by_method[method] for method in METHODS])

        curve, found = ("localization", "factor"), self.analyses.values()
        variables = {
            "mean": (("localization", "variable"), np.array([each.mean for each in found]), "analysis mean"),
            "covariance": (
                ("localization", "variable", "other"),
                np.array([each.covariance for each in found]),
                "analysis covariance",
            ),
            "alpha": (
                curve,
                stacked(self.alpha_by_factor),
                "departure of the mean from ploc, over its increment",
            ),
            "beta": (curve, stacked(self.beta_by_factor), "departure of the variance from ploc, relative"),
            "order_effect": (
                ("correlation", "map_factor"),
                self.order_effect_map,
                "gap between the orders, over the increment",
            ),
        }
        axes = {"factor": FACTORS, "correlation": MAP_CORRELATIONS, "map_factor": MAP_FACTORS}
        return labelled("two-variable", self.settings, variables, localization=list(METHODS), **axes)

    def _prior(self, correlation: Floats | float) -> Floats:
        first, second = self.settings.prior.variance_1, self.settings.prior.variance_2
        return symmetric(first, correlation * math.sqrt(first * second), second)

    def _solve(self, prior: Floats, factor: Floats | float) -> dict[str, Analysis]:
        return analyses(prior, factor, self.values, self.variances)


def _departures(found: dict[str, Analysis]) -> tuple[dict[str, Floats], dict[str, Floats]]:
    return (
        {method: alpha(each, found["ploc"]) for method, each in found.items()},
        {method: beta(each, found["ploc"]) for method, each in found.items()},
    )


def study(settings: Mapping[str, Any], bench: Workbench) -> StudyResult:
    """The problem is solved exactly, in one piece, so both scales give the same."""
    return dict(bench.executor.each(_solve, [("all", (dict(settings),))]))["all"]


def _solve(settings: Mapping[str, Any]) -> StudyResult:
    problem = TwoVariableProblem(settings)
    values = {
        method: {
            "mean": found.mean,
            "covariance": found.covariance,
            "alpha": problem.alpha[method],
            "beta": problem.beta[method],
        }
        for method, found in problem.analyses.items()
    }
    source = "Kotsuki, Greybush and Miyoshi (2017), section 2"
    return StudyResult(source, values, findings(problem), problem.to_dataset(), values)


def findings(problem: TwoVariableProblem) -> list[Finding]:
    """The claims of the paper's section 2. Those about sizes can be judged only with its own numbers."""
    papers = _is_the_papers(problem)
    curves = problem.by_factor
    effect = order_effect(curves)
    unlocalized = max(np.abs(each.mean[-1] - curves["ploc"].mean[-1]).max() for each in curves.values())
    same_gain = np.abs(curves["kloc"].mean - curves["ploc"].mean).max()
    same_covariance = np.abs(curves["kloc_12"].covariance - curves["kloc_21"].covariance).max()
    alphas, betas = _sizes(problem)
    peaks = [FACTORS[curve.argmax()] for curve in (*alphas.values(), *betas.values()) if curve.max() > _ROUNDING]
    first, last = alphas["kloc_12"].max(), alphas["kloc_21"].max()
    return [
        Finding(
            "With localization in observation space, the order of the observations changes the analysis.",
            f"The two orders differ by up to {effect.max():.2%} of the increment, "
            f"at L = {FACTORS[effect.argmax()]:.2f}.",
            verdict(effect.max() > _ROUNDING, decidable=papers or effect.max() > _ROUNDING),
        ),
        Finding(
            "Without localization (L = 1), all methods give the same analysis.",
            f"Their means differ by at most {unlocalized:.1e}.",
            verdict(unlocalized < 1e-9),
        ),
        Finding(
            "Simultaneous Kloc has the same mean as Ploc.",
            f"Over all L, they differ by at most {same_gain:.1e}.",
            verdict(same_gain < 1e-9),
        ),
        Finding(
            "A variable departs more from the simultaneous analysis if its own observation comes later.",
            f"The largest alpha is {last:.2%} when it comes last, and {first:.2%} when it comes first.",
            verdict(last > first, decidable=papers),
        ),
        Finding(
            "Both orders give the same analysis covariance.",
            f"Over all L, they differ by at most {same_covariance:.1e}.",
            verdict(same_covariance < 1e-9, decidable=papers),
        ),
        size_of_differences(problem),
        Finding(
            "The differences peak around L = 0.5 (taken here as 0.3 to 0.7).",
            f"The curves peak from L = {min(peaks):.2f} to {max(peaks):.2f}." if peaks else "No method differs.",
            verdict(all(0.3 <= peak <= 0.7 for peak in peaks), decidable=papers),
        ),
    ]


def size_of_differences(problem: TwoVariableProblem, opening: str = "The") -> Finding:
    largest = [max(curve.max() for curve in each.values()) for each in _sizes(problem)]
    return Finding(
        f"{opening} differences between the methods are under 4%.",
        f"The largest alpha is {largest[0]:.2%}, and the largest beta {largest[1]:.2%}.",
        verdict(max(largest) < 0.04, decidable=_is_the_papers(problem)),
    )


def _is_the_papers(problem: TwoVariableProblem) -> bool:
    return not problem.settings.changed().keys() - {"localization.factor"}


def _sizes(problem: TwoVariableProblem) -> list[dict[str, Floats]]:
    """Of alpha and of beta, against L."""
    return [
        {method: np.nan_to_num(np.abs(curve)) for method, curve in by_method.items()}
        for by_method in (problem.alpha_by_factor, problem.beta_by_factor)
    ]
