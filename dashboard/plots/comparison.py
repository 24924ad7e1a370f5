"""Set-ups side by side on the same truths, and filters against their ensemble size."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from bokeh.models import FixedTicker

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.batch.trial import Status
from assimilab.engine.core.types import Floats

LETTERS = "ABCDEF"
_COLOURS = (theme.TEXT, *theme.SERIES, theme.FAINT)
_FILTER_COLOURS = (theme.TEXT, *theme.SERIES, *theme.MORE_SERIES)
_MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle", "hex")


class IntervalsPlot:
    """One row for each set-up: a value with its confidence interval, under a line of words."""

    def __init__(self, with_zero: bool) -> None:
        self.figure = plot = kit.canvas("", "", "")
        self._with_zero = with_zero
        plot.yaxis[0].update(ticker=FixedTicker(), major_label_overrides={-row: x for row, x in enumerate(LETTERS)})
        plot.xaxis.ticker.desired_num_ticks = 4
        plot.min_border_left = 24
        if with_zero:
            kit.rule(plot, "height", 0, theme.MUTED, line_dash=[4, 3])
        self._rows = [kit.source("y", "value", "low", "high") for _ in LETTERS]
        dots = []
        for row, colour, marker in zip(self._rows, _COLOURS, _MARKERS, strict=True):
            plot.segment("low", "y", "high", "y", source=row, color=colour, line_width=3)
            dots.append(plot.scatter("value", "y", source=row, color=colour, marker=marker, size=11))
        self._words = kit.source("x", "y", "text")
        backed = {"background_fill_color": theme.SURFACE, "padding": 2, **kit.text_style(12, theme.TEXT)}
        plot.text("x", "y", "text", source=self._words, x_offset=4, y_offset=-12, **backed)
        kit.hover(plot, dots, {"Value": "@value{0.0000}", "From": "@low{0.0000}", "To": "@high{0.0000}"})
        self._hint = kit.hint(plot, "Nothing is pinned")

    def update(self, title: str, label: str, values: Floats, margins: Floats, words: Sequence[str] = ()) -> None:
        plot, rows, margins = self.figure, -np.arange(len(values)), np.nan_to_num(margins)
        plot.title.text, plot.xaxis.axis_label, plot.yaxis.ticker.ticks = title, label, rows.tolist()
        plot.y_range.update(start=0.5 - max(1, len(values)), end=0.6)
        columns = {"y": rows, "value": values, "low": values - margins, "high": values + margins}
        for index, row in enumerate(self._rows):
            kit.put(row, **{name: column[index : index + 1] for name, column in columns.items()})
        kit.fit_around(plot.x_range, columns["low"], columns["high"], [0] * self._with_zero)
        kit.put(self._words, x=np.full(len(words), plot.x_range.start), y=rows[: len(words)], text=list(words))
        self._hint.visible = not len(values)


class BatchesPlot:
    """Each set-up's score over the same stretches of the same truths: why pairing helps."""

    def __init__(self) -> None:
        self.figure = plot = kit.canvas("They rise and fall together", "Batch of cycles, seed after seed", "")
        kit.whole_ticks(plot.xaxis)
        self._lines = [kit.source("x", "y") for _ in LETTERS]
        for line, colour in zip(self._lines, _COLOURS, strict=True):
            plot.line("x", "y", source=line, color=colour, width=1.5)

    def update(self, label: str, batches: Floats) -> None:
        self.figure.yaxis.axis_label = label
        self.figure.x_range.update(start=0.5, end=max(1, batches.shape[1]) + 0.5)
        for index, line in enumerate(self._lines):
            values = batches[index] if index < len(batches) else np.empty(0)
            kit.put(line, x=np.arange(len(values)) + 1, y=values)
        kit.fit_around(self.figure.y_range, batches)


class BySizePlot:
    """One line for each filter against the ensemble size. Where even the tuned filter failed, its mark is hollow."""

    def __init__(self, names: Mapping[str, str], title: str, y_label: str, main: bool) -> None:
        """`names` has the words for each filter."""
        scales = {"x_axis_type": "log", "y_axis_type": "log" if main else "linear"}
        self.figure = plot = kit.canvas(title, "Members", y_label, (1, 10), (0.1, 1), **scales)
        self._main, self._sources = main, {kind: kit.source("x", "y", "low", "high", "fill") for kind in names}
        plot.xaxis.ticker = FixedTicker()
        key: dict[str, Any] = {}
        for (kind, rows), colour, marker in zip(
            self._sources.items(), cycle(_FILTER_COLOURS), cycle((*_MARKERS, "star"))
        ):
            plot.segment("x", "low", "x", "high", source=rows, color=colour)
            line = plot.line("x", "y", source=rows, color=colour, width=2)
            dots = plot.scatter("x", "y", source=rows, color=colour, marker=marker, size=9, fill_alpha="fill")
            kit.hover(plot, [dots], {"Filter": names[kind], "Members": "@x{0}", y_label: "@y{0.000}"})
            key[names[kind]] = [line, dots]
        if main:
            rungs = [float(f"{digit}e{power}") for power in range(-5, 3) for digit in (1, 2, 3, 5)]
            plot.yaxis.ticker = plot.ygrid.ticker = FixedTicker(ticks=rungs)
            plot.yaxis.major_label_overrides = {rung: f"{rung:g}" for rung in rungs}
            kit.legend(plot, key)

    def update(self, filters: Sequence[str], sizes: Sequence[int], table: Mapping[str, Floats], name: str) -> None:
        """The table's arrays are (filter, size)."""
        plot, sound = self.figure, table["status"] == Status.OK
        values = table[name] if self._main else np.where(sound, table[name], np.nan)
        margins = np.minimum(np.nan_to_num(table["margin"]), 0.5 * values) * sound if self._main else 0 * values
        for kind, target in self._sources.items():
            if kind not in filters:
                kit.put(target, **dict.fromkeys(target.data, np.empty(0)))
                continue
            row = filters.index(kind)
            ends = {"low": values[row] - margins[row], "high": values[row] + margins[row]}
            kit.put(target, x=np.array(sizes), y=values[row], fill=1.0 * sound[row], **ends)
        plot.xaxis.ticker.ticks = list(sizes)
        plot.xaxis.major_label_overrides = {size: str(size) for size in sizes}
        plot.x_range.update(start=sizes[0] / 1.12, end=sizes[-1] * 1.12)
        if not self._main:
            kit.fit_around(plot.y_range, values)
        elif (values > 0).any():
            plot.y_range.update(start=np.nanmin(values[values > 0]) / 1.3, end=np.nanmax(values) * 1.3)
