"""Error against the localization's scale, and an envelope against distance."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import FixedTicker, PrintfTickFormatter

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.own_fields import plain
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats

if TYPE_CHECKING:
    import xarray as xr


def _by_distance(title: str, y_label: str) -> Any:
    plot = kit.canvas(title, " ", y_label, (1, 10), (0, 1.04), x_axis_type="log")
    plot.xaxis.ticker, plot.xaxis.formatter = FixedTicker(), PrintfTickFormatter(format="%g")
    return plot


def _span(plot: Any, name: str, places: "xr.DataArray") -> None:
    plot.xaxis.axis_label = plain(name + f", {places.units}" * bool(places.units))
    positive = places.values[places.values > 0]
    low, high = (positive.min() / 1.15, positive.max() * 1.15) if len(positive) else (1, 10)
    plot.x_range.update(start=low, end=high)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    plot.xaxis.ticker.ticks = [float(f"{digit}e{power}") for power in powers for digit in (1, 3)]


class ScalePlot:
    def __init__(self) -> None:
        self.figure = plot = _by_distance("Error left by the analysis", "Its RMSE over the background's")
        self._each, self._mean = kit.source("x", "y"), kit.source("x", "y", "low", "high")
        kit.rule(plot, "width", 1, theme.BACKGROUND, line_width=2)
        each = plot.line("x", "y", source=self._each, color=theme.FAINT, alpha=0.5)
        band = plot.varea("x", "low", "high", source=self._mean, color=theme.ANALYSIS, alpha=0.18)
        mean = plot.line("x", "y", source=self._mean, color=theme.ANALYSIS, width=2.5)
        dots = plot.scatter("x", "y", source=self._mean, color=theme.ANALYSIS, size=7)
        self._chosen = kit.source("x")
        chosen = plot.vspan("x", source=self._chosen, line_color=theme.ACCENT, line_dash=[4, 3], line_width=2)
        kit.legend(plot, {"Each truth": each, "Mean, with its 95% interval": [band, mean, dots], "Your scale": chosen})
        kit.hover(plot, [dots], {"Scale": "@x", "Error left": "@y{0.000}"}, "vline")

    def update(self, found: "xr.Dataset", chosen: float) -> None:
        scales, mean, margin = found.scale.values, found.error_left.values, np.nan_to_num(found.margin.values)
        shares = found.by_truth.values
        kit.put(self._each, x=kit.as_one_line(np.broadcast_to(scales, shares.shape)), y=kit.as_one_line(shares))
        kit.put(self._mean, x=scales, y=mean, low=mean - margin, high=mean + margin)
        kit.put(self._chosen, x=np.array([chosen]))
        _span(self.figure, "Localization scale σ", found.scale)
        kit.fit_around(self.figure.y_range, np.minimum(shares, 1.5), 1.0)


class DistancePlot:
    def __init__(self) -> None:
        self.figure = plot = _by_distance("", "Weight")
        self._envelope, self._taper = kit.source("x", "y", "clipped"), kit.source("x", "y")
        taper = plot.varea("x", 0, "y", source=self._taper, color=theme.ACCENT, alpha=0.13)
        envelope = plot.line("x", "y", source=self._envelope, color=theme.SERIES[1], width=2.5)
        clipped = plot.line("x", "clipped", source=self._envelope, color=theme.SERIES[1], width=1.5, line_dash="dashed")
        kit.legend(plot, {"RCF envelope": envelope, "Each factor clipped": clipped, "Your taper": taper})
        kit.hover(plot, [envelope], {"Distance": "@x", "Factor": "@y{0.00}"}, "vline")

    def update(self, found: "xr.Dataset | None", taper: Any) -> None:
        if found is None:
            self.figure.title.text = "Too few members to split into so many groups"
            kit.put(self._envelope, x=[], y=[], clipped=[])
            return
        self.figure.title.text = f"Where groups of {found.members_a_group} members agree"
        found = found.isel(distance=found.distance.values > 0)
        _span(self.figure, "Distance", found.distance)
        fine: Floats = np.geomspace(self.figure.x_range.start, self.figure.x_range.end, 120)
        kit.put(
            self._envelope, x=found.distance.values, y=found.unclipped_envelope.values, clipped=found.envelope.values
        )
        kit.put(self._taper, x=fine, y=taper(fine))
