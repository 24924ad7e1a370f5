"""The truth, the ensemble and the observations of one moment, along a line or around a ring."""

import math
from typing import Any

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.labs.live_cycle import Moment

_MOST_MEMBERS, _MOST_POINTS, _MOST_MARKS = 40, 8000, 200
_MAGNIFICATIONS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
_INNER, _OUTER = 0.3, 1.0  # The ring's radii at the two ends of the scale.


class StatePlot:
    """Along a line. `place` turns a site and a value into a position, and is all that the ring changes."""

    def __init__(self) -> None:
        self.size, self._first, self._low, self._high = 0, 0, 0.0, 1.0
        self.closed = True
        """Whether the sites form a ring."""
        self._variable, self._title = Variable("x"), ""
        self._applied: tuple[Any, ...] = ()
        self.figure = plot = self._canvas()
        self._members = {colour: kit.source("x", "y") for colour in (theme.BACKGROUND, theme.ANALYSIS)}
        self._curves = {name: kit.source("x", "y") for name in ("truth", "background", "analysis")}
        self._readings = kit.source("x", "y", "fill")
        self._increments, self._current = kit.source("x", "y"), kit.source("x", "y")
        self._sites = kit.source("x", "y", "fill", "site", "truth", "mean", "spread", "reading")
        members = {
            colour: plot.line("x", "y", source=rows, color=colour, alpha=0.4, width=1)
            for colour, rows in self._members.items()
        }
        increments = plot.line("x", "y", source=self._increments, color=theme.ANALYSIS, alpha=0.3, width=9)
        truth = plot.line("x", "y", source=self._curves["truth"], color=theme.TRUTH, width=2)
        background = plot.line("x", "y", source=self._curves["background"], color=theme.BACKGROUND, width=2)
        analysis = plot.line("x", "y", source=self._curves["analysis"], color=theme.ANALYSIS, width=2.2)
        readings = plot.scatter("x", "y", source=self._readings, size=7, color=theme.OBSERVATION, fill_alpha="fill")
        plot.scatter(
            "x", "y", source=self._current, size=18, fill_color=None, line_color=theme.OBSERVATION, line_width=2
        )
        sites = plot.scatter(
            "x",
            "y",
            source=self._sites,
            marker="square",
            size=7,
            color=theme.OBSERVATION,
            fill_alpha="fill",
            line_alpha=0.6,
        )
        key = {"Truth": truth, "Members": list(members.values()), "Forecast mean": background}
        key |= {"Analysis mean": analysis, "Observation": readings}
        items = kit.legend(plot, {**key, "Instrument": sites, "Increment": increments}).items
        _, _, self._forecast_key, _, self._reading_key, self._site_key, self._increment_key = items
        self._dots, self._increment_size = (readings.glyph, sites.glyph), 1.0
        numbers = {"Truth": "@truth{0.00[0]}", "Mean": "@mean{0.00[0]}", "Spread": "@spread{0.00[0]}"}
        kit.hover(plot, [sites], {"Site": "@site{0}", **numbers, "Observation": "@reading"}, self._hover_mode)

    _hover_mode = "vline"

    def show(self, variable: Variable, first: int, is_alone: bool) -> None:
        """Which variable is drawn, where the state holds its first value, and whether it has no other."""
        if (variable.name, variable.size) != (self._variable.name, self.size):
            self._low, self._high = 0.0, 1e-9
            for glyph in self._dots:
                glyph.size = 7 if variable.size <= 100 else 5
        self._variable, self._first, self.size = variable, first, variable.size
        self._title = "The state" if is_alone and not variable.label else f"The state: {variable.words}"

    def update(self, moment: Moment, truth: Floats, network: Network, relative: bool, stepping: bool) -> None:
        """`relative` subtracts the truth. While `stepping`, the forecast stays in view, with the increments."""
        part, is_direct = slice(self._first, self._first + self.size), network.operator == "direct"
        ensemble, previous, origin = moment.ensemble[:, part], moment.previous_mean[part], truth[part] * relative
        own = np.flatnonzero(moment.reporting & (network.sites >= part.start) & (network.sites < part.stop))
        mean, observed, values = ensemble.mean(axis=0), network.sites[own] - part.start, moment.observation[own]
        readings = values - origin[observed] if is_direct else np.full(len(own), np.nan)
        self._reading_key.visible = is_direct and len(own) > 0
        self._scale(ensemble - origin, truth[part] - origin, readings, relative)
        analysed, nothing = moment.stage in ("observation", "analysis"), np.empty((0, self.size))
        members = ensemble[: min(_MOST_MEMBERS, _MOST_POINTS // self.size)] - origin
        self._curve(self._members[theme.ANALYSIS], members if analysed else nothing)
        self._curve(self._members[theme.BACKGROUND], nothing if analysed else members)
        self._curve(self._curves["truth"], truth[part] - origin)
        self._curve(self._curves["analysis"], mean - origin if analysed else nothing)
        background = moment.background_mean[part] - origin
        self._forecast_key.visible = shows_forecast = stepping or not analysed
        self._curve(self._curves["background"], background if shows_forecast else nothing)
        self._draw_increments(previous - origin, mean - previous, analysed and stepping)

        x, y = self.place(observed, readings)
        kit.put(self._readings, x=x, y=y, fill=_flags(moment.taken, len(network))[own])
        current = own == (moment.taken[-1] if moment.stage == "observation" else -1)
        kit.put(self._current, x=x[current], y=y[current])
        words = dict.fromkeys(range(self.size) if self.size <= _MOST_MARKS else (), "none")
        for site, value in zip(observed.tolist(), values.tolist(), strict=True):
            words[site] = "missing" if math.isnan(value) else f"{value:z.2f}"
        sites, self._site_key.visible = np.array(list(words), dtype=np.int64), bool(words)
        x, y = self.place(sites, np.full(len(sites), self._marker_level()))
        numbers = {"truth": truth[part][sites], "mean": mean[sites], "spread": moment.spread[part][sites]}
        fill = 0.6 * _flags(observed, self.size)[sites]
        kit.put(self._sites, x=x, y=y, fill=fill, site=sites + part.start, reading=list(words.values()), **numbers)

    def place(self, sites: np.ndarray, values: Floats) -> tuple[Floats, Floats]:
        """For sites that are counted within the variable."""
        return sites + float(self._first), values

    def site_at(self, x: float, y: float) -> int | None:
        return min(max(round(x), self._first), self._first + self.size - 1) if self.size else None

    def _canvas(self) -> Any:
        return kit.site_canvas("The state", "x")

    def _marker_level(self) -> float:
        return self._low + 0.025 * (self._high - self._low)

    def _scale(self, members: Floats, truth: Floats, readings: Floats, relative: bool) -> None:
        usual, name = self._variable.usual_range, self._variable.name
        if relative:
            self._high = kit.steady_limit(self._high, kit.largest(members, readings))
            self._low = -self._high
        elif usual is None:
            self._high = kit.steady_limit(self._high, kit.largest(truth))
            self._low = -self._high if self._low < -0.2 * self._high or truth.min() < 0 else -0.1 * self._high
        else:
            # Wide enough for the usual climate, so that the axis stands still.
            self._high = max(usual[1], 5 * np.ceil(min(truth.max(), 1e6) / 5))
            self._low = min(usual[0], 5 * np.floor(max(truth.min(), -1e6) / 5))
        if (scale := (self._low, self._high, self._first, self.size, self._title, name, relative)) != self._applied:
            self._applied = scale  # Bokeh checks even a value that it already has, which a full class would feel.
            self._apply_scale(f"{name} − truth" if relative else name)

    def _apply_scale(self, label: str) -> None:
        kit.span_sites(self.figure.x_range, self.size, self._first)
        self.figure.y_range.update(start=self._low, end=self._high)
        self.figure.yaxis.axis_label = f"{label}, {self._variable.unit}" if self._variable.unit else label
        self.figure.title.text = self._title

    def _draw_increments(self, start: Floats, increment: Floats, visible: bool) -> None:
        """Bars from the previous mean. They are magnified, and the key says by how much: most are tiny."""
        self._increment_key.visible = visible
        if not visible:
            kit.put(self._increments, x=[], y=[])
            return
        span = self._high - self._low
        self._increment_size = kit.steady_limit(self._increment_size, kit.largest(increment), least=span / 5000)
        times = max(rung for rung in _MAGNIFICATIONS if rung == 1 or rung * self._increment_size <= span / 3)
        self._increment_key.label = {"value": "Increment" if times == 1 else f"Increment × {times}"}
        ends = np.column_stack([start, start + times * increment])
        x, y = self.place(np.broadcast_to(np.arange(self.size)[:, None], ends.shape), ends)
        kit.put(self._increments, x=kit.as_one_line(x), y=kit.as_one_line(y))

    def _curve(self, target: Any, rows: Floats) -> None:
        if not len(rows):
            kit.put(target, x=rows.ravel(), y=rows.ravel())
            return
        # Once round and a little more, so that the ring closes and the line shows its seam.
        sites = np.arange(-self.closed, self.size + self.closed)
        values = np.atleast_2d(rows)[:, sites % self.size]
        x, y = self.place(np.broadcast_to(sites, values.shape), values)
        kit.put(target, x=kit.as_one_line(x), y=kit.as_one_line(y))


def _flags(chosen: np.ndarray, count: int) -> Floats:
    flags = np.zeros(count)
    flags[chosen] = 1
    return flags


class RingPlot(StatePlot):
    """Site 0 is at the top, and sites run clockwise. Larger values lie farther out."""

    _hover_mode = "mouse"

    def place(self, sites: np.ndarray, values: Floats) -> tuple[Floats, Floats]:
        radius = np.clip(_INNER + (_OUTER - _INNER) * (values - self._low) / (self._high - self._low), 0, 1.3)
        angle = 2 * np.pi * sites / self.size
        return radius * np.sin(angle), radius * np.cos(angle)

    def site_at(self, x: float, y: float) -> int | None:
        if not self.size or not _INNER / 2 < np.hypot(x, y) < 1.2 * _OUTER:
            return None
        return self._first + round(np.arctan2(x, y) / (2 * np.pi) * self.size) % self.size

    def _canvas(self) -> Any:
        plot = kit.square_canvas("The state", "", "")
        plot.axis.visible = plot.grid.visible = False
        plot.min_border_left = 0
        kit.hold_square(plot, 0, 0, 1.21)
        self._guides, self._labels = kit.source("x", "y"), kit.source("x", "y", "text")
        plot.line("x", "y", source=self._guides, color=theme.GRID, width=1.5)
        plot.text(
            "x", "y", "text", source=self._labels, text_align="center", text_baseline="middle", **kit.text_style()
        )
        return plot

    def _marker_level(self) -> float:
        return self._high

    def _apply_scale(self, label: str) -> None:
        is_round = self._low == -self._high or self._high < 10
        step = self._high / 2 if is_round else 10 * np.ceil(self._high / 20)
        levels = step * np.arange(np.ceil(self._low / step), np.floor(self._high / step) + 1)
        x, y = self.place(*np.broadcast_arrays(np.linspace(0, self.size, 91), levels[:, None]))
        kit.put(self._guides, x=kit.as_one_line(x), y=kit.as_one_line(y))
        sites = np.arange(0, self.size, max(1, self.size // 8))
        beyond = self._high + 0.15 * (self._high - self._low)
        levels = levels[levels < self._high]
        x, y = self.place(np.append(sites, np.zeros(len(levels))), np.append(np.full(len(sites), beyond), levels))
        kit.put(
            self._labels,
            x=x,
            y=y,
            text=[f"site {site + self._first}" for site in sites] + [f"{level:g}" for level in levels],
        )
        self.figure.title.text = f"The state: {label} as the distance from the centre"
