"""One visitor's window: a page, with its controls, player and notices, in the template `assets/page.html`."""

import base64
import logging
import time
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import panel as pn
from markdown_it import MarkdownIt
from tornado.websocket import WebSocketClosedError

from assimilab import assets
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.animation import MAX_FRAMES, MAX_SIDE, as_gif
from assimilab.dashboard.shell.channel import Channel
from assimilab.dashboard.shell.controls import Controls
from assimilab.dashboard.shell.driver import Driver
from assimilab.dashboard.shell.exports import Exports
from assimilab.dashboard.shell.page import Layout, Notice, Page
from assimilab.dashboard.shell.player import Player
from assimilab.dashboard.shell.state import PageState, as_query
from assimilab.dashboard.shell.uploads import MAX_BYTES, Uploads
from assimilab.engine import InputError
from assimilab.engine.compiled.kernel import is_compiling
from assimilab.engine.errors import CancelledError
from assimilab.engine.settings.declaration import either, quoted

_NOT_SETTINGS = ("page", "theme", "present", "bokeh-", "utm_", "fbclid")
_REFUSAL_SECONDS = 8  # Then a page that is running has the line back.
_SCRIPTS = ("bokeh_tuning.js", "page.js", "uploads.js", "pictures.js", "presenting.js", "lesson.js")
_ROW_BELOW = "215px"
_COMPILING = Notice("Compiling the engine for this computer…", "It takes some seconds, and only the first time.")

# Panel does not await its writes, so a tab that closes in mid-frame would leave a traceback in the log.
logging.getLogger("asyncio").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
)
logging.getLogger("bokeh.server.views.ws").addFilter(lambda record: "connection was closed" not in str(record.msg))


class Window:
    """Each plot is a root of its own in a CSS grid, so that no change lays out more than one of them."""

    def __init__(self, pages: Sequence[type[Page]]) -> None:
        pn.extension("mathjax")
        document = pn.state.curdoc
        query = {key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()}
        by_slug, asked = {page.slug: page for page in pages}, query.get("page", pages[0].slug)
        settings = {key: value for key, value in query.items() if not key.startswith(_NOT_SETTINGS)}
        self._page = page = page_for([each for each in pages if each.slug == asked] or pages[:1], settings).at(settings)
        self._state = state = PageState(page)
        state.read_query(settings)
        state.refusal = page.complaint or state.refusal
        if asked not in by_slug:
            state.refusal = f"page must be {either(by_slug)}, not {quoted(asked)}."

        self._channel = Channel(document)
        self._driver = driver = Driver(document, self._channel, state, self._show, self._show_waiting)
        page.request, page.do = driver.request, driver.act
        page.visit = lambda values: self._channel.send("visit", [as_query(values), time.time()])
        self._controls = Controls(state, driver.request)
        self._player = Player(state, driver, self._controls)
        self._exports = Exports(state, self._channel)
        self._controls.sync()
        self._answers_shown, self._answered_at, self._offered = -1, time.monotonic(), tuple[Any, ...]()
        self._layout: Layout | None = None
        self._pages_notice, self._dark = Notice(""), query.get("theme") == "dark"
        self._large = query.get("present", "0") not in ("0", "false")
        self._welcome = len(by_slug) > 1 and "learn" in by_slug and not query.keys() - {"theme"}
        self._film: list[Any] = []
        self._restyled, self._buttons = False, tuple[Any, ...]()
        if self._dark or self._large:
            self._restyle()

        # Unfrozen, the document would search all its models again for each root.
        with document.models.freeze():
            self._template(list(by_slug.values())).server_doc(
                document, title=f"{page.label} · Assimilab", location=False
            )
            for name, figure in page.figures.items():
                figure.name = f"plot-{name}"
                _drop_spare_glyphs(figure)
                document.add_root(figure)
        self._channel.on("theme", lambda name: self._restyle(dark=name == "dark"))
        self._channel.on("present", lambda large: self._restyle(large=bool(large)))
        self._channel.on("key", lambda pressed: self._player.press(pressed[0]))
        self._channel.on("lesson", lambda message: page.heed(message[0]))
        self._channel.on("cancel", lambda _: driver.cancel())
        Uploads(self._channel, self._receive)
        driver.begin()
        pn.state.on_session_destroyed(lambda context: driver.close())

    def _template(self, pages: Sequence[type[Page]]) -> Any:
        panels = {"controls": self._controls.view, "player": self._player.view}
        panels |= {"exports": self._exports.view, "prose": self._exports.dialog}
        template = pn.Template(assets.read("page.html"), items=panels)
        variables = {
            "page": self._page,
            "pages": pages,
            "dark": self._dark,
            "presenting": self._large,
            "welcome": self._welcome,
            "plays": self._player.plays,
            "glossary": _glossary(),
            "most_bytes": MAX_BYTES,
            "most_frames": MAX_FRAMES,
            "most_side": MAX_SIDE,
            "grid": _grid_style(self._page.layout()),
            "logo": "data:image/svg+xml;base64," + base64.b64encode(assets.read("logo.svg").encode()).decode(),
            "light_colours": theme.css_variables(dark=False),
            "dark_colours": theme.css_variables(dark=True),
            "style": assets.read("page.css"),
            "script": ";\n".join(map(assets.read, _SCRIPTS)),
        }
        for name, value in variables.items():
            template.add_variable(name, value)
        return template

    def _show(self, snapshot: Any) -> None:
        page, state, driver = self._page, self._state, self._driver
        if snapshot is not None:
            numbers, self._pages_notice = page.draw(snapshot, driver.playing)
            self._channel.send("readout", [list(pair) for pair in (page.privileges() | numbers).items()])
        if page.layout() != self._layout:
            self._layout = page.layout()
            self._channel.send("grid", _grid_style(self._layout))
            if self._dark or self._large or self._restyled:
                self._restyle()  # A new layout may bring a new plot.
        if page.verdict:
            self._channel.send("verdict", page.verdict)
        if self._film:
            self._channel.send("file", self._film.pop(), remember=False)
        # While more requests wait, the widgets are ahead of the state, and must not be pulled back.
        answered = state.answers != self._answers_shown
        offered = (id(page.options), id(page.settings), page.menus(), page.unusable())
        if (answered or offered != self._offered) and not driver.has_requests:
            self._answers_shown, self._offered = state.answers, offered
            self._held = (page.options, page.settings)  # Or their ids could be used again.
            self._controls.sync()
            self._channel.send("address", state.query())
        if answered:
            self._answered_at = time.monotonic()
        elif (driver.playing or driver.job) and time.monotonic() - self._answered_at > _REFUSAL_SECONDS:
            state.refusal = ""
        if (buttons := (state.has_run, driver.playing, offered[3], page.hidden())) != self._buttons:
            self._buttons = buttons
            self._exports.sync()
            self._player.sync()
        if job := driver.job:
            done, units = job.progress()
            notice = (
                _COMPILING
                if is_compiling()
                else Notice(job.label, f"{done:,} of {units:,}." + _queue_words(driver.others_at_work()))
            )
            notice = Notice(state.refusal, tone="error") if state.refusal else notice
            self._say(notice, busy=True, share=done / max(1, units))
        elif state.refusal:
            self._say(Notice(state.refusal, tone="error"))
        elif state.blow_up:
            self._say(Notice(state.blow_up, "Change a setting, or press Reset, to start again.", "error"))
        else:
            self._say(self._pages_notice)

    def _receive(self, role: str, name: str, content: bytes) -> None:
        def make_film() -> None:
            try:
                film = base64.b64encode(as_gif(content)).decode()
            except (InputError, CancelledError) as error:
                self._state.refusal = str(error)
            else:
                self._film = [[f"assimilab-{self._page.slug}.gif", f"data:image/gif;base64,{film}"]]

        if role == "animation":
            self._say(Notice("Making the animation…"), busy=True)
            self._driver.do(make_film)
        else:
            self._say(Notice("Reading…", name), busy=True)
            self._driver.act(partial(self._page.receive, role, name, content))

    def _show_waiting(self) -> None:
        driver = self._driver
        if is_compiling():
            self._say(_COMPILING, busy=True)
        elif not driver.job:
            cycles, others = driver.interruption.cycles, driver.others_at_work()
            if cycles or others or self._page.uploads:
                self._say(
                    Notice("Working…", f"{cycles:,} cycles so far." * bool(cycles) + _queue_words(others)), busy=True
                )

    def _say(self, notice: Notice, busy: bool = False, share: float = -1) -> None:
        self._channel.send("notice", list(notice))
        self._channel.send("progress", [busy, share, busy and notice is not _COMPILING])

    def _restyle(self, dark: bool | None = None, large: bool | None = None) -> None:
        self._dark, self._large = self._dark if dark is None else dark, self._large if large is None else large
        self._restyled = True
        with pn.io.hold():
            theme.recolour(self._page.figures.values(), self._dark)
            theme.enlarge(self._page.figures.values(), self._large)


def _queue_words(others: int) -> str:
    return f" It is taking turns with {others} other long job{'s' * (others > 1)} on this server." if others else ""


@cache
def _glossary() -> str:
    return MarkdownIt().render(assets.read("glossary.md"))


def page_for(pages: Sequence[type[Page]], settings: Mapping[str, str]) -> type[Page]:
    """Of the pages with one slug, the one for the model that an address means."""
    model = settings.get("model.kind", "").strip().lower()
    return next((page for page in pages if (page.model == model if model else page.claims(settings))), pages[0])


def _drop_spare_glyphs(figure: Any) -> None:
    """Bokeh copies each glyph for selecting and muting, which no plot here does. That is a third of all models."""
    for plot in getattr(figure, "children", [figure]):
        for renderer in getattr(plot, "renderers", ()):
            renderer.nonselection_glyph = renderer.muted_glyph = None


def _grid_style(layout: Layout) -> str:
    rows = [f"calc({share} * var(--plots-height))" for share in layout.heights]
    rows += [_ROW_BELOW] * (len(layout.areas) - len(rows))
    lines = " ".join(f"'{names}' {height}" for names, height in zip(layout.areas, rows, strict=True))
    return f"grid-template: {lines} / {'minmax(0, 1fr) ' * len(layout.areas[0].split())}"
