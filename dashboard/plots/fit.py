"""How an ensemble fits its observations: their departures, and each group's error, spread and count."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.models import FixedTicker

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.own_fields import plain
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.innovations import DepartureCounts

_MOST_LABELS = 14


class DeparturePlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", "Observation less background, in expected deviations", "Rows")
        self._bars = kit.source("x", "width", "within", "beyond", "all")
        self._normal = kit.source("x", "y")
        self._limits = kit.source("x")
        within = plot.vbar("x", "width", "within", source=self._bars, color=theme.BACKGROUND, alpha=0.8, line_width=0)
        beyond = plot.vbar("x", "width", "all", "within", source=self._bars, color=theme.DETRIMENTAL, line_width=0)
        normal = plot.line("x", "y", source=self._normal, color=theme.TEXT, line_dash=[4, 3])
        limits = plot.vspan("x", source=self._limits, line_color=theme.DETRIMENTAL, line_dash=[2, 2])
        kit.legend(plot, {"Rows": within, "Outliers": beyond, "Limit": limits, "Expected": normal})
        kit.hover(plot, [within, beyond], {"Near": "@x{0.00}", "Rows": "@all{0}", "Outliers": "@beyond{0}"})

    def update(self, name: str, counts: DepartureCounts, limit: float) -> None:
        centres, step = counts.centres, counts.centres[1] - counts.centres[0]
        self.figure.title.text = plain(f"Departures of {name}" + "; the end bars hold all beyond" * counts.is_clipped)
        width = np.full(len(centres), 0.9 * step)
        kit.put(
            self._bars,
            x=centres,
            width=width,
            within=counts.rows - counts.outliers,
            beyond=counts.outliers,
            all=counts.rows,
        )
        kit.put(self._normal, x=centres, y=counts.expected)
        kit.put(self._limits, x=np.array([-limit, limit]))
        self.figure.x_range.update(start=centres[0] - step, end=centres[-1] + step)
        kit.fit_positive(self.figure.y_range, counts.rows, counts.expected)


class _Rows:
    """A row for each group, the first at the top."""

    def __init__(self, x_label: str, *columns: str) -> None:
        self.figure = plot = kit.canvas("", x_label, " ")
        plot.yaxis[0].update(ticker=FixedTicker(), major_tick_line_color=None)
        plot.xgrid[0].update(visible=True, grid_line_color=theme.GRID)
        self._source = kit.source("y", "name", *columns)

    def _put(self, title: str, y_label: str, names: Sequence[str], **columns: Any) -> None:
        plot, places = self.figure, -np.arange(len(names))
        step = 1 + (len(names) - 1) // _MOST_LABELS if names else 1
        labels = dict(zip(places[::step].tolist(), (plain(name) for name in names[::step]), strict=True))
        plot.title.text, plot.yaxis.axis_label = plain(title), plain(y_label)
        plot.yaxis[0].ticker.ticks, plot.yaxis[0].major_label_overrides = list(labels), labels
        plot.y_range.update(start=0.4 - max(1, len(names)), end=0.6)
        kit.put(self._source, y=places, name=list(names), **columns)


class ErrorPlot(_Rows):
    def __init__(self) -> None:
        shown = ("background_rmse", "analysis_rmse", "background_total_spread", "background_bias", "analysis_bias")
        super().__init__(" ", *shown)
        self._shown, plot = shown, self.figure
        kit.rule(plot, "height", 0)
        looks = [
            ("circle", theme.BACKGROUND, 1),
            ("circle", theme.ANALYSIS, 1),
            ("square", theme.TEXT, 0),
            ("triangle", theme.BACKGROUND, 0),
            ("triangle", theme.ANALYSIS, 0),
        ]
        marks = [
            plot.scatter(
                column, "y", source=self._source, marker=shape, size=8 if fill else 10, color=colour, fill_alpha=fill
            )
            for column, (shape, colour, fill) in zip(shown, looks, strict=True)
        ]
        keys = {"RMSE": ("circle", theme.TEXT, 1), "Bias": ("triangle", theme.TEXT, 0), "Total spread": looks[2]}
        keys |= {"Before": ("square", theme.BACKGROUND, 1), "After": ("square", theme.ANALYSIS, 1)}
        kit.legend(
            plot,
            {
                label: plot.scatter("x", "y", source=kit.nowhere(), marker=shape, color=colour, fill_alpha=fill)
                for label, (shape, colour, fill) in keys.items()
            },
            3,
        ).click_policy = "none"
        rows = {"RMSE": "@background_rmse to @analysis_rmse", "Bias": "@background_bias to @analysis_bias"}
        kit.hover(plot, marks, {"": "@name", **rows, "Total spread": "@background_total_spread"})

    def update(self, title: str, y_label: str, names: Sequence[str], columns: Mapping[str, Floats], unit: str) -> None:
        shown = {key: np.asarray(columns[key], float) for key in self._shown}
        self._put(title, y_label, names, **shown)
        self.figure.xaxis.axis_label = plain(unit)
        kit.fit_around(self.figure.x_range, 0, *shown.values())


class CountPlot(_Rows):
    def __init__(self) -> None:
        super().__init__("Rows", "possible", "scored", "used")
        kit.whole_ticks(self.figure.xaxis)
        looks = {
            "Possible": ("possible", theme.FAINT),
            "Passive": ("scored", theme.ACCENT),
            "Used": ("used", theme.OBSERVATION),
        }
        bars = {
            label: self.figure.hbar("y", 0.6, column, source=self._source, color=colour, line_width=0)
            for label, (column, colour) in looks.items()
        }
        kit.legend(self.figure, bars)
        kit.hover(self.figure, [bars["Possible"]], {"": "@name", "Possible": "@possible{0}", "Used": "@used{0}"})

    def update(self, y_label: str, names: Sequence[str], columns: Mapping[str, Floats]) -> None:
        counts = {key: np.asarray(columns[key], float) for key in ("possible", "scored", "used")}
        self._put("Rows possible, and used", y_label, names, **counts)
        kit.fit_positive(self.figure.x_range, counts["possible"], 1)
