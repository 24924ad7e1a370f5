"""An outside model's cycles: how each fitted its observations, and what was estimated on the way."""

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.own_fields import plain
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats

_MOST_POINTS, _MOST_DOTS = 1000, 30


class CyclesPlot:
    """Lines through the cycles. Each is named, with its colour and whether it is dashed."""

    def __init__(self, y_label: str, lines: dict[str, tuple[str, bool]], if_empty: str, band: bool = False) -> None:
        self.figure = plot = kit.canvas("", "Cycle", y_label)
        kit.whole_ticks(plot.xaxis)
        kit.in_any_units(plot.yaxis)
        self._columns = [f"line{number}" for number in range(len(lines))]
        self._source = kit.source("x", "size", "low", "high", *self._columns)
        under = [plot.varea("x", "low", "high", source=self._source, color=theme.ANALYSIS, alpha=0.2)] if band else []
        drawn = {}
        for column, (name, (colour, is_dashed)) in zip(self._columns, lines.items(), strict=True):
            look = {"line_dash": [4, 3], "width": 1.3} if is_dashed else {"width": 1.8}
            drawn[name] = [plot.line("x", column, source=self._source, color=colour, **look), *under]
            drawn[name] += [] if is_dashed else [plot.scatter("x", column, "size", source=self._source, color=colour)]
        kit.legend(plot, drawn)
        self._hint = kit.hint(plot, if_empty)
        rows = {"Cycle": "@x{0}"} | {name: f"@{column}" for name, column in zip(lines, self._columns, strict=True)}
        kit.hover(plot, next(iter(drawn.values()))[:1], rows, "vline")

    def update(
        self, title: str, cycles: Floats, *lines: Floats, reach: Floats | None = None, from_zero: bool = False
    ) -> None:
        """A band lies so far to either side of the first line."""
        kept, known = (
            np.unique(np.linspace(0, len(cycles) - 1, _MOST_POINTS).round().astype(int)),
            np.isfinite(lines[0]),
        )
        columns, band = dict(zip(self._columns, lines, strict=True)), 0 if reach is None else reach
        columns |= {"low": lines[0] - band, "high": lines[0] + band}
        # A dot shows a cycle whose neighbours had no observations.
        size = np.full(len(kept), 4 * (known.sum() <= _MOST_DOTS or not known.all()))
        kit.put(self._source, x=cycles[kept], size=size, **{name: each[kept] for name, each in columns.items()})
        self.figure.title.text, self._hint.visible = plain(title), not known.any()
        self.figure.x_range.update(start=float(cycles[0]) - 0.5, end=float(cycles[-1]) + 0.5)
        (kit.fit_positive if from_zero else kit.fit_around)(self.figure.y_range, *columns.values())
