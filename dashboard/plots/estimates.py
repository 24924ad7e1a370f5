"""What a filter learns beyond the state: a parameter through time, and what an operator makes of the members."""

from collections.abc import Mapping

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.cycling import ChangeMarks, time_canvas
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.live_cycle import Measured, Moment

_SPANS = (25, 50, 100, 200, 300, 500, 750, 1000, 1500, 2000)
_MOST_POINTS = 500


class ParameterPlot:
    """From its first guess on, for as long as that is remembered."""

    def __init__(self) -> None:
        self.figure = plot = time_canvas("", "Value", _SPANS[0])
        plot.xaxis.ticker.desired_num_ticks = 4
        self._source = kit.source("x", "mean", "spread", "low", "high", "truth")
        band = plot.varea("x", "low", "high", source=self._source, color=theme.ANALYSIS, alpha=0.2)
        truth = plot.line("x", "truth", source=self._source, color=theme.TRUTH, width=1.5)
        mean = plot.line("x", "mean", source=self._source, color=theme.ANALYSIS, width=2)
        kit.legend(plot, {"Truth": truth, "Estimate, with twice its spread": [band, mean]})
        rows = {"Estimate": "@mean{0.000}", "Spread": "@spread{0.000}", "Truth": "@truth{0.000}"}
        kit.hover(plot, [mean], rows, "vline")
        self.marks = ChangeMarks(plot)

    def update(self, label: str, estimate: Mapping[str, Floats]) -> None:
        count = len(estimate["mean"])
        kept = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
        mean, spread, truth = (estimate[name][kept] for name in ("mean", "spread", "truth"))
        x, low, high = kept + 1.0 - count, mean - 2 * spread, mean + 2 * spread
        if count == 1:  # The first guess alone, drawn across a few cycles so that it can be seen.
            x = np.array([-2.0, 0.0])
            mean, spread, truth, low, high = (np.repeat(each, 2) for each in (mean, spread, truth, low, high))
        kit.put(self._source, x=x, mean=mean, spread=spread, low=low, high=high, truth=truth)
        self.figure.title.text = f"{label}, as estimated"
        self.figure.x_range.start = -1.02 * next((span for span in _SPANS if span >= count - 1), _SPANS[-1])
        kit.fit_around(self.figure.y_range, low, high, truth)


class MeasuredPlot:
    """The observations in their own units, which an operator makes other than the state's."""

    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", "Site", "Reading")
        kit.whole_ticks(plot.xaxis)
        self._source = kit.source("x", "truth", "reading")
        self._bars = {colour: kit.source("x", "mean", "low", "high") for colour in (theme.BACKGROUND, theme.ANALYSIS)}
        members = []
        for colour, bars in self._bars.items():
            members.append(plot.segment("x", "low", "x", "high", source=bars, color=colour, width=4, alpha=0.5))
            members.append(plot.scatter("x", "mean", source=bars, marker="dash", size=9, color=colour, line_width=2))
        truth = plot.line("x", "truth", source=self._source, color=theme.TRUTH, width=1.2)
        readings = plot.scatter("x", "reading", source=self._source, size=5, color=theme.OBSERVATION)
        kit.legend(plot, {"Of the truth": truth, "Members ± 2 spreads": members, "Observation": readings})
        kit.hover(plot, [readings], {"Observation": "@reading{0.00}", "Of the truth": "@truth{0.00}"}, "vline")

    def update(
        self, words: str, places: Floats, shown: np.ndarray, moment: Moment, found: Measured, relative: bool
    ) -> None:
        """For the observations that are `shown`. `relative` subtracts what perfect instruments read of the truth."""
        shown = shown[np.argsort(places[shown], kind="stable")]
        x, origin, reach = places[shown], found.truth[shown] * relative, 2 * found.spread[shown]
        truth, mean, reading = (each[shown] - origin for each in (found.truth, found.mean, moment.observation))
        kit.put(self._source, x=x, truth=truth, reading=reading)
        stage = theme.ANALYSIS if moment.stage in ("observation", "analysis") else theme.BACKGROUND
        for colour, bars in self._bars.items():
            count = len(x) if colour == stage else 0
            kit.put(bars, x=x[:count], mean=mean[:count], low=(mean - reach)[:count], high=(mean + reach)[:count])
        self.figure.title.text = f"What is measured: {words}"
        self.figure.yaxis.axis_label = "Reading − the truth's" if relative else "Reading"
        if len(places):
            self.figure.x_range.update(start=float(places.min()) - 0.7, end=float(places.max()) + 0.7)
        limit = kit.steady_limit(self.figure.y_range.end, kit.largest(truth, reading, mean))
        self.figure.y_range.update(start=-limit if relative or truth.min(initial=0) < 0 else -0.2 * limit, end=limit)
