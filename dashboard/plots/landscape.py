"""A score over two settings, and sections through its best cell. Axes count listed values, however those are spaced."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import FixedTicker

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.batch.search import Step
from assimilab.engine.batch.trial import Status
from assimilab.engine.core.types import Floats, Integers

_MOST_LABELS = 12


class Axis(NamedTuple):
    label: str
    values: Sequence[float]


class Landscape(NamedTuple):
    """The arrays are (across, up)."""

    across: Axis
    up: Axis
    score: str
    values: Floats
    margins: Floats
    status: Integers
    best: tuple[int, int] | None
    tied: np.ndarray


def label_axis(plot: Any, side: str, axis: Axis, most: int = _MOST_LABELS) -> None:
    """Put the listed values at 0, 1, 2, ... along the plot's `x` or `y`."""
    drawn, stride = getattr(plot, f"{side}axis")[0], -(-len(axis.values) // most)
    ticks = list(range(0, len(axis.values), stride))
    if not isinstance(drawn.ticker, FixedTicker):
        drawn.ticker = FixedTicker()
    drawn.ticker.ticks = ticks
    drawn.update(axis_label=axis.label, major_label_overrides={tick: f"{axis.values[tick]:g}" for tick in ticks})
    kit.span_sites(getattr(plot, f"{side}_range"), len(axis.values))


class LandscapePlot:
    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", "", "")
        self._map = kit.HeatMap(plot, "score", None)
        self._cells = kit.source("x", "y", "across", "up", "words", "grey", "veil")
        self._marks = {
            name: kit.source("x", "y") for name in ("lost", "blown", "tied", "best", "tried", "path", "found")
        }
        cell = {"x": "x", "y": "y", "width": 1, "height": 1, "source": self._cells, "line_color": None}
        plot.rect(**cell, fill_color=theme.LINE, fill_alpha="grey")
        cells = plot.rect(**cell, fill_color=theme.SURFACE, fill_alpha="veil")

        def mark(name: str, **look: Any) -> Any:
            return plot.scatter("x", "y", source=self._marks[name], **look)

        outlined = {"fill_color": "white", "line_color": "black"}  # The cells' colours are the same in both themes.
        key = {
            "Best": [mark("best", marker="star", size=22, **outlined)],
            "As good": [mark("tied", size=8, **outlined)],
            "Lost the truth": [mark("lost", marker="x", size=8, color=theme.MUTED, line_width=1.5)],
            "Blew up": [mark("blown", marker="triangle", size=10, color=theme.DETRIMENTAL)],
            "Tried": [mark("tried", size=6, fill_color=theme.OBSERVATION, line_color=theme.SURFACE)],
            "The search's path": [plot.line("x", "y", source=self._marks["path"], color=theme.OBSERVATION, width=2.5)],
            "Tuned": [mark("found", marker="diamond", size=20, fill_color=theme.OBSERVATION, line_color=theme.SURFACE)],
        }
        self._key = kit.legend(plot, key)
        kit.hover(plot, [cells], {"Across": "@across", "Up": "@up", "Result": "@words"})

    def update(self, landscape: Landscape, tried: Sequence[Step], path: Sequence[Step], is_tuned: bool = True) -> None:
        """The diamond marks the path's end only once the search `is_tuned`."""
        status, values = landscape.status, landscape.values
        self.figure.title.text = f"{landscape.score}, on the same truths and observations"
        label_axis(self.figure, "x", landscape.across)
        label_axis(self.figure, "y", landscape.up)
        x, y = np.indices(status.shape).reshape(2, -1)
        # Until its own turn, a cell borrows from the nearest finished one, under a veil.
        done = np.flatnonzero(status != Status.PENDING)
        nearest = done[np.hypot(x[:, None] - x[done], y[:, None] - y[done]).argmin(axis=1)] if len(done) else x * 0
        shown = np.where(status == Status.OK, values, np.nan).ravel()[nearest]
        sound = values[status == Status.OK]
        span = (float(sound.min()), float(np.quantile(sound, 0.9))) if len(sound) else (0.0, 1.0)
        self._map.update(shown.reshape(status.shape).T, 0, 0, limits=(span[0], max(span[1], span[0] * 1.001 + 1e-9)))
        kit.put(
            self._cells,
            x=x,
            y=y,
            across=[f"{landscape.across.values[i]:g}" for i in x],
            up=[f"{landscape.up.values[j]:g}" for j in y],
            words=list(map(_words, status.ravel(), values.ravel(), landscape.margins.ravel())),
            grey=0.55 * (status.ravel()[nearest] > Status.OK),
            veil=0.35 * (status.ravel() == Status.PENDING),
        )
        places: dict[str, Any] = {
            "lost": np.argwhere(status == Status.LOST),
            "blown": np.argwhere(status == Status.BLEW_UP),
            "tied": np.argwhere(landscape.tied),
            "best": [landscape.best] if landscape.best else [],
            "tried": [step.position for step in tried],
            "path": [step.position for step in path],
            "found": [step.position for step in path[-1:] if is_tuned],
        }
        for name, points in places.items():
            across, up = np.reshape(points, (-1, 2)).T
            kit.put(self._marks[name], x=across, y=up)
        for item in self._key.items:
            item.visible = len(item.renderers[0].data_source.data["x"]) > 0


def _words(status: Any, value: Any, margin: Any) -> str:
    if status != Status.OK:
        return str(Status(status))
    return f"{value:.4f}" + (f" ± {margin:.4f}" if np.isfinite(margin) else "")


class SectionPlot:
    """The score along one axis, through the best cell, with its confidence interval."""

    def __init__(self, along_x: bool) -> None:
        self.figure = plot = kit.canvas("", "", "")
        self._along_x, self._source = along_x, kit.source("x", "value", "low", "high")
        self._failed = kit.SiteBands(plot, theme.LINE, 0.55)
        plot.segment("x", "low", "x", "high", source=self._source, color=theme.ANALYSIS)
        plot.line("x", "value", source=self._source, color=theme.ANALYSIS, width=2)
        dots = plot.scatter("x", "value", source=self._source, color=theme.ANALYSIS, size=6)
        kit.hover(plot, [dots], {"Score": "@value{0.0000}"})

    def update(self, landscape: Landscape) -> None:
        i, j = landscape.best or (0, 0)
        where = np.s_[:, j] if self._along_x else np.s_[i, :]
        along, other, at = (landscape.across, landscape.up, j) if self._along_x else (landscape.up, landscape.across, i)
        self.figure.title.text = f"Along the best {'row' if self._along_x else 'column'}, at {other.values[at]:g}"
        self.figure.yaxis.axis_label = landscape.score
        label_axis(self.figure, "x", along, most=6)
        status, margins = landscape.status[where], np.nan_to_num(landscape.margins[where])
        values = np.where(status == Status.OK, landscape.values[where], np.nan)
        kit.put(self._source, x=np.arange(len(values)), value=values, low=values - margins, high=values + margins)
        self._failed.update(status > Status.OK)
        kit.fit_around(self.figure.y_range, values - margins, values + margins)
