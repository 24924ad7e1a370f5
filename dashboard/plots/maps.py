"""A field as a map, the marks that go on it, and plots that are made of such maps. `globe.py` has the sphere's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import NumeralTickFormatter
from contourpy import contour_generator

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats

BREAK = np.full((1, 2), np.nan)
_WEIGHTS, _CONTOURS = (0.25, 0.5, 0.75), 7
_VERDICTS = theme.categories("verdicts", (theme.BENEFICIAL, theme.DETRIMENTAL))


def contours(x: Floats, y: Floats, values: Floats, levels: Any) -> Floats:
    """As the (x, y) of one broken line."""
    tracer = contour_generator(x, y, values, line_type="ChunkCombinedNan")
    lines: list[Any] = [tracer.lines(level)[0][0] for level in levels]
    return np.concatenate([BREAK, *(part for line in lines if line is not None for part in (line, BREAK))])


class FieldMap(ABC):
    """A field has a value for each point of the grid. A position is (north, east), and is drawn as (y, x).

    A `large` map has axes and a colour bar. `value` is what the hover calls a number.
    """

    def __init__(self, kind: str, value: str, large: bool = False, bar: bool = False) -> None:
        self.figure = plot = kit.square_canvas("", "", "")
        self._is_large, self._flow_step = large, 0.0
        plot.grid.visible = False
        self._map = kit.HeatMap(plot, kind, {value: f"@image {self._where}"} if value else None, bar=large or bar)
        for each in plot.right:
            each.formatter = NumeralTickFormatter(format="0.[000]a")
        plot.axis.visible, plot.axis.axis_line_color = large, None
        plot.update(min_border_left=40 if large else 0, min_border_bottom=8 * bar)
        if not large:
            plot.title.text_font_size = "12px"
        self._lines = {name: kit.source("x", "y") for name in ("edge", "flow", "outline", "wind", "region")}
        plot.line("x", "y", source=self._lines["edge"], color=theme.LINE)
        look = {"color": theme.TEXT, "alpha": 0.4 if large else 0.25, "width": 0.8}
        self.flow = plot.line("x", "y", source=self._lines["flow"], **look)
        self.wind = plot.line("x", "y", source=self._lines["wind"], color=theme.MUTED, alpha=0.7)
        plot.line("x", "y", source=self._lines["outline"], color=theme.ACCENT, alpha=0.8, width=1)
        self.region = plot.line("x", "y", source=self._lines["region"], color=theme.ACCENT, width=2)
        self._chosen, self._instruments = kit.nowhere(), kit.nowhere()
        look = {"size": 3.5 if large else 2.5, "fill_color": theme.OBSERVATION, "fill_alpha": 0.7, "line_color": None}
        self.instruments = plot.scatter("x", "y", source=self._instruments, **look)
        look = {"fill_color": theme.OBSERVATION, "line_color": theme.SURFACE, "line_width": 1.5}
        self.chosen = plot.scatter("x", "y", source=self._chosen, size=12 if large else 7, level="overlay", **look)

    _where: str

    @abstractmethod
    def _show(self, field: Floats, limits: tuple[float, float] | None) -> None: ...

    @abstractmethod
    def _contours(self, field: Floats, levels: Any, smooth: bool) -> Floats: ...

    def places(self, positions: Floats) -> dict[str, Floats]:
        """The columns `x` and `y`."""
        north, east = np.atleast_2d(positions).T[:2] if np.size(positions) else np.full((2, 1), np.nan)
        return {"x": east, "y": north}

    def update(self, title: str, field: Floats, limits: tuple[float, float] | None = None) -> None:
        self.figure.title.text = title
        self._show(field, limits)

    def recolour(self, kind: str) -> None:
        self._map.recolour(kind)

    def show_flow(self, field: Floats | None) -> None:
        """A few contours, at round values that stay the same from frame to frame."""
        if field is None:
            return
        self._flow_step = step = kit.steady_limit(self._flow_step, float(np.ptp(field)) / _CONTOURS / 1.15)
        levels = step * (np.arange(math.floor(field.min() / step), math.ceil(field.max() / step)) + 0.5)
        self._draw("flow", self._contours(field, levels, True))

    def outline(self, weights: Floats | None) -> None:
        """A localization's contours."""
        self._draw("outline", BREAK if weights is None else self._contours(weights, _WEIGHTS, True))

    def show_region(self, inside: Floats) -> None:
        self._draw("region", BREAK if inside.all() else self._contours((inside > 0).astype(float), [0.5], False))

    def show_instruments(self, positions: Floats) -> None:
        kit.put(self._instruments, **self.places(positions))

    def mark(self, positions: Floats) -> None:
        kit.put(self._chosen, **self.places(positions))

    def _frame(self, west: float, east: float, south: float, north: float) -> None:
        self._draw("edge", np.array([(west, south), (east, south), (east, north), (west, north), (west, south)]))
        room = (north - south) / 45 * np.array([-1, 1])
        kit.put(
            self.figure.x_range.renderers[0].data_source,
            x=room + np.array([west, east]),
            y=room + np.array([south, north]),
        )

    def _draw(self, name: str, points: Floats) -> None:
        kit.put(self._lines[name], x=points[:, 0], y=points[:, 1])


class GridMap(FieldMap):
    """A square of cells, with north up."""

    _where = "in row $y{0}, column $x{0}"

    def __init__(self, kind: str, value: str, large: bool = False, bar: bool = False) -> None:
        super().__init__(kind, value, large, bar)
        self.figure.xaxis.axis_label, self.figure.yaxis.axis_label = "Column, eastwards", "Row, northwards"
        self._side = 0

    def _show(self, field: Floats, limits: tuple[float, float] | None) -> None:
        if self._side != (side := math.isqrt(len(field))):
            self._side = side
            self._frame(-0.5, side - 0.5, -0.5, side - 0.5)
            self.figure.axis.ticker = list(range(0, side, max(1, side // 4)))
        self._map.update(field.reshape(side, side), 0, 0, limits=limits)

    def _contours(self, field: Floats, levels: Any, smooth: bool) -> Floats:
        side = math.isqrt(len(field))
        values, lines = field.reshape(side, side), np.arange(side, dtype=float)
        if not smooth:  # So that a region at the edge is closed.
            values, lines = np.pad(values, 1), np.arange(-1.0, side + 1)
        return contours(lines, lines, values, levels)


MapMaker = Callable[..., FieldMap]


class SideBySide:
    """The same thing under four localizations."""

    AREAS = ("first", "second", "third", "fourth")

    def __init__(self, make_map: MapMaker, kind: str, value: str) -> None:
        self.maps = [make_map(kind, value) for _ in self.AREAS]
        self.figures = {area: each.figure for area, each in zip(self.AREAS, self.maps, strict=True)}

    @staticmethod
    def kinds(envelope: str) -> tuple[str, ...]:
        return "static", "advected", envelope, "fitted"


class ImpactDots:
    """Each observation's impact as the area of a dot."""

    def __init__(self, make_map: MapMaker, flow_words: str) -> None:
        self.map = make_map("impact", "", large=True)
        self.map.figure.right, self.map.figure.min_border_right = [], 10
        self.figure, self._largest = self.map.figure, 0.0
        self._source = kit.source("x", "y", "size", "harm", "impact", "site")
        self.map.chosen.glyph.update(fill_color=None, line_color=theme.ACCENT, line_width=2.5, size=24)
        colour = kit.by_category("harm", _VERDICTS)
        dots = self.figure.scatter("x", "y", source=self._source, size="size", color=colour, fill_alpha=0.7)
        kit.hover(self.figure, [dots], {"Site": "@site{0}", "Impact": "@impact"})
        key = {
            name: self.figure.scatter("x", "y", source=kit.nowhere(), size=9, color=colour, fill_alpha=0.7)
            for name, colour in (("Beneficial", theme.BENEFICIAL), ("Detrimental", theme.DETRIMENTAL))
        }
        key |= {flow_words: self.map.flow} if flow_words else {}
        kit.legend(self.figure, key | {"Region": self.map.region}).click_policy = "none"

    def update(self, title: str, ground: Floats, positions: Floats, sites: Any, impacts: Floats) -> None:
        """The `ground` is a field that gives the map its extent, and shows what is masked."""
        self.map.update(title, ground, (-1, 1))
        self._largest = kit.steady_limit(self._largest, kit.typical(impacts[impacts != 0], share=0.99), least=1e-30)
        is_observed = impacts != 0
        size = is_observed * (2 + 20 * np.sqrt(np.minimum(np.abs(impacts) / self._largest, 2)))
        kit.put(
            self._source, **self.map.places(positions), size=size, harm=1.0 * (impacts > 0), impact=impacts, site=sites
        )


class ByRow:
    """Each site's mean impact, against how far north it lies."""

    def __init__(self) -> None:
        self.figure = plot = kit.canvas("Each site's mean impact", "", " ")
        plot.title.text_font_size = "12px"
        kit.rule(plot, "width")
        kit.in_any_units(plot.yaxis)
        self._source = kit.source("x", "y", "harm", "site")
        dots = plot.scatter("x", "y", source=self._source, size=4, color=kit.by_category("harm", _VERDICTS), alpha=0.6)
        kit.hover(plot, [dots], {"Site": "@site{0}", "Mean impact": "@y"})

    def update(self, norths: Floats, sites: Any, means: Floats, unit: str) -> None:
        self.figure.yaxis.axis_label = unit
        kit.put(self._source, x=norths, y=means, harm=1.0 * (means > 0), site=sites)
        kit.fit_around(self.figure.x_range, norths)
        kit.fit_symmetric(self.figure.y_range, means, least=1e-30)
