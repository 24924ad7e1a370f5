"""The figures and the table of Kotsuki, Greybush and Miyoshi (2017), from the data of `assimilab study ordering`."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import FixedTicker, NumeralTickFormatter

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import tables
from assimilab.dashboard.plots.ordering import RuleLines
from assimilab.dashboard.shell import theme
from assimilab.engine.studies.ordering.claims import LEVEL, PAPERS_P_VALUES
from assimilab.engine.studies.ordering.protocol import AT_EVERY_SIZE, EXPERIMENTS, MAIN_SIZE, SIZES
from assimilab.engine.studies.ordering.study import VARIANTS_TITLE, variants_table

if TYPE_CHECKING:
    import xarray as xr

_FIGURE_5 = ("letkf", "best-t", "worst-t", "best-fo", "worst-fo", "omt-asc", "omt-dsc", "bmt-asc", "bmt-dsc", "w08")
_FIGURE_C1 = ("omb-asc", "omb-dsc", "r-asc", "r-dsc", "hpht-asc", "hpht-dsc", "natural")
_LOOKS = {1: (theme.SERIES[0], "circle", 0.16), 2: (theme.SERIES[1], "square", -0.16)}


def figure_5(data: "xr.Dataset") -> list[Any]:
    return [_changes("Figure 5: the main rules", data, MAIN_SIZE, (*_FIGURE_5, "efso-btow", "efso-wtob"))]


def figure_6(data: "xr.Dataset") -> list[Any]:
    along, turns = "Observations assimilated", np.arange(data.sizes["taken"])
    names = [name for name in data.traced.values.tolist() if not name.startswith("omt")]
    paths = RuleLines(f"Figure 6: mean of {data.attrs['cases']:,} analyses", along, "RMSE")
    paths.update(turns, data.path_rmse.sel(traced=names).values, names, _labels(data, names))
    paths.add_key(3)
    firsts = [duel.split()[0] for duel in data.duel.values.tolist()]
    wins = RuleLines("Share of them in which a rule leads its reverse", along, "Share")
    wins.update(turns[1:], data.wins_by_turn.values[:, 1:], firsts, _labels(data, firsts))
    wins.add_key(3)
    wins.figure.y_range.update(start=0, end=1.02)
    return [paths.figure, wins.figure]


def figure_7(data: "xr.Dataset") -> list[Any]:
    return [_changes(f"Figure 7: {size} members", data, size, AT_EVERY_SIZE[1:], size == SIZES[0]) for size in SIZES]


def figure_c1(data: "xr.Dataset") -> list[Any]:
    return [_changes("Figure C1: the other rules, and the order by site", data, MAIN_SIZE, _FIGURE_C1)]


def wilcoxon_table(data: "xr.Dataset") -> list[Any]:
    def percent(share: float) -> str:
        return "–" if np.isnan(share) else f"{'*' * int(share < LEVEL)}{100 * share:.2f}"

    rows = []
    for name, papers in PAPERS_P_VALUES.items():
        found = data.sel(rule=name)
        pairs = [
            percent(share) for pair in zip(found.p_value.values, np.divide(papers, 100), strict=True) for share in pair
        ]
        rows.append(
            [str(found.label.values), *pairs, " and ".join(dict.fromkeys(f"{n:,}" for n in found.samples.values))]
        )
    header = ["Rule", *(words for number in EXPERIMENTS for words in (f"Experiment {number}", "The paper")), "Pairs"]
    note = (
        f"Bold is below {LEVEL:.0%}. One analysis error every 800 cycles is paired with random's on the same truth. "
        "The paper has 3,650 pairs for each rule; with fewer, the test can miss a real effect."
    )
    return [tables.sheet(tables.table("Wilcoxon signed-rank test against random: p in %", header, rows, note))]


FIGURES: dict[str, Callable[["xr.Dataset"], list[Any]]] = {
    "5": figure_5,
    "6": figure_6,
    "7": figure_7,
    "c1": figure_c1,
    "wilcoxon": wilcoxon_table,
    "variants": lambda data: [tables.sheet(tables.named_rows(VARIANTS_TITLE, variants_table(data)))],
}


def _labels(data: "xr.Dataset", names: Sequence[str]) -> list[str]:
    return [str(words) for words in data.label.sel(rule=list(names)).values]


def _changes(title: str, data: "xr.Dataset", members: int, names: Sequence[str], keyed: bool = True) -> Any:
    """The paper draws RMSE itself. Paired changes show the same, and let rules with fewer truths stand beside."""
    sized, rows, labels = data.sel(members=members), -np.arange(len(names)), _labels(data, names)
    references = " and ".join(f"{value:.4f}" for value in sized.rmse.sel(rule="random").values)
    plot = kit.canvas(title, f"RMSE against random's {references}", "", y_range=(0.4 - len(names), 0.6))
    overrides = dict(zip(rows.tolist(), labels, strict=True))
    plot.yaxis[0].update(ticker=FixedTicker(ticks=rows.tolist()), major_label_overrides=overrides)
    plot.ygrid.ticker, plot.xaxis.formatter = plot.yaxis[0].ticker, NumeralTickFormatter(format="+0.[0]%")
    first, runs = sized.sel(experiment=1), sized.sizes["run"]
    band = plot.vstrip([float(first.random_best)], [float(first.random_worst)], color=theme.FAINT, alpha=0.25)
    kit.rule(plot, "height", 0, theme.MUTED, line_dash=[2, 3])
    key: dict[str, Any] = {}
    for experiment, (colour, marker, shift) in _LOOKS.items():
        found, source = sized.sel(experiment=experiment, rule=list(names)), kit.source()
        columns = {name: found[name].values for name in ("change", "margin", "rmse", "truths")}
        ends = {"low": (found.change - found.margin).values, "high": (found.change + found.margin).values}
        kit.put(source, y=rows + shift, label=labels, **columns, **ends)
        line = plot.segment("low", "y", "high", "y", source=source, color=colour, line_width=2)
        dots = plot.scatter("change", "y", source=source, color=colour, marker=marker, size=7)
        tips = {"RMSE": "@rmse{0.0000}", "Change": "@change{+0.00%} ± @margin{0.00%}", "Truths": "@truths{0}"}
        kit.hover(plot, [dots], {"Rule": "@label", **tips})
        key[f"Experiment {experiment}" + f", with {1 - LEVEL:.0%} interval" * (experiment == 1)] = [line, dots]
    shown = sized.sel(rule=list(names))
    kit.fit_around(plot.x_range, (shown.change - shown.margin).values, (shown.change + shown.margin).values, [0])
    if keyed:
        kit.legend(plot, key | ({f"Best to worst of {runs} random runs": band} if runs > 1 else {}))
    return plot
