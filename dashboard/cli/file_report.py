"""What the commands on a user's own files show to a person. Names from those files are never taken for markup."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rich.table import Table
from rich.text import Text

from assimilab.dashboard.cli.report import print_whole
from assimilab.dashboard.words import cell_text, counted, fit_rows

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_ROWS = 12


def _text(value: Any) -> Text:
    return Text("".join(letter if letter.isprintable() else " " for letter in cell_text(value)))


def print_pairs(pairs: Mapping[str, Any]) -> None:
    table = Table.grid(padding=(0, 3))
    for name, value in pairs.items():
        table.add_row(name.replace("_", " ").capitalize(), _text(value))
    print_whole(table, wrap=True)


def print_rows(frame: "pd.DataFrame", title: str, most: int | None = None) -> None:
    table = Table(title=_text(title), title_justify="left", box=None, padding=(0, 1, 0, 0))
    for name in frame.columns:
        table.add_column(_text(name), justify="right" if frame[name].dtype.kind in "iuf" else "left")
    for row in frame[:most].itertuples(index=False):
        table.add_row(*map(_text, row))
    print()
    print_whole(table)


def _print_observations(report: "pd.DataFrame", title: str) -> None:
    shown = report.loc[:, :"reason"].drop(columns=["background_spread", "analysis_spread"], errors="ignore")
    print_rows(shown, title, _MOST_ROWS)
    if len(report) > _MOST_ROWS:
        print(f"These are {_MOST_ROWS} of {len(report):,} rows; --report F.csv and --json give all.")


def print_analysis(summary: Mapping[str, Any], report: "pd.DataFrame", scale_given: bool) -> None:
    import pandas as pd

    chosen, ignored = summary["settings"], ", ".join(summary["ignored_columns"])
    scale = f", at scale {chosen['localization.scale']:g}" if "localization.scale" in chosen else ""
    guess = "; that is a guess, and assimilab scales finds a better one" * (bool(scale) and not scale_given)
    more = {"Filter": chosen["filter.kind"] + scale + guess, "Observations": counted(summary)}
    print_pairs(summary["ensemble"] | more | ({"Columns not read": ignored} if ignored else {}))
    _print_observations(report.sort_values("used", kind="stable"), "Observations, the skipped ones first")
    if summary["fit"]:
        header, rows = fit_rows(summary)
        print_rows(pd.DataFrame(rows, columns=header), "Fit, as root mean squares before and after")
    if summary["warning"]:
        print_whole(_text(summary["warning"]), wrap=True)


def print_scales(found: "xr.Dataset") -> None:
    scale = f"{found.best_scale:g} {found.scale.units}"
    print_pairs(
        {"Field": found.field, "Observations": found.observations, "Truths": len(found.truth), "Best scale": scale}
    )
    print_rows(found[["error_left", "margin"]].to_dataframe().reset_index(), "Share of the error left, ± 95%")
    if "envelope" in found:
        print_rows(found[["unclipped_envelope", "envelope"]].to_dataframe().reset_index()[::3], "RCF envelope")


def print_impacts(summary: Mapping[str, Any], report: "pd.DataFrame") -> None:
    left_out = ("used", "skipped", "reasons", "settings")
    print_pairs(
        {"Observations": counted(summary)} | {key: each for key, each in summary.items() if key not in left_out}
    )
    _print_observations(
        report.sort_values("impact", key=abs, ascending=False), "The greatest impacts; negative ones help"
    )
