"""What the commands on a user's own files show to a person. Names from those files are never taken for markup."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rich.table import Table
from rich.text import Text

from assimilab.dashboard.cli.report import print_whole
from assimilab.dashboard.words import cell_text, counted, diagnostic_rows, fit_rows, outlier_words, worst_first
from assimilab.engine.diagnostics.doctor.findings import Checkup
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import Placed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_ROWS, _MOST_GROUPS, _LONGEST = 12, 10_000, 2000


def _text(value: Any, most: int = 300) -> Text:
    return Text("".join(letter if letter.isprintable() else " " for letter in cell_text(value, most)))


def print_pairs(pairs: Mapping[str, Any], title: str, as_written: bool = False) -> None:
    print_words(title)
    table = Table.grid(padding=(0, 3))
    for name, value in pairs.items():
        table.add_row(_text(name if as_written else name.replace("_", " ").capitalize()), _text(value, _LONGEST))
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


def print_words(words: str, apart: bool = True) -> None:
    print(end="\n" * apart)
    print_whole(_text(words, _LONGEST), wrap=True)


def print_checkup(found: Checkup) -> None:
    for words in (found.verdict, *(each.words for each in found.findings), *found.notes):
        print_words(words)


def print_understood(ensemble: Ensemble, placed: Placed | None) -> None:
    """What may make a result worthless comes first."""
    for words in placed.warnings() if placed else ():
        print_words(words)
    print_pairs(ensemble.description(), "The ensemble, as it was understood; the settings ensemble.* overrule it")
    if placed is not None:
        summary = placed.summary()
        counts = {"Observations": counted(summary), "Outliers": outlier_words(summary)}
        print_pairs(summary["table"] | counts, "The observations; the settings table.* and qc.* overrule it")
    sys.stdout.flush()


def diagnostics_as_data(found: Analysis) -> dict[str, Any]:
    histogram = found.rank_histogram().groupby("variable").sum()
    tables = {by: found.diagnostics(by) for by in found.groupings}
    return {
        "diagnostics": {
            by: worst_first(each)[:_MOST_GROUPS].sort_index().to_dict("records") for by, each in tables.items()
        },
        "rank_histogram": dict(zip(histogram.index, histogram.to_numpy(), strict=True)),
    }


def print_analysis(found: Analysis, scale_given: bool) -> None:
    import pandas as pd

    summary = found.summary()
    chosen = summary["settings"]
    scale = f", at scale {chosen['localization.scale']:g}" if "localization.scale" in chosen else ""
    guess = "; that is a guess, and assimilab scales finds a better one" * (bool(scale) and not scale_given)
    print_pairs({"Filter": chosen["filter.kind"] + scale + guess}, "The analysis")
    _print_observations(found.report.sort_values("used", kind="stable"), "Observations, the skipped ones first")
    if summary["fit"]:
        header, rows = fit_rows(summary)
        print_rows(pd.DataFrame(rows, columns=header), "Fit, as root mean squares before and after")
    for by in found.groupings if summary["used"] or summary["passive"] else ():
        table = worst_first(found.diagnostics(by)) if by == "station" else found.diagnostics(by)
        header, rows = diagnostic_rows(table[:_MOST_ROWS])
        print_rows(pd.DataFrame(rows, columns=header), f"By {by}{', the worst fitting first' * (by == 'station')}")
        if len(table) > _MOST_ROWS:
            print(f"These are {_MOST_ROWS} of {len(table):,}; --diagnostics F.csv gives all.")
    histograms = found.rank_histogram().groupby("variable").sum()
    if ranks := {
        name: " ".join(map(str, counts)) for name, counts in histograms[:_MOST_ROWS].iterrows() if counts.any()
    }:
        print_pairs(ranks, "Rank histogram, with the observations' errors; flat is right", as_written=True)
    rest = summary["warning"] or ""
    for words in found.placed.warnings():  # They have been said.
        rest = rest.replace(words, "")
    for words in filter(None, [rest.strip(), *summary["remarks"]]):
        print_words(words)


def print_scales(found: "xr.Dataset") -> None:
    scale = f"{found.best_scale:g} {found.scale.units}"
    print_pairs(
        {"Field": found.field, "Observations": found.observations, "Truths": len(found.truth), "Best scale": scale},
        "The trial",
    )
    print_rows(found[["error_left", "margin"]].to_dataframe().reset_index(), "Share of the error left, ± 95%")
    if "envelope" in found:
        print_rows(found[["unclipped_envelope", "envelope"]].to_dataframe().reset_index()[::3], "RCF envelope")


def print_impacts(summary: Mapping[str, Any], report: "pd.DataFrame") -> None:
    left_out = ("used", "skipped", "passive", "reasons", "outliers", "warning", "ensemble", "table", "settings")
    print_pairs(
        {"Observations": counted(summary)} | {key: each for key, each in summary.items() if key not in left_out}, "EFSO"
    )
    _print_observations(
        report.sort_values("impact", key=abs, ascending=False), "The greatest impacts; negative ones help"
    )
