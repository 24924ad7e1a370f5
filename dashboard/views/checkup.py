"""The doctor's findings on a page, in the words of that page's controls."""

from collections.abc import Mapping
from html import escape
from typing import Any

from assimilab.dashboard.plots import tables
from assimilab.dashboard.shell.wording import in_labels
from assimilab.engine.diagnostics.doctor.findings import Checkup

TITLE, FOLLOW_ADVICE = "Diagnosis without the truth", "Take advice"


def checkup_html(found: Checkup, declarations: Mapping[str, Any]) -> str:
    """Without `declarations`, the advice keeps its keys: it is then for a command."""

    def said(words: str) -> str:
        return escape(in_labels(words, declarations))

    items = (
        f'<li><span class="verdict">{each.certainty}</span><b>{escape(each.what)}</b><br>'
        f"{said(f'{each.evidence[:1].upper()}{each.evidence[1:]} {each.advice}')}</li>"
        for each in found.findings
    )
    body = f"{tables.note(found.verdict)}<ul>{''.join(items)}</ul>{''.join(map(tables.note, found.notes))}"
    return tables.titled(TITLE, body)


def first_advice(found: Checkup | None) -> dict[str, Any]:
    """One fault can look like another, so only the first is mended at a time."""
    return dict(found.findings[0].settings) if found and found.findings else {}
