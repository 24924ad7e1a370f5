"""The gain-form ETKF: its race with the LETKF, the covariances behind it, and the cost and error of its forms."""

from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import FixedTicker, PrintfTickFormatter, Row

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.lines import Lines, Style
from assimilab.dashboard.plots.looks import GAIN_FILTERS as FILTERS
from assimilab.dashboard.plots.looks import GAIN_FORMS
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.gain_form.numerics import SIZES
from assimilab.engine.labs.gain_form.tuned import FOOTPRINTS, typical

if TYPE_CHECKING:
    import xarray as xr

_RUNGS = [float(f"{digit}e{power}") for power in range(-6, 3) for digit in (1, 2, 5)]
_BELOW = {"text_baseline": "top", "y_offset": 7}


def fit_decades(axis_range: Any, *arrays: Any) -> None:
    values = np.concatenate([np.ravel(each) for each in arrays]).astype(float)
    values = np.clip(values[np.isfinite(values) & (values > 0)], 1e-20, 1e20)
    if len(values):
        axis_range.update(
            start=10 ** np.floor(np.log10(values.min()) - 0.01), end=10 ** np.ceil(np.log10(values.max()) + 0.01)
        )


def fit_errors(axis_range: Any, *arrays: Any) -> None:
    """To the next of the ticks of `_errors` on both sides."""
    values = np.concatenate([np.ravel(each) for each in arrays]).astype(float)
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.ones(1)
    low, high = np.clip(np.searchsorted(_RUNGS, [values.min(), values.max()]), 1, len(_RUNGS) - 1)
    axis_range.update(start=_RUNGS[low - 1], end=_RUNGS[high])


def _errors(title: str, labels: tuple[str, str], styles: dict[str, Style]) -> Lines:
    lines = Lines(title, labels, styles, (0.01, 1), pattern="0.000", y_axis_type="log")
    lines.figure.yaxis[0].update(ticker=FixedTicker(ticks=_RUNGS), formatter=PrintfTickFormatter(format="%g"))
    lines.figure.ygrid.ticker = lines.figure.yaxis[0].ticker
    return lines


def race() -> Lines:
    return _errors("Analysis error, on one truth", ("Cycle", "RMSE"), FILTERS)


class ByFootprint:
    def __init__(self) -> None:
        styles = {kind: (f"{name}, tuned", colour, dash) for kind, (name, colour, dash) in FILTERS.items()}
        self._lines = _errors("Against the footprint", ("Footprint, sites", "Mean RMSE"), styles)
        self._hint = kit.hint(self._lines.figure, "Press Tune both, for the lines.")
        self._hint.y_offset = -60
        self.figure, self._now = self._lines.figure, kit.source("x", *FILTERS)
        self.figure.xaxis.ticker = FixedTicker(ticks=list(range(1, 20, 4)))
        self._tuned, self._blown = kit.source("x", *FILTERS), kit.source("x", "y", "words")
        self.figure.scatter("x", "y", source=self._blown, marker="triangle", size=10, color=theme.DETRIMENTAL)
        self.figure.text("x", "y", "words", source=self._blown, text_align="center", **_BELOW, **kit.text_style(10))
        for kind, (name, colour, _) in FILTERS.items():
            self.figure.scatter("x", kind, source=self._tuned, size=5, color=colour)  # A line skips a lone point.
            dots = self.figure.scatter("x", kind, source=self._now, size=10, color=colour, fill_alpha=0.5)
            kit.hover(self.figure, [dots], {f"{name}, as set": f"@{kind}{{0.000}}"})

    def update(
        self, tuned: Floats, is_done: Any = True, footprint: int | None = None, means: dict[str, float] | None = None
    ) -> "ByFootprint":
        """`tuned` is (filter, footprint). Where it is NaN although it `is_done`, most of the runs blew up."""
        curves, blown = dict(zip(FILTERS, tuned, strict=True)), np.isnan(tuned) & is_done
        self._lines.update(FOOTPRINTS, curves)
        kit.put(self._tuned, x=np.array(FOOTPRINTS), **curves)
        self.figure.x_range.update(start=0, end=max(20, (footprint or 0) + 1))
        if means is not None:
            kit.put(self._now, x=np.array([footprint]), **{kind: np.array([each]) for kind, each in means.items()})
        fit_errors(self.figure.y_range, tuned, list((means or {}).values()), [0.03, 0.4])
        at, names = np.flatnonzero(blown.any(axis=0)), np.array([name for name, _, _ in FILTERS.values()])
        words = ["\n".join([*names[blown[:, each]], "blew up"]) for each in at]
        kit.put(self._blown, x=np.array(FOOTPRINTS)[at], y=np.full(len(at), self.figure.y_range.end / 1.3), words=words)
        self._hint.visible = bool(np.isnan(tuned).all()) and means is not None
        return self


class Matrix:
    def __init__(self) -> None:
        self.figure = plot = kit.square_canvas("", "", "")
        plot.axis.visible = plot.grid.visible = False
        plot.min_border_left, plot.title.text_font_size = 0, "12px"
        self._map = kit.HeatMap(
            plot, "diverging", {"Sites": "$y{0} and $x{0}", "Covariance": "@image{0.0000}"}, bar=False
        )

    def update(self, title: str, matrix: Floats, limit: float) -> None:
        self.figure.title.text = title
        kit.hold_square(self.figure, (len(matrix) - 1) / 2, (len(matrix) - 1) / 2, len(matrix) / 2)
        self._map.update(matrix, 0, 0, limits=(-limit, limit))


class Section:
    """One site's covariances, and the sites that its observation averages."""

    def __init__(self) -> None:
        styles = {"raw": ("Raw", theme.FAINT, "solid"), "modulated": ("Modulated", theme.SERIES[0], "solid")}
        self._lines = Lines(
            "", ("Site", "Covariance"), styles | {"true": ("True", theme.TRUTH, "dashed")}, pattern="0.0000"
        )
        self.figure, self._band = self._lines.figure, kit.SiteBands(self._lines.figure, theme.OBSERVATION, 0.12)
        self.figure.title.text_font_size, self.figure.yaxis.formatter = "12px", PrintfTickFormatter(format="%g")

    def update(self, site: int, rows: dict[str, Floats], covered: Floats) -> None:
        self.figure.title.text = f"Site {site}'s row, and its observation's footprint"
        self._lines.update(np.arange(len(covered)), rows)
        self._band.update(covered > 0)
        kit.fit_symmetric(self.figure.y_range, *rows.values())


class FormsPlot:
    """Values as (size, form, shift), on logarithmic axes."""

    def __init__(self, labels: tuple[str, str], x: Any = SIZES) -> None:
        self._x, axes = x, {"x_axis_type": "log", "y_axis_type": "log", "x_range": (1, 10)}
        self._lines = Lines("", labels, GAIN_FORMS, (1, 10), 5, "0.0e+0", **axes)
        self.figure = self._lines.figure
        if x is SIZES:
            self.figure.xaxis[0].update(
                ticker=FixedTicker(ticks=list(x)), major_label_overrides={each: str(each) for each in x}
            )

    def update(self, title: str, values: Floats, mark: int | None = None) -> "FormsPlot":
        self.figure.title.text, self._lines.mark.location = title, mark
        rows = np.where(np.isfinite(values), values, np.nan).T.reshape(-1, len(values))
        self._lines.update(self._x, dict(zip(GAIN_FORMS, rows, strict=False)))
        fit_decades(self.figure.y_range, rows)
        return self


def study_figures(data: "xr.Dataset") -> list[tuple[Any, int]]:
    """Each with its height in pixels, for a page 900 wide."""
    timed = [
        FormsPlot((label, "Microseconds")).update(
            f"Time, with {held} at 32", 1e6 * data.seconds.sel({held: 32}).values[..., None] * [1, np.nan], 32
        )
        for label, held in (("Observations p", "members"), ("Modulated members K", "observations"))
    ]
    errors = [
        [
            FormsPlot(("Largest eigenvalue", "Relative error"), data.largest.values).update(
                f"{precision.capitalize()} precision, {spelling} q",
                data.rounding_error.sel(precision=precision, spelling=spelling).values,
            )
            for spelling in data.spelling.values
        ]
        for precision in data.precision.values
    ]
    rows = [(Row(*(each.figure for each in row)), 320) for row in (timed, *errors)]
    return [*rows, (ByFootprint().update(typical(data.rmse.values)).figure, 360)]
