"""Bayes' rule on one variable, and an ensemble's guess at a correlation."""

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.labs.first_steps import FARTHEST, OneVariable, SamplingError, bell

BACKGROUND_ROW, ANALYSIS_ROW = -0.12, -0.3
_PLACES = np.linspace(-FARTHEST, FARTHEST, 601)
_BELLS = {
    "background": ("Forecast", theme.BACKGROUND),
    "observation": ("Observation", theme.OBSERVATION),
    "analysis": ("Analysis", theme.ANALYSIS),
}
_EDGES = np.linspace(-1, 1, 41)


class BayesPlot:
    def __init__(self) -> None:
        title = "What each says of the truth; drag a member, or the observation"
        self.figure = plot = kit.canvas(
            title, "The variable", "Probability density", (-FARTHEST, FARTHEST), (-0.38, 1.05)
        )
        plot.yaxis.ticker = [0, 0.25, 0.5, 0.75, 1]
        self._bells, self._moves = kit.source("x", *_BELLS), kit.source("background", "analysis")
        self._observation, key = kit.source("x"), {}
        for name, (words, colour) in _BELLS.items():
            area = plot.varea("x", 0, name, source=self._bells, color=colour, alpha=0.14)
            key[words] = [area, plot.line("x", name, source=self._bells, color=colour, width=2.5)]
        plot.segment("background", BACKGROUND_ROW, "analysis", ANALYSIS_ROW, source=self._moves, color=theme.FAINT)
        members = [
            plot.scatter(name, row, source=self._moves, size=17, color=_BELLS[name][1], line_color=theme.SURFACE)
            for name, row in (("background", BACKGROUND_ROW), ("analysis", ANALYSIS_ROW))
        ]
        plot.scatter(
            "x",
            0,
            source=self._observation,
            marker="diamond",
            size=26,
            color=theme.OBSERVATION,
            line_color=theme.SURFACE,
        )
        rows = {"text_baseline": "middle", **kit.text_style(12)}
        plot.text([0.1 - FARTHEST] * 2, [BACKGROUND_ROW, ANALYSIS_ROW], ["Members before", "Members after"], **rows)
        kit.legend(plot, key)
        kit.hover(plot, members, {"Before": "@background{0.00}", "After": "@analysis{0.00}"})

    def update(self, lab: OneVariable) -> None:
        bells = {name: bell(_PLACES, mean, max(variance, 1e-4)) for name, (mean, variance) in lab.moments.items()}
        kit.put(self._bells, x=_PLACES, **bells)
        kit.put(self._moves, background=lab.background, analysis=lab.analysis)
        kit.put(self._observation, x=np.array([lab.settings.observations.value]))


class SamplePlot:
    def __init__(self) -> None:
        self.figure = plot = kit.square_canvas("One ensemble", "Error at the observed site", "Error at another site")
        kit.hold_square(plot, 0, 0, 3.3)
        self._members, self._lines = kit.source("x", "y"), kit.source("x", "true", "believed")
        true = plot.line("x", "true", source=self._lines, color=theme.TRUTH, width=2)
        believed = plot.line("x", "believed", source=self._lines, color=theme.BACKGROUND, width=2.5)
        members = plot.scatter(
            "x", "y", source=self._members, color=theme.BACKGROUND, size=11, line_color=theme.SURFACE
        )
        kit.legend(plot, {"Members": members, "Their regression": believed, "The true one": true})

    def update(self, lab: SamplingError) -> None:
        ends, (across, up) = np.array([-6.0, 6.0]), lab.members.mean(axis=0)
        kit.put(self._members, x=lab.members[:, 0], y=lab.members[:, 1])
        kit.put(
            self._lines, x=ends, true=lab.settings.truth.correlation * ends, believed=up + lab.slope * (ends - across)
        )


class CorrelationsPlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", "The correlation that an ensemble believes", "Share, %", (-1.03, 1.03))
        self._bars, self._marks = kit.source("x", "share"), kit.source("true", "own")
        bars = plot.vbar("x", 0.044, "share", source=self._bars, color=theme.FAINT, line_width=0)
        true = plot.vspan("true", source=self._marks, line_color=theme.TRUTH, line_width=2)
        own = plot.vspan("own", source=self._marks, line_color=theme.BACKGROUND, line_width=2.5)
        kit.legend(plot, {"Many ensembles": bars, "This one": own, "The truth": true})

    def update(self, lab: SamplingError) -> None:
        shares = 100 * np.histogram(lab.correlations, _EDGES)[0] / len(lab.correlations)
        self.figure.title.text = f"{len(lab.correlations):,} ensembles of {lab.settings.members} members"
        kit.put(self._bars, x=(_EDGES[1:] + _EDGES[:-1]) / 2, share=shares)
        kit.put(self._marks, true=np.array([lab.settings.truth.correlation]), own=lab.correlations[:1])
        kit.fit_positive(self.figure.y_range, shares)
