"""One window: the paths through it, a slice of 4D-Var's cost, the errors by time, and one observation's increment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.looks import ESTIMATE_COLOURS as COLOURS
from assimilab.dashboard.plots.named_curves import log_canvas, span_logarithmically
from assimilab.dashboard.shell import theme
from assimilab.engine.core.declaration import plural
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.windows.window import ESTIMATES, Slice

_FROM_THE_START = "Cycles from the window's start"
_MOST_BARS = 12


def _through_time(pieces: Floats, first: int = 0) -> dict[str, Floats]:
    """Pieces (cycle, time step) as one line, which jumps where one ends apart from the start of the next."""
    times = first + np.arange(len(pieces))[:, None] + np.linspace(0, 1, pieces.shape[1])
    return {"x": times.ravel(), "y": pieces.ravel()}


class PathsPlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", _FROM_THE_START, " ")
        kit.whole_ticks(plot.xaxis)
        self._window = kit.source("left", "right")
        plot.vstrip("left", "right", source=self._window, fill_color=theme.ACCENT, fill_alpha=0.06, line_color=None)
        self._lines = {name: kit.source("x", "y") for name in ("earlier", "truth", "readings", *COLOURS)}
        look = {"color": COLOURS["variational"], "alpha": 0.35, "width": 1.2}
        earlier = plot.line("x", "y", source=self._lines["earlier"], **look)
        key = {"Truth": plot.line("x", "y", source=self._lines["truth"], color=theme.TRUTH, width=2)}
        for name, colour in COLOURS.items():
            width, dash = 3 if name == "variational" else 1.8, [5, 3] if name == "forecast" else []
            key[ESTIMATES[name]] = plot.line(
                "x", "y", source=self._lines[name], color=colour, width=width, line_dash=dash
            )
        readings = plot.scatter("x", "y", source=self._lines["readings"], size=9, color=theme.OBSERVATION)
        kit.legend(plot, key | {"Its earlier iterations": earlier, "Observations": readings})
        self._limits = (0.0, 0.0)

    def update(self, words: str, paths: Mapping[str, Floats], iterates: Floats, readings: Floats, ends: Floats) -> None:
        """Paths are (cycle, time step); the truth's begins before the window. The filter `ends` with an analysis."""
        plot, length = self.figure, len(readings)
        before = len(paths["truth"]) - length
        lines = {name: _through_time(each, -before * (name == "truth")) for name, each in paths.items()}
        lines["filter"] = {"x": np.append(lines["filter"]["x"], length), "y": np.append(lines["filter"]["y"], ends)}
        lines["readings"] = {"x": np.arange(1, length + 1, dtype=float), "y": readings}
        earlier = np.array([list(_through_time(each).values()) for each in iterates]).reshape(
            len(iterates), 2, paths["forecast"].size
        )
        lines["earlier"] = {"x": kit.as_one_line(earlier[:, 0]), "y": kit.as_one_line(earlier[:, 1])}
        for name, columns in lines.items():
            kit.put(self._lines[name], **columns)
        kit.put(self._window, left=np.zeros(1), right=np.array([length]))
        plot.title.text, plot.yaxis.axis_label = f"Through the window: {words}", words
        plot.x_range.update(start=-max(1, length // 3), end=1.03 * length)
        shown = np.concatenate([lines[name]["y"] for name in ("truth", "forecast", "readings")])
        low, high = np.nanmin(shown), np.nanmax(shown)
        if not (self._limits[0] <= low and high <= self._limits[1] and np.ptp(self._limits) < 3 * (high - low)):
            kit.fit_around(plot.y_range, np.array([low, high]))
            self._limits = plot.y_range.start, plot.y_range.end


class CostPlot:
    """For windows of three lengths, of which the middle one is the visitor's."""

    _LOOKS = ((theme.SERIES[1], 1.5), (COLOURS["variational"], 2.5), (theme.SERIES[3], 1.2))

    def __init__(self) -> None:
        self.figure = plot = log_canvas(
            "The cost, along one line", "From the first guess, in its deviations", "Cost J", "linear"
        )
        self._curves = [kit.source("x", "y") for _ in self._LOOKS]
        lines = [
            plot.line("x", "y", source=each, color=colour, width=width)
            for each, (colour, width) in zip(self._curves, self._LOOKS, strict=True)
        ]
        self._guess, self._analysis = kit.source("x", "y"), kit.source("x", "y")
        marks = {
            name: plot.scatter("x", "y", source=each, size=10, color=colour, line_color=theme.SURFACE)
            for name, each, colour in (
                ("First guess", self._guess, COLOURS["forecast"]),
                ("Analysis", self._analysis, COLOURS["variational"]),
            )
        }
        self._key = kit.legend(plot, dict(zip(("Half", "Whole", "Twice"), lines, strict=True)) | marks, 2).items

    def update(self, along: Slice, length: int) -> None:
        rows = dict(zip(along.lengths.tolist(), zip(along.costs, along.minima().tolist(), strict=True), strict=True))
        for source, item, cycles in zip(self._curves, self._key, (length // 2, length, 2 * length), strict=False):
            costs, minima = rows.get(cycles, (np.nan * along.distances, 0))
            kit.put(source, x=along.distances, y=costs)
            words = f"{plural(cycles, 'cycle')}: {plural(minima, 'minimum', 'minima')}"
            item.update(visible=cycles in rows, label={"value": words})
        for source, place in ((self._guess, 0.0), (self._analysis, along.analysis)):
            kit.put(source, x=np.array([place]), y=np.interp([place], along.distances, rows[length][0]))
        self.figure.x_range.update(start=along.distances[0], end=along.distances[-1])
        span_logarithmically(self.figure.y_range, self.figure.yaxis[0], along.costs)


class ErrorsPlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", _FROM_THE_START, "RMSE")
        kit.whole_ticks(plot.xaxis)
        self._sources = [kit.source("x", "y", "low", "high") for _ in COLOURS]
        key: dict[str, Any] = {}
        for source, (name, colour) in zip(self._sources, COLOURS.items(), strict=True):
            if name != "forecast":
                plot.varea("x", "low", "high", source=source, color=colour, alpha=0.12)
            key[ESTIMATES[name]] = plot.line(
                "x", "y", source=source, color=colour, width=2, line_dash=[5, 3] * (name == "forecast")
            )
            kit.hover(plot, [key[ESTIMATES[name]]], {ESTIMATES[name]: "@y"})
        kit.legend(plot, key)

    def update(self, means: Floats, margins: Floats, windows: int) -> None:
        """Means are (estimate, time). The first guess may leave the plot."""
        for source, mean, margin in zip(self._sources, means, margins, strict=True):
            band = np.nan_to_num(margin)
            kit.put(source, x=np.arange(len(mean)), y=mean, low=mean - band, high=mean + band)
        self.figure.title.text = f"Mean of {plural(windows, 'window')}" + ", and 95% bands" * bool(
            np.isfinite(margins).any()
        )
        self.figure.x_range.update(start=-0.02 * means.shape[1], end=1.02 * (means.shape[1] - 1))
        kit.fit_positive(self.figure.y_range, means[1:])


class IncrementPlot:
    def __init__(self, title: str) -> None:
        self.figure = plot = kit.site_canvas(title, "Increment")
        kit.rule(plot, "width")
        self._observed = kit.SiteBands(plot, theme.OBSERVATION, 0.2)
        self._sources, key = {name: kit.source("site", "bar", "y", "line") for name in ("smoother", "variational")}, {}
        for name, source in self._sources.items():
            plot.vbar("bar", 0.34, "y", source=source, color=COLOURS[name], line_width=0)
            key[ESTIMATES[name]] = plot.line("site", "line", source=source, color=COLOURS[name], width=2)
        kit.legend(plot, key | {"Observed": self._observed.renderer})
        self._hint = kit.hint(plot, "", "bottom_center")

    def update(self, increments: Mapping[str, Floats], site: int) -> None:
        for shift, (name, source) in zip((-0.18, 0.18), self._sources.items(), strict=True):
            values, sites = increments[name], np.arange(len(increments[name]))
            bars, line = (values, np.nan * values) if len(values) <= _MOST_BARS else (np.nan * values, values)
            kit.put(source, site=sites, bar=sites + shift, y=bars, line=line)
        self._observed.update(sites == site)
        lost = [ESTIMATES[name] for name in self._sources if np.isnan(increments[name]).all()]
        self._hint.text = f"Overflowed: {', '.join(lost)}" if lost else ""
        kit.span_sites(self.figure.x_range, len(sites))
        kit.fit_symmetric(self.figure.y_range, *increments.values())
