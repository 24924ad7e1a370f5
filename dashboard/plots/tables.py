"""Words and figures that take a plot's place. They follow the page's theme through its CSS variables."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from bokeh.models import Div

from assimilab import assets
from assimilab.engine.studies.findings import Finding

_LONGEST = 800


def sheet(html: str = "") -> Div:
    return Div(text=html, sizing_mode="stretch_both", stylesheets=[assets.read("tables.css")], disable_math=True)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], note: str = "", bold: bool = True) -> str:
    return titled(title, f"{cells(header, rows, bold)}<p>{escape(note)}</p>")


def cells(header: Sequence[str], rows: Iterable[Sequence[str]], bold: bool = True) -> str:
    """All text is escaped. With `bold`, a cell that begins with `*` is set in bold."""

    def cell(words: str) -> str:
        return f"<td><b>{escape(words[1:])}</b></td>" if bold and words.startswith("*") else f"<td>{escape(words)}</td>"

    head = "".join(f"<th>{escape(words)}</th>" for words in header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>"


def named_rows(title: str, rows: Mapping[str, Mapping[str, str]]) -> str:
    """One of a study's tables."""
    return table(title, ["", *next(iter(rows.values()))], ([name, *row.values()] for name, row in rows.items()))


def pairs(title: str, named: Iterable[Sequence[str]], below: str = "") -> str:
    """Names and their text, escaped, above any further `cells`."""
    return titled(title, definitions(named) + below)


def definitions(named: Iterable[Sequence[str]], heading: str = "") -> str:
    items = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(words[:_LONGEST])}{'…' * (len(words) > _LONGEST)}</dd>"
        for name, words in named
    )
    return f"<h3>{escape(heading)}</h3>" * bool(heading) + f"<dl>{items}</dl>"


def note(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def findings(title: str, found: Iterable[Finding]) -> str:
    items = (
        f'<li><span class="verdict {each.verdict.replace(" ", "-")}">{each.verdict}</span>'
        f"<b>{escape(each.claim)}</b><br>{escape(f'{each.measured} {each.cost}'.strip())}</li>"
        for each in found
    )
    return titled(title, f"<ul>{''.join(items)}</ul>")


def titled(title: str, body: str) -> str:
    return f'<h3>{escape(title)}</h3><div class="scroll" tabindex="0" aria-label="{escape(title)}">{body}</div>'
