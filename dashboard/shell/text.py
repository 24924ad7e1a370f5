"""The page's own text, as HTML. Whatever comes from outside is escaped here."""

from collections.abc import Mapping
from html import escape
from typing import Any

import panel as pn

from assimilab import assets
from assimilab.dashboard.shell.page import Notice


def pane(html: str = "", **layout: Any) -> Any:
    layout = {"margin": 0, "sizing_mode": "stretch_width", **layout}
    return pn.pane.HTML(html, stylesheets=[assets.read("text.css")], disable_math=True, **layout)


def heading(words: str) -> Any:
    return pane(f"<h2>{escape(words)}</h2>", margin=(11, 14, 3, 14), height=14)


def readout_html(numbers: Mapping[str, str]) -> str:
    items = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in numbers.items())
    return f'<dl class="readout">{items}</dl>'


def notice_html(notice: Notice) -> str:
    role = "alert" if notice.tone == "error" else "status"
    words = f"<b>{escape(notice.headline)}</b> {escape(notice.detail)}"
    return f'<div class="notice {notice.tone}" role="{role}"><span>{words}</span></div>'


def code_html(program: str) -> str:
    return f"<pre>{escape(program)}</pre>"
