"""The gain that the ensemble predicts of some observations, beside the gain that each scheme realises."""

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.flow_targeting import COLOURS, UNIT
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.studies.findings import Estimate

_ROWS = {"Predicted": theme.TEXT} | {f"Realised, {words}": COLOURS[name] for name, words in SCHEMES.items()}


class GainBars:
    """Each bar has its name and its value above it, so that the plot fits a narrow place."""

    def __init__(self, unit: str = UNIT) -> None:
        """Without a `unit`, the axis has no label."""
        label = unit and f"Drop in error, {unit}"
        self.figure = plot = kit.canvas("", label, "", y_range=(0.7 - len(_ROWS), 0.8))
        plot.update(min_border_left=12)
        plot.yaxis.visible, plot.ygrid.visible, plot.xaxis.ticker.desired_num_ticks = False, False, 4
        kit.rule(plot, "height")
        self._sources = [kit.source("mean", "low", "high", "left", "words") for _ in _ROWS]
        style = {"x_offset": 3, "text_baseline": "bottom", **kit.text_style(12, theme.TEXT)}
        for row, (colour, source) in enumerate(zip(_ROWS.values(), self._sources, strict=True)):
            plot.hbar(-row, 0.36, right="mean", source=source, color=colour, alpha=0.8, line_width=0)
            plot.segment("low", -row, "high", -row, source=source, color=theme.TEXT, line_width=1.5)
            plot.text("left", 0.2 - row, "words", source=source, **style)

    def update(self, title: str, gains: list[Estimate], pattern: str = "{:+z.3f}", span: Floats | None = None) -> None:
        """The predicted gain, and then those of SCHEMES. The axis covers the `span` too."""
        self.figure.title.text = title
        means, margins = np.transpose(gains)
        lows, highs = means - np.nan_to_num(margins), means + np.nan_to_num(margins)
        kit.fit_around(self.figure.x_range, lows, highs, [0], [] if span is None else span)
        left = np.array([np.nanmin([0, *lows])])
        for index, (name, source, gain) in enumerate(zip(_ROWS, self._sources, gains, strict=True)):
            at, words = slice(index, index + 1), f"{name}: {pattern.format(gain)}"
            kit.put(source, mean=means[at], low=lows[at], high=highs[at], left=left, words=[words])
