"""Two observations of two variables, and five ways to localize them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import two_variable as plots
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import UNDERSTAND, Finding, Layout, Notice, Page
from assimilab.dashboard.shell.script import literal
from assimilab.engine.labs.two_variable import TwoVariableProblem, TwoVariableSettings

if TYPE_CHECKING:
    import xarray as xr

_GRIP = 0.08  # How near a drag must start to an observation's line, as a share of the plot's half-width.


class TwoVariablePage(Page):
    slug, label, group = "two-variable", "Two variables", UNDERSTAND
    summary = "The smallest problem in which localization makes the order of the observations matter."
    question = "Why does the order of two observations matter?"
    guide = (
        "Without localization it does not. Once the gain is tapered, the first observation leaves a covariance that "
        "the second takes at face value, and the two paths end apart. Drag the observations; "
        "click a small plot to set L."
    )
    settings_class = TwoVariableSettings
    controls: ClassVar = {
        "Localization": ("localization.factor",),
        "Prior": ("prior.correlation", "prior.variance_1", "prior.variance_2"),
        "Observations": (
            "observations.value_1",
            "observations.value_2",
            "observations.variance_1",
            "observations.variance_2",
        ),
    }

    def __init__(self) -> None:
        super().__init__()
        self._plane, self._zoom, self._map = plots.PlanePlot(), plots.ZoomPlot(), plots.OrderEffectPlot()
        self._alpha = plots.DeparturePlot("x₁'s mean, against Ploc's", "α")
        self._beta = plots.DeparturePlot("x₁'s variance, against Ploc's", "β")
        self.figures = {"plane": self._plane.figure, "zoom": self._zoom.figure, "map": self._map.figure}
        self.figures |= {"alpha": self._alpha.figure, "beta": self._beta.figure}
        self.buttons = {"Reset": lambda: self.request(self.settings_class())}
        kit.on_drag(self._plane.figure, self._grab, "move")
        for name in ("alpha", "beta", "map"):
            choose = self._choose_both if name == "map" else self._choose_factor
            kit.on_click(self.figures[name], choose)
            kit.on_drag(self.figures[name], partial(lambda follow, x, y: follow, choose), "crosshair")

    def start(self) -> None:
        self.problem = TwoVariableProblem(self.settings)

    def snapshot(self) -> TwoVariableProblem:
        return self.problem

    def draw(self, snapshot: TwoVariableProblem, playing: bool) -> tuple[dict[str, str], Notice]:
        factor = snapshot.settings.localization.factor
        for plot in (self._plane, self._zoom, self._map):
            plot.update(snapshot)
        self._alpha.update(snapshot.alpha_by_factor, factor)
        self._beta.update(snapshot.beta_by_factor, factor)
        numbers = {"Order effect": snapshot.order_effect}
        for symbol, departures in (("α", snapshot.alpha), ("β", snapshot.beta)):
            numbers |= {
                f"{symbol}, {plots.STYLES[method][0]}": float(departures[method])
                for method in ("kloc_12", "kloc_21", "rloc")
            }
        return {name: figure_text(value, ".2%") for name, value in numbers.items()}, _notice(snapshot)

    def layout(self) -> Layout:
        return Layout(("plane plane zoom map", "plane plane alpha beta"), (0.5, 0.5))

    def dataset(self) -> "xr.Dataset":
        return self.problem.to_dataset()

    def python(self) -> str:
        call = f'study("two-variable", {literal(self.settings.changed())})'
        return f"from assimilab.engine import study\n\nlab = {call}\nprint(lab.values)\nprint(lab.data)"

    def _grab(self, x: float, y: float) -> Callable[[float, float], None]:
        """On one observation's line, a drag moves that one; anywhere else, both."""
        observed, limit = self.settings.observations, self._plane.half_width
        near = np.abs([x - observed.value_1, y - observed.value_2]) < _GRIP * limit
        moved = np.flatnonzero(near) if near.any() else (0, 1)
        return lambda *at: self.request(
            {f"observations.value_{index + 1}": _within(at[index], -limit, limit) for index in moved}
        )

    def _choose_factor(self, x: float, y: float) -> None:
        self.request({"localization.factor": _within(x, 0, 1)})

    def _choose_both(self, x: float, y: float) -> None:
        self.request({"localization.factor": _within(x, 0, 1), "prior.correlation": _within(y, -1, 1)})


def _within(value: float, low: float, high: float) -> float:
    return round(min(max(value, low), high), 2)


def _notice(problem: TwoVariableProblem) -> Notice:
    first, second = (
        ", ".join(figure_text(x, ".3f") for x in problem.analyses[method].mean) for method in ("kloc_12", "kloc_21")
    )
    if problem.settings.localization.factor == 1:
        return Notice(
            "No localization, no order effect.", f"All five methods are the Kalman filter, and end at ({first})."
        )
    if problem.order_effect < 1e-12:
        return Notice("The order makes no difference here.", f"Both paths end at ({first}).")
    return Finding(
        "The two orders end apart.",
        f"Taking y₁ first ends at ({first}); taking y₂ first, at ({second}). "
        "Rloc defines only the variances, so it is drawn as a cross.",
    )
