"""The two-variable problem of Kotsuki, Greybush and Miyoshi (2017): its claims."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from assimilab.engine.batch.workbench import Workbench
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.two_variable import FACTORS, TwoVariableProblem
from assimilab.engine.methods.ordering.two_variable import (
    order_effect,
)
from assimilab.engine.studies.findings import Finding, StudyResult, verdict

_ROUNDING = 1e-12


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
