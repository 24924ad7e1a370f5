"""Targeting maps on the ring, and how the missions went."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from bokeh.models import FixedTicker

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.diagnostics.targeting.signal import Picks
from assimilab.engine.labs.targeting import Flight


class _PickMarks:
    def __init__(self, plot: Any) -> None:
        self._source = kit.source("site", "y", "number")
        look = {"size": 17, "fill_color": theme.OBSERVATION, "line_color": theme.SURFACE, "line_width": 1.5}
        self.renderer = plot.scatter("site", "y", source=self._source, **look)
        style = {**kit.text_style(11, theme.SURFACE), "text_font_style": "bold"}
        plot.text(
            "site", "y", "number", source=self._source, text_align="center", text_baseline="middle", y_offset=1, **style
        )

    def update(self, sites: Integers, heights: Floats) -> None:
        labels = [str(pick + 1) for pick in range(len(sites))]
        kit.put(self._source, site=sites, y=heights, number=labels)


class _OwnMarks:
    def __init__(self, plot: Any) -> None:
        self._source = kit.source("site", "y")
        look = {"marker": "diamond", "size": 19, "fill_color": theme.TEXT, "line_color": theme.SURFACE}
        self.renderer = plot.scatter("site", "y", source=self._source, **look)

    def update(self, sites: Integers, heights: Any) -> None:
        kit.put(self._source, site=sites, y=np.broadcast_to(heights, sites.shape))


class SignalMap:
    """Signal variance by site and lead, with the verification region, the chosen lead and the picks."""

    def __init__(self, title: str, lead_label: str) -> None:
        self.figure = plot = kit.site_canvas(title, lead_label)
        kit.whole_ticks(plot.yaxis)
        self._map = kit.HeatMap(
            plot, "sequential", {"Site": "$x{0}", "Lead": "$y{0}", "Signal variance": "@image{0.000}"}
        )
        self._region = kit.SiteBands(plot, theme.ACCENT, 0.05, line_color=theme.ACCENT, line_width=2)
        self._lead, self._sites = kit.source("y"), kit.source("site")
        lead = plot.hspan("y", source=self._lead, line_color=theme.TEXT, line_dash=[4, 3], line_alpha=0.7)
        look = {"marker": "square", "size": 6, "color": theme.OBSERVATION, "fill_alpha": 0.6, "line_alpha": 0.6}
        routine = plot.scatter("site", -1.3, source=self._sites, **look)
        self._picks, self._own = _PickMarks(plot), _OwnMarks(plot)
        self.key = {
            "Region": self._region.renderer,
            "Lead": lead,
            "Picks": self._picks.renderer,
            "Yours": self._own.renderer,
            "Routine instruments": routine,
        }

    def update(
        self, values: Floats, region: Floats, routine: Integers, lead: int, picks: Integers, pick_lead: float
    ) -> None:
        self._map.update(values, 0, 0)
        kit.span_sites(self.figure.x_range, values.shape[1])
        self.figure.y_range.update(start=-2, end=len(values) - 0.5)
        self._region.update(region > 0)
        kit.put(self._lead, y=[lead])
        kit.put(self._sites, site=routine)
        crowded = np.tril(np.abs(picks[:, None] - picks) <= 1, -1).sum(axis=1)  # Lifted clear of earlier neighbours.
        self._picks.update(picks, pick_lead + 1.7 * crowded * (1 if pick_lead < len(values) / 2 else -1))

    def mark_own(self, sites: Integers) -> None:
        """On the row of instruments, clear of the picks."""
        self._own.update(sites, -1.2)


class PicksPlot:
    """The map at the chosen lead, and what each pick leaves of it."""

    def __init__(self) -> None:
        self.figure = plot = kit.site_canvas("Serial picks", "Signal variance")
        self._first, self._later = kit.source("site", "value"), kit.source("x", "y")
        area = plot.varea("site", 0, "value", source=self._first, color=theme.SERIES[0], alpha=0.15)
        first = plot.line("site", "value", source=self._first, color=theme.SERIES[0], width=2)
        later = plot.line("x", "y", source=self._later, color=theme.SERIES[1], width=1.5)
        self._picks = _PickMarks(plot)
        kit.legend(plot, {"At first": [area, first], "Left to gain": later})
        kit.hover(plot, [first], {"Site": "@site{0}", "Signal variance": "@value{0.000}"}, "vline")

    def update(self, picks: Picks) -> None:
        sites, later = np.arange(picks.maps.shape[1]), picks.maps[1:]
        kit.put(self._first, site=sites, value=picks.maps[0])
        kit.put(self._later, x=kit.as_one_line(np.broadcast_to(sites, later.shape)), y=kit.as_one_line(later))
        self._picks.update(picks.sites, picks.gains)
        kit.span_sites(self.figure.x_range, len(sites))
        kit.fit_positive(self.figure.y_range, 1.1 * picks.maps[0])


class FlightPlot:
    """The forecast's error with and without the extra observations."""

    def __init__(self) -> None:
        self.figure = plot = kit.site_canvas("The latest flight", "Forecast error")
        self._source = kit.source("site", "without", "flown")
        self._region = kit.SiteBands(plot, theme.ACCENT, 0.1)
        kit.rule(plot, "width")
        without = plot.line("site", "without", source=self._source, color=theme.BACKGROUND, width=1.5)
        flown = plot.line("site", "flown", source=self._source, color=theme.ANALYSIS, width=2)
        self._hint = kit.hint(plot, "Not flown yet")
        kit.legend(plot, {"Without": without, "With the flight": flown})
        kit.hover(plot, [flown], {"Site": "@site{0}", "Without": "@without{0.00}", "With": "@flown{0.00}"}, "vline")

    def update(self, flight: Flight | None, region: Floats, title: str) -> None:
        self.figure.title.text = title
        without, flown = (
            np.full((2, len(region)), np.nan) if flight is None else (flight.error_without, flight.error_with)
        )
        kit.put(self._source, site=np.arange(len(region)), without=without, flown=flown)
        self._hint.visible = flight is None
        self._region.update(region > 0)
        kit.span_sites(self.figure.x_range, len(region))
        kit.fit_symmetric(self.figure.y_range, without, flown, 5 * (flight is None))


class StrategyBars:
    """For each strategy, the means of some results, with two standard errors."""

    def __init__(self, title: str, x_label: str, results: Mapping[str, tuple[str, str]], named: bool) -> None:
        """`results` gives each one's name and colour. Names that are not on the axis stand above their bars."""
        self.figure = plot = kit.canvas(title, x_label, "")
        plot.yaxis[0].update(ticker=FixedTicker(ticks=[]), visible=named)
        plot.xaxis.ticker.desired_num_ticks = 3
        kit.in_any_units(plot.xaxis)
        plot.ygrid.visible, plot.min_border_left = False, 8
        kit.rule(plot, "height")
        self._sources = {result: kit.source("y", "mean", "low", "high", "error") for result in results}
        self._height, key = 0.78 / max(2, len(results)), {}
        for result, (name, colour) in results.items():
            key[name] = plot.hbar(
                "y", self._height, right="mean", source=self._sources[result], color=colour, line_width=0
            )
            plot.segment("low", "y", "high", "y", source=self._sources[result], color=theme.TEXT)
            kit.hover(plot, [key[name]], {name: "@mean{0.000}", "Standard error": "@error{0.000}"})
        self._names = kit.source("y", "name")
        above = {"text_baseline": "bottom", "x_offset": 3, "visible": not named}
        plot.text(0, "y", "name", source=self._names, **above, **kit.text_style(11))
        kit.legend(plot, key)
        self._limit, self._hint = 1.0, kit.hint(plot, "No missions yet")

    def update(self, strategies: Collection[str], summary: Mapping[str, tuple[Floats, Floats]]) -> None:
        rows, ends = -np.arange(len(strategies)), []
        self.figure.y_range.update(start=0.5 - len(rows), end=0.5)
        self.figure.yaxis[0].ticker.ticks = rows.tolist()
        self.figure.yaxis[0].major_label_overrides = dict(zip(rows.tolist(), strategies, strict=True))
        kit.put(self._names, y=rows + self._height / 2, name=list(strategies))
        for index, (result, target) in enumerate(self._sources.items()):
            mean, error = summary[result]
            y = rows - (index - (len(self._sources) - 1) / 2) * self._height
            ends += [mean, mean - 2 * error, mean + 2 * error]
            kit.put(target, y=y, mean=mean, low=ends[-2], high=ends[-1], error=error)
        self._hint.visible = bool(np.isnan(ends).all())
        self._limit = kit.steady_limit(self._limit, kit.largest(*ends, self._hint.visible), least=1e-20)
        below = np.ceil(4 * kit.largest(np.minimum(ends, 0)) / self._limit) / 4
        self.figure.x_range.update(start=-below * self._limit, end=self._limit)
