"""A particle filter's weights, and what they are worth."""

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.labs.live_cycle import Weights


class WeightsPlot:
    """From the heaviest to the lightest. The effective size is shaded: that many equal members would be as good."""

    def __init__(self) -> None:
        self.figure = plot = kit.canvas("", "Members, heaviest first", "Weight, %")
        kit.whole_ticks(plot.xaxis)
        self._source, self._worth, self._equal = (
            kit.source("rank", "weight"),
            kit.source("left", "right"),
            kit.source("y"),
        )
        worth = plot.vstrip(
            "left", "right", source=self._worth, fill_color=theme.ACCENT, fill_alpha=0.13, line_color=None
        )
        bars = plot.vbar("rank", 0.85, "weight", source=self._source, color=theme.ANALYSIS, line_width=0.5)
        equal = plot.hspan("y", source=self._equal, line_color=theme.TEXT, line_dash=[4, 3])
        kit.legend(plot, {"Weights": bars, "If equal": equal, "Effective size": worth})
        kit.hover(plot, [bars], {"Member": "@rank{0}", "Weight": "@weight{0.00}%"}, "vline")

    def update(self, weights: Weights, where: str) -> None:
        shares, worth = 100 * np.sort(weights.values)[::-1], weights.effective_size
        self.figure.title.text = f"The weights{where} are worth {worth:,.1f} members"
        kit.put(self._source, rank=1 + np.arange(len(shares)), weight=shares)
        kit.put(self._worth, left=np.array([0.5]), right=np.array([0.5 + worth]))
        kit.put(self._equal, y=np.array([100 / len(shares)]))
        kit.span_sites(self.figure.x_range, len(shares), 1)
        kit.fit_positive(self.figure.y_range, shares)
