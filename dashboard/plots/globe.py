"""Maps of the globe, the marks that go on them, and the curves that go beside them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from bokeh.models import FixedTicker, NumeralTickFormatter
from contourpy import contour_generator

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.envelopes import STYLES
from assimilab.dashboard.plots.lines import Lines
from assimilab.dashboard.shell import theme
from assimilab.engine.core.sphere import Sphere, wrapped
from assimilab.engine.core.types import Floats

_HEIGHTS, _WEIGHTS = np.arange(2500, 14_000, 1500), (0.25, 0.5, 0.75)
_BREAK = np.full((1, 2), np.nan)
_VERDICTS = theme.categories("verdicts", (theme.BENEFICIAL, theme.DETRIMENTAL))
_DEGREES_A_WIND = 0.45


def latitude_text(degrees: float) -> str:
    return f"{abs(degrees):.0f}°{'N' if degrees >= 0.5 else 'S' if degrees <= -0.5 else ''}"


def longitude_text(degrees: float) -> str:
    east = (degrees + 180) % 360 - 180
    return f"{abs(east):.0f}°{'' if round(east) % 180 == 0 else 'E' if east > 0 else 'W'}"


def place_text(position: Floats) -> str:
    return f"{latitude_text(position[0])} {longitude_text(position[1])}"


def squared_unit(variable: str) -> str:
    return "m²" if variable.startswith("h") else "m² s⁻²"


def degree_ticks(axis: Any, limit: int, step: int) -> None:
    ticks, name = list(range(-limit, limit + 1, step)), latitude_text if limit <= 90 else longitude_text
    axis.update(ticker=FixedTicker(ticks=ticks), major_label_overrides={each: name(each) for each in ticks})


@cache
def _lattice(rows: int, edges: bool) -> Floats:
    """The centres of a picture's cells, or their corners."""
    steps = (np.arange(2 * rows + edges) + 0.5 * (not edges)) * 180 / rows
    return np.stack(np.meshgrid(steps[: rows + edges] - 90, steps - 180, indexing="ij"), axis=-1)


def _grid_of(field: Floats) -> Sphere:
    return _sphere(round((len(field) / 2) ** 0.5))


_sphere = cache(Sphere)


def _contours(field: Floats, levels: Sequence[float] | np.ndarray, rows: int) -> Floats:
    corners = _lattice(rows, True)
    values = _grid_of(field).sampled(field, corners, 3)
    tracer = contour_generator(corners[0, :, 1], corners[:, 0, 0], values, line_type="ChunkCombinedNan")
    lines: list[Any] = [tracer.lines(level)[0][0] for level in levels]
    return np.concatenate([_BREAK, *(part for line in lines if line is not None for part in (line, _BREAK))])


class WorldMap:
    """A field, under the interface's contours. A `large` one has axes, a colour bar and finer cells."""

    def __init__(self, kind: str, value: str, large: bool = False, bar: bool = False) -> None:
        self.figure = plot = kit.square_canvas("", "", "")
        self._rows = 96 if large else 64
        plot.grid.visible = False
        tips = {value: "@image{0,0.00} at latitude $y{0}, longitude $x{0}"}
        self._map = kit.HeatMap(plot, kind, tips if value else None, bar=large or bar)
        for each in plot.right:
            each.formatter = NumeralTickFormatter(format="0.[000]a")
        plot.quad(-180, 180, 90, -90, fill_color=None, line_color=theme.LINE)
        kit.put(plot.x_range.renderers[0].data_source, x=[-184, 184], y=[-94, 94])
        degree_ticks(plot.xaxis[0], 180, 60)
        degree_ticks(plot.yaxis[0], 90, 30)
        plot.axis.visible, plot.axis.axis_line_color = large, None
        plot.update(min_border_left=40 if large else 0, min_border_bottom=0)
        if not large:
            plot.title.text_font_size = "12px"
        self._lines = {name: kit.source("x", "y") for name in ("flow", "outline", "wind")}
        self.flow = plot.line(
            "x", "y", source=self._lines["flow"], color=theme.TEXT, alpha=0.4 if large else 0.25, width=0.8
        )
        self.wind = plot.line("x", "y", source=self._lines["wind"], color=theme.MUTED, alpha=0.7)
        plot.line("x", "y", source=self._lines["outline"], color=theme.ACCENT, alpha=0.8, width=1)
        self._chosen = kit.nowhere()
        look = {"fill_color": theme.OBSERVATION, "line_color": theme.SURFACE, "line_width": 1.5}
        self.chosen = plot.scatter("x", "y", source=self._chosen, size=12 if large else 7, level="overlay", **look)

    def update(self, title: str, field: Floats, limits: tuple[float, float] | None = None) -> None:
        self.figure.title.text, cell = title, 180 / self._rows
        picture = _grid_of(field).sampled(field, _lattice(self._rows, False), 3)
        self._map.update(picture, cell / 2 - 180, cell / 2 - 90, (cell, cell), limits)

    def show_flow(self, height: Floats) -> None:
        self._draw("flow", _contours(height, _HEIGHTS, self._rows * 2 // 3))

    def outline(self, weights: Floats | None) -> None:
        """A localization's contours."""
        self._draw("outline", _BREAK if weights is None else _contours(weights, _WEIGHTS, self._rows))

    def show_wind(self, east: Floats, north: Floats) -> None:
        places = _lattice(12, False)[1:-1].reshape(-1, 2)
        tail = places[:, 1] + 1j * places[:, 0]
        arrow = _DEGREES_A_WIND * (_grid_of(east).sampled(east, places) + 1j * _grid_of(east).sampled(north, places))
        tip, barb = tail + arrow / 2, 0.28 * arrow * np.exp(2.7j * np.array([[1], [-1]]))
        line = np.column_stack([tip - arrow, tip, tip + barb[0], tip, tip + barb[1], np.nan * tip]).ravel()
        self._draw("wind", np.column_stack([line.real, line.imag]))

    def mark(self, positions: Floats) -> None:
        north, east = np.reshape(positions, (-1, 2)).T
        kit.put(self._chosen, x=wrapped(east), y=north)

    def network(self, positions: Floats) -> Any:
        look = {"size": 3.5, "fill_color": theme.OBSERVATION, "fill_alpha": 0.6, "line_color": None}
        source = kit.source("x", "y")
        kit.put(source, x=positions[:, 1], y=positions[:, 0])
        return self.figure.scatter("x", "y", source=source, **look)

    def _draw(self, name: str, points: Floats) -> None:
        kit.put(self._lines[name], x=points[:, 0], y=points[:, 1])


class SideBySide:
    """The same thing under four localizations."""

    AREAS = ("first", "second", "third", "fourth")

    def __init__(self, kind: str, value: str) -> None:
        self.maps = [WorldMap(kind, value) for _ in self.AREAS]
        self.figures = {area: each.figure for area, each in zip(self.AREAS, self.maps, strict=True)}

    @staticmethod
    def kinds(envelope: str) -> tuple[str, ...]:
        return "static", "advected", envelope, "fitted"


class ImpactDots:
    """Each observation's impact as the area of a dot."""

    def __init__(self) -> None:
        self.map = WorldMap("impact", "", large=True)
        self.map.figure.right, self.map.figure.min_border_right = [], 10
        self.figure, self._source, self._largest = (
            self.map.figure,
            kit.source("x", "y", "size", "harm", "impact", "site"),
            0.0,
        )
        self.map.chosen.glyph.update(fill_color=None, line_color=theme.ACCENT, line_width=2.5, size=24)
        colour = kit.by_category("harm", _VERDICTS)
        dots = self.figure.scatter("x", "y", source=self._source, size="size", color=colour, fill_alpha=0.7)
        kit.hover(self.figure, [dots], {"Site": "@site{0}", "Impact": "@impact{+0.000[0]}"})
        key = {
            name: self.figure.scatter("x", "y", source=kit.nowhere(), size=9, color=colour, fill_alpha=0.7)
            for name, colour in (("Beneficial", theme.BENEFICIAL), ("Detrimental", theme.DETRIMENTAL))
        }
        kit.legend(self.figure, key | {"Interface height": self.map.flow}).click_policy = "none"

    def update(self, title: str, positions: Floats, impacts: Floats) -> None:
        self.figure.title.text = title
        self._largest = kit.steady_limit(self._largest, kit.typical(impacts, share=0.99))
        size = 2 + 20 * np.sqrt(np.minimum(np.abs(impacts) / self._largest, 2))
        north, east = positions.T
        kit.put(
            self._source,
            x=east,
            y=north,
            size=size,
            harm=1.0 * (impacts > 0),
            impact=impacts,
            site=np.arange(len(east)),
        )


class ByLatitude:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("Each site's mean impact", "", "", x_range=(-93, 93))
        degree_ticks(plot.xaxis[0], 90, 45)
        plot.title.text_font_size = "12px"
        kit.rule(plot, "width")
        self._source = kit.source("x", "y", "harm", "site")
        dots = plot.scatter("x", "y", source=self._source, size=4, color=kit.by_category("harm", _VERDICTS), alpha=0.6)
        kit.hover(plot, [dots], {"Site": "@site{0}", "Mean impact": "@y{+0.000[0]}"})

    def update(self, latitudes: Floats, means: Floats, unit: str) -> None:
        self.figure.yaxis.axis_label = unit
        kit.put(self._source, x=latitudes, y=means, harm=1.0 * (means > 0), site=np.arange(len(means)))
        kit.fit_symmetric(self.figure.y_range, means)


def zonal_section() -> Lines:
    styles = {kind: STYLES[kind] for kind in STYLES if kind not in ("none", "step")}
    lines = Lines("", ("Longitude", "Weight"), styles, columns=3)
    degree_ticks(lines.figure.xaxis[0], 180, 90)
    lines.figure.min_border_right = 18
    return lines


def skill_lines(title: str, x_label: str) -> Lines:
    lines = Lines(title, (x_label, "Skill; hover for any below the axis"), STYLES, (-0.5, 1.04), columns=3)
    kit.whole_ticks(lines.figure.xaxis)
    return lines
