"""The gain that the ensemble predicts of some observations, beside the gain that each scheme realises."""

import numpy as np
from bokeh.models import FixedTicker

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.flow_targeting import COLOURS, UNIT
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.studies.findings import Estimate

_ROWS = {"Predicted": theme.TEXT} | {f"Realised: {words}": COLOURS[name] for name, words in SCHEMES.items()}


class GainBars:
    def __init__(self, unit: str = UNIT) -> None:
        """Without a `unit`, the axis has no label."""
        label = unit and f"Drop in the forecast's error, {unit}"
        self.figure = plot = kit.canvas("", label, "", y_range=(0.45 - len(_ROWS), 0.55))
        labels = {-row: words for row, words in enumerate(_ROWS)}
        plot.yaxis[0].update(ticker=FixedTicker(ticks=list(labels)), major_label_overrides=labels)
        plot.ygrid.visible, plot.xaxis.ticker.desired_num_ticks = False, 4
        kit.rule(plot, "height", 0, theme.MUTED)
        self._sources = [kit.source("mean", "low", "high", "end", "words") for _ in _ROWS]
        for row, colour, source in zip(labels, _ROWS.values(), self._sources, strict=True):
            plot.hbar(row, 0.62, right="mean", source=source, color=colour, alpha=0.8, line_width=0)
            plot.segment("low", row, "high", row, source=source, color=theme.TEXT, line_width=1.5)
            plot.text(
                "end", row, "words", source=source, x_offset=5, text_baseline="middle", **kit.text_style(12, theme.TEXT)
            )

    def update(self, title: str, gains: list[Estimate], pattern: str = "{:+.3f}", span: Floats | None = None) -> None:
        """The predicted gain, and then those of SCHEMES. The axis covers the `span` too."""
        self.figure.title.text = title
        means, margins = np.transpose(gains)
        lows, highs = means - np.nan_to_num(margins), means + np.nan_to_num(margins)
        for index, (source, gain) in enumerate(zip(self._sources, gains, strict=True)):
            at = slice(index, index + 1)
            ends = {"low": lows[at], "high": highs[at], "end": np.fmax(highs[at], 0)}
            kit.put(source, mean=means[at], **ends, words=[pattern.format(gain)])
        covered = np.concatenate([lows, highs, [0], [] if span is None else span])
        low, high = np.nanmin(covered), np.nanmax(covered)
        width = high - low or 1.0
        self.figure.x_range.update(start=float(low - 0.04 * width), end=float(high + 0.4 * width))
