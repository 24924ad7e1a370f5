"""A comparison's result as tables: cells of plain text, and those as Markdown, LaTeX and CSV."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from assimilab.engine.batch.comparison_result import along_key, rankings
from assimilab.engine.batch.standings import ENOUGH_SEEDS
from assimilab.engine.core.declaration import as_text, plural
from assimilab.engine.cycling.hindsight import SMOOTHED_RMSE
from assimilab.engine.files import results

if TYPE_CHECKING:
    import xarray as xr

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After the end of a row, these would be taken for its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "–": "--",
    "−": "$-$",
}
_LONG = 22
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$#]|:(?=//)")


class Sheet(NamedTuple):
    """A table in plain text, with the sentences that go below it."""

    heads: list[str]
    rows: list[list[str]]
    notes: list[str]


def sheet(result: "xr.Dataset") -> Sheet:
    """The ranking, with a row for each method at each value of any setting that it runs along."""
    rows: list[dict[str, str]] = []
    remarks: dict[tuple[str, str], list[str]] = {}
    ranked = list(rankings(result))
    for step, methods in ranked:
        leader = next(iter(methods))
        decimals, at = _decimals(methods[leader]["rmse"]), {key: as_text(value) for key, value in step.items()}
        for name, row in methods.items():
            rows.append(at | _cells(name, row, leader, decimals))
            uses = [f"It uses {row['uses']}, which a forecaster would not have."] if row["uses"] else []
            for words in uses + row["warnings"]:
                remarks.setdefault((name, words), []).extend(at.values())
    heads = [head for head in rows[0] if any(row[head] for row in rows)]
    notes = _explanation(result)
    for (name, words), values in remarks.items():
        where = f" with {along_key(result)} = {', '.join(values)}" if 0 < len(values) < len(ranked) else ""
        notes.append(f"For {name}{where}: {words}")
    return Sheet(heads, [[row[head] for head in heads] for row in rows], notes)


def to_markdown(result: "xr.Dataset") -> str:
    """The sheet as a Markdown table, with its notes as paragraphs."""
    heads, rows, notes = sheet(result)
    lines = ["| " + " | ".join(map(_as_markdown, cells)) + " |" for cells in (heads, *rows)]
    lines.insert(1, "|" + "---|" * len(heads))
    return "\n\n".join(["\n".join(lines), *map(_as_markdown, notes)]) + "\n"


def to_latex(result: "xr.Dataset") -> str:
    """The sheet as a `tabular` with its notes below, for `\\input`. It needs no package."""
    heads, rows, notes = sheet(result)
    head, *body = (" & ".join(map(_as_latex, cells)) + r" \\" for cells in (heads, *rows))
    # Long names and tuned settings wrap, so that the table fits a page.
    columns = "".join("p{11em}" if max(map(len, cells)) > _LONG else "l" for cells in zip(heads, *rows, strict=True))
    table = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    paragraphs = [
        "\n".join([r"{\scriptsize\setlength{\tabcolsep}{3pt}\noindent", *table]),
        *(rf"\noindent {_as_latex(each)}" for each in notes),
    ]
    return "\n\n".join(paragraphs) + "\\par}\n"


def to_csv(result: "xr.Dataset") -> str:
    """Every number in full, with a row for each method at each value of any setting that it runs along."""
    import pandas as pd

    by_method = [name for name, each in result.data_vars.items() if each.dims == result["rmse"].dims]
    table = result[by_method].to_dataframe().reset_index()
    table["warnings"] = table["warnings"].str.replace("\n", " ")
    return results.to_csv(pd.DataFrame(table))


def differences_csv(result: "xr.Dataset") -> str:
    """A row for each method and each other one."""
    table = result[["difference", "difference_margin", "distinct"]].to_dataframe().reset_index()
    return results.to_csv(table[table["method"] != table["other"]])


def _cells(name: str, row: Mapping[str, Any], leader: str, decimals: int) -> dict[str, str]:
    def number(value: float, half: float = math.nan) -> str:
        words = "" if math.isnan(value) else f"{value:.{decimals}f}".replace("-", "−")
        return words + (f" ± {half:.{decimals}f}" if words and not math.isnan(half) else "")

    behind = row["differences"].get(leader)
    places = row["best_place"], row["worst_place"]
    troubles = {"lost": row["lost"], "blew up": row["blew_up"], "failed": row["failed"]}
    return {
        "Place": "none"
        if row["place"] is None
        else str(row["place"]) + " ({}–{})".format(*places) * (len({*places}) > 1),
        "Method": name + f" (uses {row['uses']})" * bool(row["uses"]),
        "RMSE": number(row["rmse"], row["rmse_margin"]),
        "Behind the first": number(behind["difference"], behind["margin"]) if behind else "",
        "Smoothed": number(row.get(SMOOTHED_RMSE, math.nan)),
        "Lost truths": ", ".join(
            f"{count} {words}" if words != "lost" else f"{count} of {row['runs']}"
            for words, count in troubles.items()
            if count or (words == "lost" and not any(troubles.values()))
        ),
        "CPU, s": f"{row['cpu_seconds']:.2f}",
        "Tuning, s": f"{row['tuning_cpu_seconds']:.1f}" if row["tuned"] else "",
        "Tuned": ", ".join(
            f"{key}={as_text(value)}{' (edge)' * (key in row['at_edge'])}" for key, value in row["tuned"].items()
        ),
    }


def _decimals(error: float) -> int:
    """Those that give the least error four figures."""
    return min(12, max(0, 3 - math.floor(math.log10(error)))) if error > 0 else 4


def _explanation(result: "xr.Dataset") -> list[str]:
    seeds, attributes = result.sizes["seed"], result.attrs
    protocol = (
        f"Scored on {plural(seeds, 'truth')} of {plural(attributes['cycles'], 'cycle')}, "
        f"after a spin-up of {attributes['spinup']:,}."
    )
    if result["tuning_runs"].any():
        protocol += f" Each tuning had {attributes['budget']:,} such runs, on other truths."
    intervals = f"Intervals are {attributes['confidence']:.0%}"
    if result.sizes["method"] > 1:
        intervals += (
            "; those of the differences are paired, and hold for all pairs at once. "
            "In brackets are the places that the differences leave open"
        )
    few = f" With fewer than {ENOUGH_SEEDS} truths they are approximate." * (seeds < ENOUGH_SEEDS)
    return [protocol, f"{intervals}.{few}"]


def _as_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", text)


def _as_latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)
