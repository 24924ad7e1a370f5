"""Panel's widgets in the app's style."""

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from assimilab import assets
from assimilab.dashboard.shell.transport.internals import report_at_once


def make(kind: Any, *arguments: Any, classes: str = "", **options: Any) -> Any:
    made = kind(*arguments, stylesheets=[assets.read("widgets.css")], css_classes=classes.split(), **options)
    report_at_once(made)
    return made


def button(label: str, press: Callable[[], object] | None, classes: str = "", **options: Any) -> Any:
    options = {"height": 32, "margin": (0, 6, 0, 0), "align": "center", **options}
    made = make(pn.widgets.Button, label=label, classes=classes, **options)
    if press is not None:
        made.on_click(lambda _: press())
    return made


def heading(words: str) -> Any:
    return make(pn.pane.HTML, f"<h2>{escape(words)}</h2>", margin=(12, 0, 1, 0), disable_math=True)
