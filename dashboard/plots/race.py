"""A comparison's figure, drawn by Matplotlib so that it can be saved for print without a browser."""

import io
import itertools
import os
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from assimilab.dashboard.shell import theme
from assimilab.engine import InputError, Settings
from assimilab.engine.batch.comparison_result import along_key, rankings
from assimilab.engine.core.declaration import as_text, either, plural, quoted
from assimilab.engine.files import results

if TYPE_CHECKING:
    import xarray as xr

FORMATS = (".pdf", ".png", ".svg")
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#000000", "#56b4e9")  # Okabe and Ito's.
_MARKERS = "osD^vP<X>p*"  # Their number and the colours' share no factor, so no two methods look alike.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_ERROR = "Analysis RMSE"
_CLOSE = 0.5  # A difference of more than this share of the least error is written, or it would hide the small ones.
_WIDE = 4  # Values that are this many times apart get a logarithmic axis.


class PrintFigure(Figure):
    """A Matplotlib figure that a notebook shows by itself, and that is saved whole or not at all."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure in the format that the path's ending names: PDF, PNG or SVG."""
        path = Path(path)
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"A figure's name must end in {either(FORMATS)}, and {quoted(path.name)} does not.")
        results.check_writable(path)
        # Journals refuse the Type 3 fonts that Matplotlib would embed.
        with results.replacing(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
            self.savefig(draft, format=path.suffix.lower()[1:], dpi=200)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def plot_comparison(result: "xr.Dataset") -> PrintFigure:
    """The ranking with its intervals, and error against cost; or error against the setting that it runs along."""
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    styles = {name: dict(zip(("color", "marker"), next(looks), strict=True)) for name in result["method"].values}
    key = along_key(result)
    figure = _along(result, key, styles) if key else _ranking(result, styles)
    words = (
        f"Means of {plural(result.sizes['seed'], 'truth')} of {plural(result.attrs['cycles'], 'cycle')}, "
        f"with {result.attrs['confidence']:.0%} intervals."
    )
    words += " A hollow mark lost the truth at least once." * bool(result["lost"].any())
    figure.supxlabel(words, fontsize="small", color=theme.MUTED, **_AS_TEXT)
    for axes in figure.axes:
        axes.grid(color=theme.GRID)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _ranking(result: "xr.Dataset", styles: dict[str, dict[str, Any]]) -> PrintFigure:
    ((_, rows),) = rankings(result)
    labels = [_label(name, row) for name, row in rows.items()]
    height = 1.4 + len(rows) * (0.14 + 0.16 * max(each.count("\n") + 1 for each in labels))
    figure = PrintFigure(figsize=(12, max(3.4, height)), layout="constrained")
    ranking, behind, cost = figure.subplots(1, 3, width_ratios=(5, 4, 5))
    leader = next(iter(rows))
    for line, (name, row) in enumerate(rows.items()):
        if row["place"] is None:
            _remark(ranking, line, row["status"])
            continue
        look = styles[name] | {"markerfacecolor": theme.SURFACE if row["lost"] else None, "capsize": 3}
        ranking.errorbar(row["rmse"], line, xerr=row["rmse_margin"], **look)
        cost.errorbar(row["cpu_seconds"], row["rmse"], yerr=row["rmse_margin"], **look)
        pair = row["differences"].get(leader, {"difference": 0.0, "margin": np.nan})
        if pair["difference"] > _CLOSE * rows[leader]["rmse"]:
            _remark(behind, line, f"{pair['difference']:.3g} behind")
        else:
            behind.errorbar(pair["difference"], line, xerr=pair["margin"], **look)
    ranking.set_yticks(range(len(rows)), labels, **_AS_TEXT)
    behind.set_yticks(range(len(rows)), list(map(_places, rows.values())))
    behind.axvline(0, color=theme.FAINT, zorder=1)
    behind.locator_params("x", nbins=4)
    lines = (len(rows) - 0.5, -0.5)
    ranking.set(ylim=lines, xlabel=_ERROR)
    behind.set(ylim=lines, xlabel="Paired difference in RMSE", ylabel="Possible places")
    cost.set(xlabel="CPU time of the scored runs, s", ylabel=_ERROR)
    for axes, title in ((ranking, "Ranking"), (behind, "Behind the first"), (cost, "Error against cost")):
        axes.set_title(title, loc="left")
    _scale(ranking, "x", result["rmse"].values, result["rmse_margin"].values)
    _scale(cost, "y", result["rmse"].values, result["rmse_margin"].values)
    _scale(cost, "x", result["cpu_seconds"].values[np.isfinite(result["rmse"].values)])
    return figure


def _remark(axes: Axes, line: int, words: str) -> None:
    """Words in the place of a mark."""
    where = axes.get_yaxis_transform()
    axes.text(0.98, line, words, transform=where, ha="right", va="center", color=theme.MUTED, backgroundcolor="white")


def _along(result: "xr.Dataset", key: str, styles: dict[str, dict[str, Any]]) -> PrintFigure:
    figure = PrintFigure(figsize=(9, max(4.8, 1 + 0.28 * len(styles))), layout="constrained")
    axes, is_number = figure.subplots(), result[key].dtype.kind in "iuf"
    result = result.sortby(key) if is_number else result
    values = result[key].values.tolist()
    across, labels = np.array(values if is_number else range(len(values))), []
    for index, (name, style) in enumerate(styles.items()):
        own = result.isel({"method": index})
        errors, lost = own["rmse"].values, own["lost"].values > 0
        axes.errorbar(across, errors, own["rmse_margin"].values, color=style["color"], capsize=2, elinewidth=0.8)
        axes.plot(across[~lost], errors[~lost], linestyle="", zorder=3, **style)
        axes.plot(across[lost], errors[lost], linestyle="", zorder=3, mfc=theme.SURFACE, **style)
        missing = [as_text(value) for value, error in zip(values, errors, strict=True) if np.isnan(error)]
        row = {"uses": max(own["uses"].values), "at_edge": any(own["at_edge"].values)}
        labels.append(_label(name, row, f"no score at {', '.join(missing)}" if missing else ""))
    marks = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(marks, ["name"] * len(marks), loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # Afterwards, or "_name" would be left out.
        text.set(text=label, **_AS_TEXT)
    _scale(axes, "y", result["rmse"].values, result["rmse_margin"].values)
    if is_number:
        _scale(axes, "x", across)
    if not is_number or len(values) <= 12:
        axes.set_xticks(across, list(map(as_text, values)), **_AS_TEXT)
    setting = Settings.declared().get(key)
    axes.set_xlabel(key if setting is None else setting.label, **_AS_TEXT)
    axes.set_ylabel(_ERROR)
    return figure


def _label(name: str, row: dict[str, Any], more: str = "") -> str:
    notes = (f"uses {row['uses']}" if row["uses"] else "", "tuned to an edge" if row["at_edge"] else "", more)
    said = "; ".join(filter(None, notes))
    return textwrap.fill(f"{name} ({said})" if said else name, 36)


def _places(row: dict[str, Any]) -> str:
    return "–".join(str(each) for each in dict.fromkeys((row["best_place"], row["worst_place"])) if each)


def _scale(axes: Axes, side: str, values: np.ndarray, margins: Any = 0) -> None:
    """An interval may run off the axis: that of a method which sometimes loses the truth would hide all others."""
    known = np.isfinite(values)
    if not known.any() or values[known].min() <= 0:
        return
    reach = np.nan_to_num(margins + 0 * values)
    low, high = (
        np.maximum(values - reach, 0.8 * values)[known].min(),
        np.minimum(values + reach, 1.25 * values)[known].max(),
    )
    if high > _WIDE * low:
        axes.set(**{f"{side}scale": "log", f"{side}lim": (low / 1.15, high * 1.15)})
        axis = axes.xaxis if side == "x" else axes.yaxis
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())
    elif high > low:
        axes.set(**{f"{side}lim": (low - 0.08 * (high - low), high + 0.08 * (high - low))})
