"""Fields on the periodic square, alone or side by side, and the marks that go on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import FixedTicker
from contourpy import contour_generator

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.models.barotropic import PLANE_SIDE as SIDE

VORTICITY = (-15.0, 15.0)
"""The colours' ends for the flow itself, so that all its pictures compare."""
_CONTOURS = (3.0, 6.0, 9.0, 12.0)
_GAP = 3
_BREAK = np.full((1, 2), np.nan)


def places(points: Integers) -> Floats:
    """(x, y) of each."""
    return np.column_stack(np.divmod(np.ravel(points), SIDE)[::-1]).astype(float)


def tile_at(x: float) -> tuple[int, float]:
    """Which of a row of tiles, and how far from its left edge."""
    tile, across = divmod(x + 0.5, SIDE + _GAP)
    return int(tile), across


def contours(vorticity: Floats) -> Floats:
    """Rings round the cyclones, as (x, y) of one broken line."""
    tracer = contour_generator(z=vorticity.reshape(SIDE, SIDE), line_type="ChunkCombinedNan")
    lines: list[Any] = [tracer.lines(level)[0][0] for level in _CONTOURS]
    return np.concatenate([_BREAK, *(part for line in lines if line is not None for part in (line, _BREAK))])


def outline(inside: np.ndarray) -> Floats:
    """Round the cells of a region."""
    padded = np.pad(inside.reshape(SIDE, SIDE), 1)
    upright = np.argwhere(np.diff(padded[1:-1], axis=1))[:, ::-1] - 0.5
    level = np.argwhere(np.diff(padded[:, 1:-1], axis=0))[:, ::-1] - 0.5
    return _segments(np.concatenate([upright, level]), np.concatenate([upright + np.eye(2)[1], level + np.eye(2)[0]]))


def routes(tracks: Sequence[Integers]) -> Floats:
    """Along tracks; a leg over the edge is drawn as it leaves and as it comes in."""
    starts, ends = (
        np.concatenate([_BREAK, *(places(track)[cut] for track in tracks)]) for cut in (np.s_[:-1], np.s_[1:])
    )
    half = ((ends - starts + SIDE / 2) % SIDE - SIDE / 2) / 2
    return _segments(np.concatenate([starts, ends]), np.concatenate([starts + half, ends - half]))


def _segments(starts: Floats, ends: Floats) -> Floats:
    return np.stack([starts, ends, np.nan * starts], axis=1).reshape(-1, 2)


class Marks:
    """Dots, or a broken line, on any of a row of tiles."""

    def __init__(self, plot: Any, shape: str, **look: Any) -> None:
        self._source = kit.source("x", "y")
        draw, look = (plot.line, look) if shape == "line" else (plot.scatter, {"marker": shape, **look})
        self.renderer = draw("x", "y", source=self._source, **look)

    def update(self, *by_tile: Floats) -> None:
        shifted = [each + np.array([tile * (SIDE + _GAP), 0]) for tile, each in enumerate(by_tile)]
        x, y = np.concatenate([_BREAK, *shifted]).T
        kit.put(self._source, x=x, y=y)


class Tiles:
    """One or more maps in a row, with one scale of colours. North is up."""

    def __init__(
        self, title: str, kind: str, value: str, captions: Sequence[str] = (), count: int = 0, share: float = 1
    ) -> None:
        """`value` is what the hover calls a number. The colours span this `share` of the values."""
        count = count or max(1, len(captions))
        self.figure = plot = kit.square_canvas(title, "", "")
        plot.axis.visible = plot.grid.visible = False
        kit.keep_legible(plot, count)
        plot.update(min_border_left=2, min_border_bottom=2, min_border_top=2)
        self._map = kit.HeatMap(plot, kind, {value: "@image{0.000[0]}" + " at $y{0}/$x{0}" * (count == 1)}, share)
        plot.hover.attachment = "above"  # Beside the pointer, it would hide the next site along the strip.
        lefts = np.arange(count) * (SIDE + _GAP) - 0.5
        plot.quad(lefts, lefts + SIDE, SIDE - 0.5, -0.5, fill_color=None, line_color=theme.LINE)
        if captions:
            words = {"text_align": "center", "text_baseline": "bottom", **kit.text_style(12, theme.TEXT)}
            self._captions = plot.text(lefts + SIDE / 2, SIDE, list(captions), **words).data_source
        corners = {"x": [-0.6, lefts[-1] + SIDE + 0.1], "y": [-0.6, SIDE - 0.4 + 8 * bool(captions)]}
        kit.put(plot.x_range.renderers[0].data_source, **corners)

    def with_axes(self) -> "Tiles":
        for axis, words in ((self.figure.xaxis[0], "Column, 100 km east"), (self.figure.yaxis[0], "Row, 100 km north")):
            axis.update(
                visible=True, axis_label=words, ticker=FixedTicker(ticks=list(range(0, SIDE, 16))), axis_line_color=None
            )
        return self

    def update(self, fields: Floats, limits: tuple[float, float] | None = None) -> None:
        """One field, or (tile, point)."""
        tiles = np.reshape(fields, (-1, SIDE, SIDE))
        row = np.hstack([np.pad(tile.astype(float), ((0, 0), (0, _GAP)), constant_values=np.nan) for tile in tiles])
        self._map.update(row[:, :-_GAP], 0, 0, limits=limits)

    def recolour(self, kind: str) -> None:
        self._map.recolour(kind)

    def caption(self, captions: list[str]) -> None:
        kit.put(self._captions, x=self._captions.data["x"], text=captions)

    def contour_marks(self, alpha: float = 0.55) -> Marks:
        return Marks(self.figure, "line", line_color=theme.TEXT, line_alpha=alpha, line_width=0.8)

    def site_marks(self, size: int = 5) -> Marks:
        return Marks(self.figure, "circle", size=size, fill_color=theme.OBSERVATION, line_color=theme.SURFACE)

    def region_marks(self, width: float = 1.2) -> Marks:
        return Marks(self.figure, "line", line_color=theme.ACCENT, line_width=width, line_cap="square")
