"""Panel's widgets in the app's style, which is `assets/widgets.css`."""

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from assimilab.dashboard.shell.transport.lean import lean


def make(kind: Any, *arguments: Any, classes: str = "", **options: Any) -> Any:
    return lean(kind)(*arguments, css_classes=classes.split(), **options)


def button(label: str, press: Callable[[], object] | None, classes: str = "", **options: Any) -> Any:
    options = {"height": 32, "margin": (0, 6, 0, 0), "align": "center", **options}
    made = make(pn.widgets.Button, label=label, classes=classes, **options)
    if press is not None:
        made.on_click(lambda _: press())
    return made


def heading(words: str) -> Any:
    return make(pn.widgets.StaticText, value=tagged("h2", words), margin=(10, 0, 0, 0))


def tagged(tag: str, words: str) -> str:
    return f"<{tag}>{escape(words)}</{tag}>"


def update(widget: Any, **values: Any) -> None:
    """Only what differs: most syncs change one widget of forty."""
    if changed := {name: value for name, value in values.items() if getattr(widget, name) != value}:
        widget.param.update(**changed)
