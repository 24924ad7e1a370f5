"""Wording that the command line and the pages share."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.declaration import plural

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED = 5


def cell_text(value: Any, most: int = 300) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "–" if value != value else f"{value:.6g}" if 1 <= abs(float(value)) < 1e6 else f"{value:z.4g}"
    return str(value) if len(str(value)) <= most else str(value)[: most - 1] + "…"


def counted(summary: Mapping[str, Any]) -> str:
    passive, skipped = summary["passive"], summary["skipped"] - summary["passive"]
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in summary["reasons"].items() if reason != "passive")
    return (
        f"{summary['used']:,} used, {f'{passive:,} passive, ' * bool(passive)}{skipped:,} skipped"
        + f" ({reasons})" * bool(reasons)
    )


def outlier_words(summary: Mapping[str, Any]) -> str:
    """How many rows lie far from the background, what became of them, and the worst."""
    found = summary["outliers"]
    beyond = f"beyond {found['beyond']:g} expected deviations"
    if not found["count"]:
        return f"none {beyond}"
    named = [
        f"{each.get('file', '')} row {each['row']} ({each['station']} {each['departure']:+.3g})"
        for each in found["worst"][:_MOST_NAMED]
    ]
    named = [each.replace("( ", "(").strip() for each in named]
    fate = "rejected" if found["rejected"] else "used all the same; qc.outlier would reject"
    return (
        f"{plural(found['count'], 'row')} {beyond}, {fate}: {', '.join(named)}{', …' * (found['count'] > len(named))}"
    )


def worst_first(table: "pd.DataFrame") -> "pd.DataFrame":
    """Of an analysis's diagnostics: by the background's RMSE over its total spread."""
    return table.loc[(table["background_rmse"] / table["background_total_spread"]).sort_values(ascending=False).index]


def diagnostic_rows(table: "pd.DataFrame") -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each group of an analysis's diagnostics."""

    def pair(first: float, second: float, form: str = ".3g", between: str = " to ") -> str:
        return (
            between.join("–" if each != each else format(each, form) for each in (first, second))
            if first == first
            else "–"
        )

    keys = [key for key in ("variable", "level", "station") if key in table]
    header = [
        *map(str.capitalize, keys),
        "Rows",
        "Bias",
        "RMSE",
        "Total spread",
        "R: given, found",
        "HBHᵀ: given, found",
    ]
    return header, [
        [
            *(cell_text(row[key]) or "–" for key in keys),
            f"{row['scored' if row['passive'] else 'used']:,} of {row['possible']:,}"
            + (" passive" if row["passive"] else " used"),
            pair(row["background_bias"], row["analysis_bias"], "+z.3g"),
            *(pair(row[f"background_{what}"], row[f"analysis_{what}"]) for what in ("rmse", "total_spread")),
            *(
                pair(row[f"{what}_variance"], row[f"desroziers_{what}_variance"], between=", ")
                for what in ("error", "background")
            ),
        ]
        for row in table.to_dict("records")
    ]


def fit_rows(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each variable."""
    return ["Variable", "Used", "Bias", "Misfit", "Spread", "Innovation ratio"], [
        [
            name,
            f"{fit['count']:,}",
            f"{fit['bias']:+z.3g}",
            *(f"{fit[f'background_{what}']:.3g} to {fit[f'analysis_{what}']:.3g}" for what in ("misfit", "spread")),
            f"{fit['innovation_ratio']:.3g}",
        ]
        for name, fit in summary["fit"].items()
    ]
