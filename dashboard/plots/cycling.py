"""How a cycling filter is doing: over the recent past, and site by site."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.models import Range1d

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import as_text
from assimilab.engine.core.types import Floats

Changes = Sequence[tuple[int, Mapping[str, Any]]]
_MOST_ROWS = 256


def time_canvas(title: str, y_label: str, cycles: int) -> Any:
    """Time runs under a fixed axis, with the latest cycle at zero."""
    return kit.canvas(title, "Cycles from now", y_label, (0.5 - cycles, 0.5))


def _label(key: str) -> str:
    return Settings.declared()[key].label if key in Settings.declared() else key


class ChangeMarks:
    """A dashed line wherever a setting was changed; hovering says which."""

    def __init__(self, plot: Any) -> None:
        self._plot, self._source = plot, kit.source("x", "words")
        line = plot.vspan("x", source=self._source, line_color=theme.ACCENT, line_dash=[4, 3], line_width=2)
        kit.hover(plot, [line], {"Changed": "@words"})

    def update(self, changes: Changes, now: int) -> None:
        shown = [(cycle, values) for cycle, values in changes[-50:] if cycle - now >= self._plot.x_range.start]
        if not shown and not len(self._source.data["x"]):
            return
        words = [", ".join(f"{_label(key)} = {as_text(value)}" for key, value in each.items()) for _, each in shown]
        kit.put(self._source, x=np.array([cycle + 0.5 - now for cycle, _ in shown]), words=words)


class SpaceTimePlot:
    TITLES = (("error", "Analysis error"), ("truth", "Truth"), ("spread", "Analysis spread"))

    def __init__(self, cycles: int) -> None:
        self.figure = time_canvas("", "Site", cycles)
        kit.whole_ticks(self.figure.yaxis)
        rows = {"Cycles from now": "$x{0}", "Site": "$y{0}", "Value": "@image{0.00}"}
        self._maps = {kind: kit.HeatMap(self.figure, kind, rows) for kind in ("diverging", "sequential")}
        self.marks = ChangeMarks(self.figure)

    def update(self, name: str, field: Floats, first: int) -> None:
        """`field` is (cycle, site), ending now. Of more sites than the plot has pixels, only some are sent."""
        kind = "sequential" if name == "spread" else "diverging"
        self.figure.title.text = f"{dict(self.TITLES)[name]}, through time"
        kit.span_sites(self.figure.y_range, field.shape[1], first)
        for each, heat_map in self._maps.items():
            heat_map.show(each == kind and len(field) > 0)
        if len(field):
            stride = -(-field.shape[1] // _MOST_ROWS)
            self._maps[kind].update(field[:, ::stride].T, 1 - len(field), first + (stride - 1) / 2, (1, stride))


class SawtoothPlot:
    """Error and spread grow through each forecast, and drop at each analysis."""

    CYCLES = 80

    def __init__(self) -> None:
        self.figure = plot = time_canvas("Forecasts raise the error; analyses cut it", "Root mean square", self.CYCLES)
        self._source = kit.source("x", "error", "spread")
        spread = plot.line("x", "spread", source=self._source, color=theme.ANALYSIS, width=1.5)
        error = plot.line("x", "error", source=self._source, color=theme.TRUTH, width=1.5)
        self._later = kit.source("x", "error")
        smoothed = plot.line("x", "error", source=self._later, color=theme.TRUTH, width=1.5, line_dash=[2, 3])
        kit.legend(plot, {"RMSE against the truth": error, "Ensemble spread": spread, "Smoothed": smoothed})
        self._smoothed_key = plot.legend[0].items[-1]
        self._smoothed_key.visible = False
        kit.hover(plot, [error], {"RMSE": "@error{0.000}", "Spread": "@spread{0.000}"}, "vline")
        self.marks = ChangeMarks(plot)

    def update(self, scores: Mapping[str, Floats], analysed: bool) -> None:
        """Until the latest cycle is `analysed`, its tooth stays at the top."""
        count = len(scores["rmse"])
        end = max(0, 2 * count - (not analysed))
        error, spread = (
            np.column_stack([scores[f"background_{name}"], scores[name]]).ravel()[:end] for name in ("rmse", "spread")
        )
        kit.put(self._source, x=np.repeat(np.arange(1 - count, 1), 2)[:end], error=error, spread=spread)
        kit.fit_positive(self.figure.y_range, error, spread)
        smoothed = scores.get("smoothed_rmse", np.empty(0))
        if len(smoothed) or self._smoothed_key.visible:
            kit.put(self._later, x=np.arange(1 - len(smoothed), 1), error=smoothed)
            self._smoothed_key.visible = len(smoothed) > 0


class RankPlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("Rank histogram", "Members below the truth", "Share, %")
        kit.whole_ticks(plot.xaxis)
        self._source, self._flat = kit.source("rank", "share"), kit.source("y")
        bars = plot.vbar("rank", 0.85, "share", source=self._source, color=theme.BACKGROUND, alpha=0.8, line_width=0)
        flat = plot.hspan("y", source=self._flat, line_color=theme.TEXT, line_dash=[4, 3])
        kit.legend(plot, {"Forecast": bars, "Reliable": flat})
        kit.hover(plot, [bars], {"Rank": "@rank{0}", "Share": "@share{0.0}%"})

    def update(self, shares: Floats) -> None:
        kit.put(self._source, rank=np.arange(len(shares)), share=100 * shares)
        kit.put(self._flat, y=np.array([100 / len(shares)]))
        self.figure.x_range.update(start=-0.6, end=len(shares) - 0.4)
        kit.fit_positive(self.figure.y_range, 100 * shares, 100 / len(shares))


class TrendPlot:
    """CRPS, and the innovations' variance over what the ensemble expects of it."""

    def __init__(self, cycles: int) -> None:
        self.figure = plot = time_canvas("CRPS and consistency", "20-cycle mean", cycles)
        plot.xaxis.ticker.desired_num_ticks = 3
        self._source = kit.source("x", "crps", "ratio")
        kit.rule(plot, "width", 1, line_dash=[4, 3])
        ratio = plot.line("x", "ratio", source=self._source, color=theme.OBSERVATION, width=1.5)
        crps = plot.line("x", "crps", source=self._source, color=theme.ANALYSIS, width=1.5)
        kit.legend(plot, {"CRPS": crps, "Innovation ratio": ratio})
        kit.hover(plot, [crps], {"CRPS": "@crps{0.000}", "Innovations, found / expected": "@ratio{0.00}"}, "vline")
        self.marks = ChangeMarks(plot)

    def update(self, trend: Mapping[str, Floats], now: int) -> None:
        kit.put(self._source, x=trend["cycle"] - now, crps=trend["crps"], ratio=trend["innovation_ratio"])
        kit.fit_positive(self.figure.y_range, trend["crps"], trend["innovation_ratio"], 1.1)


class InflationPlot:
    def __init__(self) -> None:
        self.figure = plot = kit.site_canvas("Inflation", "Factor")
        self._source = kit.source("site", "factor")
        self._unobserved = kit.SiteBands(plot, theme.FAINT, 0.2)
        bars = plot.vbar("site", 0.8, "factor", 1, source=self._source, color=theme.ACCENT, alpha=0.7, line_width=0)
        kit.rule(plot, "width", 1)
        kit.legend(plot, {"On the covariance": bars})
        kit.hover(plot, [bars], {"Site": "@site{0}", "Factor": "@factor{0.000}"}, "vline")
        self._above = 0.1

    def update(self, factor: Floats, observed: np.ndarray, first: int) -> None:
        kit.put(self._source, site=first + np.arange(len(factor)), factor=factor)
        self.figure.xaxis.axis_label = "Site" if observed.all() else "Site; shaded if unobserved"
        self._unobserved.update(~observed, first)
        kit.span_sites(self.figure.x_range, len(factor), first)
        self._above = kit.steady_limit(self._above, kit.largest(factor - 1), least=0.05)
        self.figure.y_range.update(start=1 - self._above * (1 if factor.min() < 1 else 0.05), end=1 + self._above)


class CovariancePlot:
    """One site's sample covariances, and what the filter uses in their place."""

    def __init__(self) -> None:
        self.figure = plot = kit.site_canvas("", "Covariance")
        self._source = kit.source("site", "sample", "used", "taper")
        plot.extra_y_ranges = {"taper": Range1d(-1.05, 1.05)}
        taper = plot.varea(
            "site", 0, "taper", source=self._source, color=theme.ACCENT, alpha=0.13, y_range_name="taper"
        )
        sample = plot.line("site", "sample", source=self._source, color=theme.BACKGROUND, width=1.5)
        used = plot.line("site", "used", source=self._source, color=theme.ACCENT, width=2)
        kit.legend(plot, {"Raw": sample, "Used": used, "Taper": taper})
        rows = {"Site": "@site{0}", "Raw": "@sample{0.0000}", "Taper": "@taper{0.00}", "Used": "@used{0.0000}"}
        kit.hover(plot, [used], rows, "vline")

    def update(self, site: int, sample: Floats, used: Floats, taper: Floats, reach: float, first: int) -> None:
        self.figure.title.text = f"Covariance with site {site}"
        self.figure.xaxis.axis_label = f"Site; taper zero at ±{reach:.1f}" if np.isfinite(reach) else "Site; no taper"
        kit.put(self._source, site=first + np.arange(len(sample)), sample=sample, used=used, taper=taper)
        kit.span_sites(self.figure.x_range, len(sample), first)
        kit.fit_symmetric(self.figure.y_range, sample, used)
