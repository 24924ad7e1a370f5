"""The way into the lessons, and the two experiments that only they use."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import first_steps as plots
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import UNDERSTAND, Layout, Notice, Page, Said
from assimilab.dashboard.shell.script import Script
from assimilab.engine import OneVariable, SamplingError
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.labs.first_steps import FARTHEST, OneVariableSettings, SamplingSettings

if TYPE_CHECKING:
    import xarray as xr


class LearnPage(Page):
    slug, label, group, guide = "learn", "Learn", UNDERSTAND, ""
    summary = "Lessons that each ask for a prediction, run the experiment, and end in a challenge."
    lab_class: ClassVar[Any]
    experiment: ClassVar[str]
    """What a lesson calls it."""

    @classmethod
    def name(cls) -> str:
        return cls.experiment

    @classmethod
    def presets(cls) -> dict[str, Configuration]:
        return {}

    def start(self) -> None:
        self.lab = self.lab_class(self.settings)

    def snapshot(self) -> Any:
        return self.lab

    def dataset(self) -> "xr.Dataset":
        return self.lab.to_dataset()

    def python(self) -> str:
        return str(Script(self.lab_class.__name__, self.settings.changed()))


class OneVariablePage(LearnPage):
    experiment, lab_class, settings_class = "one-variable", OneVariable, OneVariableSettings
    question = "What does one observation tell us?"
    controls: ClassVar = {"": ("prior.members", "observations.value", "observations.variance")}

    def __init__(self) -> None:
        super().__init__()
        self._plot = plots.BayesPlot()
        self.figures = {"main": self._plot.figure}
        kit.on_drag(self._plot.figure, self._grab, "grab")

    def draw(self, snapshot: OneVariable, playing: bool) -> Said:
        self._plot.update(snapshot)
        numbers: dict[str, str] = {}
        for words, name in (("Forecast", "background"), ("Analysis", "analysis")):
            mean, variance = snapshot.moments[name]
            numbers |= {f"{words} mean": figure_text(mean), f"{words} spread": figure_text(variance**0.5)}
        detail = "Each member moves, and they draw together, so that their mean and spread are those of Bayes' rule."
        return numbers | {"Gain": figure_text(snapshot.gain)}, Notice(
            f"The mean moves {snapshot.gain:.0%} of the way to the observation.", detail
        )

    def layout(self) -> Layout:
        return Layout(("main",), (1,))

    def _grab(self, x: float, y: float) -> Callable[[float, float], None]:
        members = self.lab.background.copy()
        nearest, is_member = int(np.abs(members - x).argmin()), y < plots.BACKGROUND_ROW / 2

        def follow(x: float, _: float) -> None:
            members[nearest] = place = round(min(max(x, -FARTHEST), FARTHEST), 2)
            self.request({"prior.members": members.tolist()} if is_member else {"observations.value": place})

        return follow


class SamplingPage(LearnPage):
    experiment, lab_class, settings_class = "sampling", SamplingError, SamplingSettings
    question = "How well does an ensemble know a correlation?"
    controls: ClassVar = {"": ("members", "truth.correlation", "seed")}

    def __init__(self) -> None:
        super().__init__()
        self._one, self._many = plots.SamplePlot(), plots.CorrelationsPlot()
        self.figures = {"one": self._one.figure, "many": self._many.figure}
        self.buttons = {"Draw again": lambda: self.request(lambda now: {"seed": (now.seed + 1) % 2**32})}

    def draw(self, snapshot: SamplingError, playing: bool) -> Said:
        self._one.update(snapshot)
        self._many.update(snapshot)
        believed, true = (figure_text(each) for each in (snapshot.correlations[0], snapshot.settings.truth.correlation))
        numbers = {"Typical error": figure_text(snapshot.typical_error)}
        numbers |= (
            {"Wrong sign": figure_text(snapshot.wrong_sign, ".1%")} if snapshot.settings.truth.correlation else {}
        )
        detail = "A filter would move the other site along the orange line."
        return numbers, Notice(f"This ensemble believes a correlation of {believed}; the truth is {true}.", detail)

    def layout(self) -> Layout:
        return Layout(("one many",), (0.9,))
