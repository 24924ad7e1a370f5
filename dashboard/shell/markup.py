"""A page as HTML: the template `assets/page.html`, filled in. Each plot is a root of its own in a CSS grid."""

import base64
from collections.abc import Mapping
from functools import cache
from typing import Any

import panel as pn
from bokeh.document import Document
from markdown_it import MarkdownIt

from assimilab import assets
from assimilab.dashboard.shell import animation, theme, uploads
from assimilab.dashboard.shell.page import Layout, Page
from assimilab.dashboard.shell.transport.internals import adding_roots, bokeh_tuning

_SCRIPTS = ("page.js", "uploads.js", "pictures.js", "presenting.js", "lesson.js")
_ROW_BELOW = "215px"


def fill(document: Document, page: Page, panels: Mapping[str, Any], **variables: Any) -> None:
    template = pn.Template(assets.read("page.html"), items=dict(panels))
    for name, value in (_always() | variables | {"page": page, "grid": grid_style(page.layout())}).items():
        template.add_variable(name, value)
    with adding_roots(document):
        template.server_doc(document, title=f"{page.label} · Assimilab", location=False)
        for name, figure in page.figures.items():
            figure.name = f"plot-{name}"
            _drop_spare_glyphs(figure)
            document.add_root(figure)


def grid_style(layout: Layout) -> str:
    rows = [f"calc({share} * var(--plots-height))" for share in layout.heights]
    rows += [_ROW_BELOW] * (len(layout.areas) - len(rows))
    lines = " ".join(f"'{names}' {height}" for names, height in zip(layout.areas, rows, strict=True))
    return f"grid-template: {lines} / {'minmax(0, 1fr) ' * len(layout.areas[0].split())}"


@cache
def _always() -> dict[str, Any]:
    return {
        "glossary": MarkdownIt().render(assets.read("glossary.md")),
        "most_bytes": uploads.MAX_BYTES,
        "most_frames": animation.MAX_FRAMES,
        "most_side": animation.MAX_SIDE,
        "logo": "data:image/svg+xml;base64," + base64.b64encode(assets.read("logo.svg").encode()).decode(),
        "light_colours": theme.css_variables(dark=False),
        "dark_colours": theme.css_variables(dark=True),
        "style": assets.read("page.css"),
        "script": ";\n".join([bokeh_tuning(), *map(assets.read, _SCRIPTS)]),
    }


def _drop_spare_glyphs(figure: Any) -> None:
    """Bokeh copies each glyph for selecting and muting, which no plot here does. That is a third of all models."""
    for plot in getattr(figure, "children", [figure]):
        for renderer in getattr(plot, "renderers", ()):
            renderer.nonselection_glyph = renderer.muted_glyph = None
