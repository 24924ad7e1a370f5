"""Observation impacts. Negative is beneficial: the forecast's squared error fell."""

from typing import Any

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats, Integers

_UNIT = "Δ squared error"


class _BySite:
    """A plot along the sites, with the verification region shaded and the chosen observation marked."""

    def __init__(self, title: str) -> None:
        self.figure = kit.site_canvas(title, _UNIT)
        self._region = kit.SiteBands(self.figure, theme.ACCENT, 0.07, line_color=theme.ACCENT, line_width=1)
        kit.rule(self.figure, "width")
        self._chosen = kit.SiteBands(self.figure, theme.OBSERVATION, 0.2)

    def mark(self, region: Floats, site: int | None, shown: range) -> None:
        kit.span_sites(self.figure.x_range, len(shown), shown.start)
        self._region.update(region * (not region.all()))
        self._chosen.update(np.arange(len(region)) == site)


class ImpactBars(_BySite):
    def __init__(self, title: str, with_errors: bool) -> None:
        super().__init__(title)
        plot, self._source = self.figure, kit.source("site", "impact", "good", "bad", "low", "high")
        bars = {
            label: plot.vbar("site", 0.8, column, source=self._source, color=colour, line_width=0)
            for label, column, colour in (
                ("Beneficial", "good", theme.BENEFICIAL),
                ("Detrimental", "bad", theme.DETRIMENTAL),
            )
        }
        anchor = plot.line("site", "impact", source=self._source, alpha=0)
        key: dict[str, Any] = {**bars, "Chosen": self._chosen.renderer}
        if with_errors:
            key["± 2 standard errors"] = plot.segment(
                "site", "low", "site", "high", source=self._source, color=theme.TEXT
            )
        self._rejected = kit.source("site")
        if not with_errors:
            crosses = {"marker": "x", "size": 9, "line_width": 2, "color": theme.TEXT}
            key["Rejected by PQC"] = plot.scatter("site", 0, source=self._rejected, **crosses)
        self._key = kit.legend(plot, key)
        kit.hover(plot, [anchor], {"Site": "@site{0}", "Impact": "@impact{0.0000}"}, "vline")

    def update(self, sites: Integers, impact: Floats, error: Floats | float = 0) -> None:
        low, high = impact - 2 * error, impact + 2 * error
        signed = {"good": np.minimum(impact, 0), "bad": np.maximum(impact, 0)}
        kit.put(self._source, site=sites, impact=impact, low=low, high=high, **signed)
        kit.fit_symmetric(self.figure.y_range, impact, low, high)

    def cross_out(self, sites: Integers | None) -> None:
        """None while there is no quality control."""
        kit.put(self._rejected, site=np.empty(0) if sites is None else sites)
        self._key.items[-1].visible = sites is not None


class FieldComparison(_BySite):
    """An estimate, site by site, against what really happened."""

    def __init__(self, real_name: str) -> None:
        super().__init__("")
        plot, self._source = self.figure, kit.source("site", "estimate", "real", "good", "bad")
        areas = [
            plot.vbar("site", 0.9, column, source=self._source, color=colour, alpha=0.75, line_width=0)
            for column, colour in (("good", theme.BENEFICIAL), ("bad", theme.DETRIMENTAL))
        ]
        real = plot.step("site", "real", source=self._source, mode="center", color=theme.TRUTH, line_width=1.3)
        anchor = plot.line("site", "real", source=self._source, alpha=0)
        kit.legend(plot, {"EFSO's estimate": areas[::-1], real_name: real})
        kit.hover(
            plot, [anchor], {"Site": "@site{0}", "Estimate": "@estimate{0.0000}", real_name: "@real{0.0000}"}, "vline"
        )

    def update(self, title: str, estimate: Floats, real: Floats) -> None:
        self.figure.title.text = title
        signed = {"good": np.minimum(estimate, 0), "bad": np.maximum(estimate, 0)}
        kit.put(self._source, site=np.arange(len(real)), estimate=estimate, real=real, **signed)
        kit.fit_symmetric(self.figure.y_range, estimate, real)


class TotalsPlot:
    """All observations' estimated impact against their actual impact, one dot a cycle."""

    CYCLES = 200

    def __init__(self) -> None:
        self.figure = plot = kit.canvas("Totals, cycle by cycle", "Actual impact", "Estimated impact")
        plot.xaxis.ticker.desired_num_ticks = 4
        kit.in_any_units(plot.axis)
        self._source, self._latest, self._diagonal = (kit.source("x", "y") for _ in range(3))
        perfect = plot.line("x", "y", source=self._diagonal, color=theme.FAINT, line_dash=[4, 3])
        dots = plot.scatter("x", "y", source=self._source, size=4, color=theme.ANALYSIS, alpha=0.5, line_width=0)
        latest = plot.scatter(
            "x", "y", source=self._latest, size=10, fill_color=None, line_color=theme.TEXT, line_width=2
        )
        kit.legend(plot, {"Recent": dots, "Latest": latest, "Perfect": perfect})
        kit.hover(plot, [dots], {"Actual": "@x{0.000}", "Estimate": "@y{0.000}"})

    def update(self, actual: Floats, estimate: Floats) -> None:
        kit.put(self._source, x=actual, y=estimate)
        kit.put(self._latest, x=actual[-1:], y=estimate[-1:])
        kit.fit_symmetric(self.figure.y_range, kit.typical(actual, estimate, share=0.95), actual[-1], estimate[-1])
        limit = self.figure.y_range.end
        self.figure.x_range.update(start=-limit, end=limit)
        kit.put(self._diagonal, x=[-limit, limit], y=[-limit, limit])
