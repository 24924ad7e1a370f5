"""The two-variable problem of Kotsuki, Greybush and Miyoshi (2017), and its figure 1."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import param

from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import Floats
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.lab import Lab
from assimilab.engine.methods.ordering.two_variable import (
    METHODS,
    Analysis,
    alpha,
    analyses,
    beta,
    order_effect,
    symmetric,
)

if TYPE_CHECKING:
    import xarray as xr

FACTORS = np.linspace(0, 1, 101)
MAP_FACTORS, MAP_CORRELATIONS = np.linspace(0, 1, 41), np.linspace(-1, 1, 41)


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


class TwoVariableProblem(Lab):
    """The five analyses at the chosen settings, against L, and over L and the correlation."""

    settings_class = TwoVariableSettings
    settings: TwoVariableSettings

    def _start(self) -> None:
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
