"""The window around the pages: header, menu, theme and address."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui
from bokeh.models import CustomJS, Div, Range1d
from bokeh.themes import Theme
from panel.util import edit_readonly

from assimilab import assets
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.driver import FrameCounter
from assimilab.dashboard.shell.frame import Frame
from assimilab.dashboard.shell.page import Page
from assimilab.engine.settings.declaration import either, quoted

_HEADER = "#16263f"
_PLOT_PARTS = ("Axis", "Legend", "ColorBar", "Title", "Grid", "Plot")
_NOT_SETTINGS = ("page", "theme", "bokeh-", "utm_", "fbclid")
# A new page is a step in the browser's history; a new setting is not.
_WRITE_ADDRESS = """
const [query] = cb_obj.tags
const pageOf = (search) => new URLSearchParams(search).get("page")
const moved = window.assimilabPage !== undefined && window.assimilabPage !== pageOf(query)
window.assimilabPage = pageOf(query)
history[moved ? "pushState" : "replaceState"](null, "", "?" + query)
window.onpopstate = () => location.reload()
"""


def _material_theme(dark: bool) -> dict[str, Any]:
    def shade(colour: str) -> str:
        return theme.dark_of(colour) if dark else colour

    return {
        "palette": {
            "primary": {"main": shade(theme.ACCENT)},
            "background": {"default": shade(theme.SURFACE), "paper": shade(theme.SURFACE)},
            "text": {"primary": shade(theme.TEXT), "secondary": shade(theme.MUTED)},
        },
        "typography": {"fontSize": 12.5, "button": {"textTransform": "none", "fontWeight": 700}},
        "shape": {"borderRadius": 6},
    }


class Shell:
    """One visitor's app. A page is built on its first visit, and keeps its run while another is shown."""

    def __init__(self, pages: Sequence[type[Page]]) -> None:
        pn.extension("mathjax")
        self._pages, self._document = {page.slug: page for page in pages}, pn.state.curdoc
        # The plots bring their own style. Material leaves alone the parts that the document's theme names.
        self._document.theme = Theme(json={"attrs": {part: {} for part in _PLOT_PARTS}})
        self._frames: dict[str, Frame] = {}
        query = {key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()}
        asked = query.get("page", pages[0].slug)
        self._slug = asked if asked in self._pages else pages[0].slug
        self._counter, self._address = FrameCounter(), Range1d()
        self._address.js_on_change("tags", CustomJS(code=_WRITE_ADDRESS))
        menu = pmui.TabMenu(
            items=[{"label": page.label, "slug": page.slug} for page in pages],
            active=list(self._pages).index(self._slug),
            margin=(0, 0, 0, 28),
            sx={
                "& .MuiTab-root": {"color": "#c3cddd", "fontSize": 14},
                "& .MuiTab-root.Mui-selected": {"color": "#fff"},
                "& .MuiTabs-indicator": {"background": "#fff"},
            },
        )
        menu.param.watch(lambda event: self._visit(pages[event.new].slug), "active")
        logo = "data:image/svg+xml;base64," + base64.b64encode(assets.read("logo.svg").encode()).decode()
        self.view = pmui.Page(
            title="Assimilab",
            logo=logo,
            favicon=logo,
            header=[menu, pn.pane.Bokeh(Div(visible=False, tags=[self._address, *self._counter.models]), margin=0)],
            busy_indicator=None,
            dark_theme=query.get("theme") == "dark",
            sidebar_width=276,
            sidebar_resizable=False,
            theme_config={"light": _material_theme(False), "dark": _material_theme(True)},
            sx={
                "& .header": {"background": _HEADER, "color": "#fff", "boxShadow": "none"},
                "& .MuiToolbar-root": {"minHeight": 52, "height": 52},
                "& .title": {"fontSize": 20, "fontWeight": 700},
                "& .sidebar": {"backgroundImage": "none"},
            },
        )
        # Left to follow the process-wide busy flag, a Page is never freed, and every visitor's frame redraws it.
        with edit_readonly(self.view):
            self.view.busy = False
        self.view.param.watch(self._on_theme, "dark_theme")
        frame = self._place({key: value for key, value in query.items() if not key.startswith(_NOT_SETTINGS)})
        if asked != self._slug:
            frame.state.refusal = f"page must be {either(self._pages)}, not {quoted(asked)}."
        # The first task reports to the browser, so it must wait until there is one.
        self._document.on_event("document_ready", lambda event: frame.start())
        pn.state.on_session_destroyed(self._close)

    def _visit(self, slug: str) -> None:
        self._frames[self._slug].pause()
        self._slug, new = slug, slug not in self._frames
        with pn.io.hold():
            frame = self._place({})
            self._write_address()
        if new:
            frame.start()

    def _place(self, query: Mapping[str, str]) -> Frame:
        if self._slug not in self._frames:
            frame = Frame(self._pages[self._slug](), query, self._document, self._counter, self._write_address)
            if self.view.dark_theme:
                theme.recolour(frame.page.figures.values(), dark=True)
            self._frames[self._slug] = frame
        frame = self._frames[self._slug]
        self.view.param.update(main=[frame.view], sidebar=[frame.controls.view])
        return frame

    def _on_theme(self, event: Any) -> None:
        with pn.io.hold():
            for frame in self._frames.values():
                theme.recolour(frame.page.figures.values(), event.new)
            self._write_address()

    def _write_address(self) -> None:
        self._address.tags = [self._frames[self._slug].state.query() + "&theme=dark" * self.view.dark_theme]

    def _close(self, _: Any) -> None:
        for frame in self._frames.values():
            frame.driver.close()
