"""A comparison as it fills in: the ranking with its intervals, and each method's error against its cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bokeh.core.properties import field
from bokeh.models import FixedTicker

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.named_curves import METHODS, log_canvas, span_logarithmically
from assimilab.dashboard.shell import theme


class Entry(NamedTuple):
    """One method. What is not known yet is NaN."""

    name: str
    colour: int
    heading: str
    note: str
    rmse: float
    margin: float
    is_sound: bool
    microseconds: float


def _columns(entries: Sequence[Entry]) -> dict[str, np.ndarray]:
    rmse, margin = (np.array([getattr(each, name) for each in entries]) for name in ("rmse", "margin"))
    margin = np.minimum(np.nan_to_num(margin), 0.9 * rmse)
    found = {"rmse": rmse, "low": rmse - margin, "high": rmse + margin}
    return found | {
        "colour": np.array([each.colour for each in entries]),
        "fill": np.array([1.0 * each.is_sound for each in entries]),
    }


class RankingPlot:
    """A row for each method, the best on top, with its words above its interval."""

    def __init__(self) -> None:
        title = "The ranking, with 95% intervals; hollow if the truth was lost"
        self.figure = plot = kit.canvas(title, "RMSE; to the left is better", "", (0.1, 1), x_axis_type="log")
        plot.xaxis.ticker = plot.xgrid.ticker = FixedTicker()
        plot.xgrid[0].update(visible=True, grid_line_color=theme.GRID)
        plot.yaxis.visible, plot.ygrid.visible, plot.min_border_left = False, False, 8
        self._rows = kit.source("y", "rmse", "low", "high", "colour", "fill", "left", "heading", "note")
        colour, backed = kit.by_category("colour", METHODS), {"background_fill_color": theme.SURFACE, "x_offset": 2}
        plot.hspan("y", source=self._rows, line_color=theme.GRID)
        bold = {**kit.text_style(13), "text_color": colour, "text_font_style": "bold"}
        self._headings = plot.text("left", "y", "heading", source=self._rows, y_offset=-22, **bold, **backed).glyph
        self._notes = plot.text("left", "y", "note", source=self._rows, y_offset=-8, **kit.text_style(11), **backed)
        plot.segment("low", "y", "high", "y", source=self._rows, color=colour, line_width=4)
        dots = plot.scatter("rmse", "y", source=self._rows, color=colour, size=12, fill_alpha="fill", line_width=2)
        kit.hover(plot, [dots], {"Method": "@heading", "Tuned": "@note", "From": "@low", "To": "@high"})

    def update(self, entries: Sequence[Entry]) -> None:
        plot, columns, has_room = self.figure, _columns(entries), len(entries) <= 8
        span_logarithmically(plot.x_range, plot.xaxis[0], columns["low"], columns["high"], room=1.12)
        words = {"heading": [each.heading for each in entries], "note": [each.note for each in entries]}
        kit.put(
            self._rows, y=-np.arange(len(entries)), left=np.full(len(entries), plot.x_range.start), **columns, **words
        )
        plot.y_range.update(start=0.75 - len(entries), end=0.8)
        self._notes.visible, self._headings.y_offset = has_room, -22 if has_room else -7

    def row_at(self, y: float) -> int:
        return max(0, int(np.ceil(-y - 0.2)))


class CostPlot:
    def __init__(self) -> None:
        self.figure = plot = log_canvas("Error against cost", "Microseconds a cycle, on this server", "RMSE")
        self._dots, colour = (
            kit.source("x", "rmse", "low", "high", "colour", "fill", "name", "side", "offset"),
            kit.by_category("colour", METHODS),
        )
        plot.segment("x", "low", "x", "high", source=self._dots, color=colour)
        dots = plot.scatter("x", "rmse", source=self._dots, color=colour, size=9, fill_alpha="fill")
        words = {**kit.text_style(11), "text_color": colour, "text_baseline": "middle", "x_offset": "offset"}
        plot.text("x", "rmse", "name", source=self._dots, text_align=field("side"), **words)
        kit.hover(plot, [dots], {"Method": "@name", "RMSE": "@rmse", "Microseconds a cycle": "@x{0,0}"})
        self._hint = kit.hint(plot, "No method is scored yet")

    def update(self, entries: Sequence[Entry]) -> None:
        plot, columns = self.figure, _columns(entries)
        costs = np.array([each.microseconds for each in entries])
        span_logarithmically(plot.y_range, plot.yaxis[0], columns["low"], columns["high"], room=1.4)
        span_logarithmically(plot.x_range, plot.xaxis[0], costs / 1.2, 1.7 * costs)
        across, up = (
            np.log(values / values[:, None]) / np.log(extent.end / extent.start)
            for values, extent in ((costs, plot.x_range), (columns["rmse"], plot.y_range))
        )
        is_blocked = ((across > 0) & (across < 0.25) & (np.abs(up) < 0.08)).any(axis=1)  # Then its name is on the left.
        sides = {"side": ["right" if each else "left" for each in is_blocked], "offset": np.where(is_blocked, -8, 8)}
        kit.put(self._dots, x=costs, name=[each.name for each in entries], **sides, **columns)
        self._hint.visible = not np.isfinite(columns["rmse"]).any()
