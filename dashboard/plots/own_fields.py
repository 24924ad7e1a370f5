"""A field of a user's file with marks on it: as a map, or along its one coordinate."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.properties import field as column

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.offline.raster import Raster
from assimilab.engine.offline.space import Space

_MOST_MARKS = 3000
_COAST = "Coast (Natural Earth)"
_MARKS = {
    "Used": ("circle", theme.OBSERVATION),
    "Passive": ("square", theme.ACCENT),
    "Outlier": ("triangle", theme.DETRIMENTAL),
    "Skipped": ("x", theme.TEXT),
    "Beneficial": ("circle", theme.BENEFICIAL),
    "Detrimental": ("circle", theme.DETRIMENTAL),
    "Pick": ("star", theme.OBSERVATION),
}


class Marks(NamedTuple):
    positions: Floats
    words: list[str]
    sizes: Floats | float = 6
    heights: Floats | None = None
    """Along a line; if there are none, they stand on the curve."""


def plain(words: str) -> str:
    """Bokeh would typeset a name that has the marks of TeX."""
    return words[:120].replace("$$", "$ $").replace("\\(", "\\ (").replace("\\[", "\\ [")


class FieldPlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", " ", " ")
        self._map = kit.HeatMap(plot, "sequential", {"At": "$x{0.[00]}, $y{0.[00]}", "Value": "@image"})
        self._curve, self._region = kit.source("x", "y"), kit.source("left", "right", "bottom", "top")
        plot.line("x", "y", source=self._curve, color=theme.ANALYSIS, width=2)
        self._coast = kit.source("x", "y")
        plot.line("x", "y", source=self._coast, color=theme.SURFACE, width=2, alpha=0.5)  # To stand out on any colour.
        coast = plot.line("x", "y", source=self._coast, color=theme.TEXT, width=0.7)
        plot.quad(
            "left",
            "right",
            "top",
            "bottom",
            source=self._region,
            fill_color=None,
            line_color=theme.ACCENT,
            line_width=2,
        )
        self._marks = {name: kit.source("x", "y", "size", "words") for name in _MARKS}
        drawn = {
            name: plot.scatter(
                "x",
                "y",
                size=column("size"),
                source=self._marks[name],
                marker=shape,
                fill_color=colour,
                line_color=colour if shape == "x" else theme.SURFACE,
                line_width=2 if shape == "x" else 0.6,
            )
            for name, (shape, colour) in _MARKS.items()
        }
        self._key = dict(zip([*drawn, _COAST], kit.legend(plot, drawn | {_COAST: coast}).items, strict=True))
        kit.hover(plot, list(drawn.values()), {"": "@words"})

    def update(
        self,
        title: str,
        space: Space,
        raster: Raster | None,
        values: Floats,
        kind: str,
        marks: Mapping[str, Marks],
        region: Floats | None = None,
    ) -> None:
        """`values` are NaN where masked. `kind` is a palette of the theme, or `level` for values far from zero."""
        plot, labels = self.figure, [plain(axis.name + f", {axis.unit}" * bool(axis.unit)) for axis in space.axes]
        plot.title.text, plot.xaxis.axis_label = plain(title), labels[-1]
        plot.yaxis.axis_label = labels[0] if raster else " "
        self._map.show(raster is not None)
        order = np.argsort(space.positions[:, 0])
        if raster is None:
            shown = order[:: 1 + len(order) // (2 * _MOST_MARKS)]
            kit.put(self._curve, x=space.positions[shown, 0], y=values[shown])
            kit.fit_around(plot.x_range, space.positions)
            kit.fit_around(plot.y_range, values, *(each.heights for each in marks.values() if each.heights is not None))
        else:
            self._draw_map(raster, values, kind)
        for name, source in self._marks.items():
            positions, words, sizes, heights = marks.get(name, Marks(np.empty((0, len(labels))), []))
            if raster is not None:
                x, y = raster.across(positions[:, 1]), positions[:, 0]
            else:
                x = positions[:, 0]
                y = np.interp(x, space.positions[order, 0], values[order]) if heights is None else heights
            some = slice(None, None, 1 + len(x) // _MOST_MARKS)
            kit.put(source, x=x[some], y=y[some], size=np.broadcast_to(sizes, x.shape)[some], words=words[some])
            self._key[name].visible = len(x) > 0
        coast = np.empty((0, 2)) if raster is None else raster.coast
        kit.put(self._coast, x=coast[:, 0], y=coast[:, 1])
        self._key[_COAST].visible = len(coast) > 1
        self._outline(space, raster, region)

    def _draw_map(self, raster: Raster, values: Floats, kind: str) -> None:
        image, (y, x), (up, across) = raster.image(values), raster.first, raster.steps
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        limit = kit.steady_limit(0, kit.typical(known[known != 0], share=0.999), least=1e-30)
        limits = (
            (low, high + (high == low) * max(1e-6 * abs(high), 1e-30))
            if kind == "level"
            else (-limit * (kind != "sequential"), limit)
        )
        kit.put(self._curve, x=[], y=[])
        self._map.recolour("sequential" if kind == "level" else kind)
        self._map.update(image, x, y, (across, up), limits)
        self.figure.x_range.update(start=x - across / 2, end=x + across * (image.shape[1] - 0.5))
        self.figure.y_range.update(start=y - up / 2, end=y + up * (image.shape[0] - 0.5))

    def _outline(self, space: Space, raster: Raster | None, region: Floats | None) -> None:
        """One box for each run of the region's columns: over the date line there are two."""
        if region is None:
            kit.put(self._region, left=[], right=[], bottom=[], top=[])
            return
        if raster is None:
            order = np.argsort(space.positions[:, 0])
            inside, centres, half = region[order] > 0, space.positions[order, 0], space.step / 2
            bottom, top = self.figure.y_range.start, self.figure.y_range.end
        else:
            cells = raster.image(region) > 0
            rows = np.flatnonzero(cells.any(axis=1))
            inside, half = cells.sum(axis=0) > 0, raster.steps[1] / 2
            centres = raster.first[1] + raster.steps[1] * np.arange(len(inside))
            bottom, top = raster.first[0] + raster.steps[0] * np.array(
                [rows.min(initial=len(cells)) - 0.5, rows.max(initial=0) + 0.5]
            )
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        ends: dict[str, Any] = {"left": centres[edges[::2]] - half, "right": centres[edges[1::2] - 1] + half}
        kit.put(self._region, **ends, bottom=np.full(len(edges) // 2, bottom), top=np.full(len(edges) // 2, top))
