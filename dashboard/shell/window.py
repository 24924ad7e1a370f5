"""One visitor's window: a page, with its controls, player and notices, kept in step with its run."""

import base64
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import panel as pn

from assimilab.dashboard.shell import markup, theme
from assimilab.dashboard.shell.animation import as_gif
from assimilab.dashboard.shell.controls import Controls
from assimilab.dashboard.shell.driver import Driver
from assimilab.dashboard.shell.exports import Exports
from assimilab.dashboard.shell.page import Layout, Notice, Page, page_for
from assimilab.dashboard.shell.player import Player
from assimilab.dashboard.shell.state import PageState, as_query
from assimilab.dashboard.shell.transport.channel import Channel
from assimilab.dashboard.shell.transport.internals import ignore_closed_tabs
from assimilab.dashboard.shell.uploads import Uploads
from assimilab.engine import InputError
from assimilab.engine.compiled.kernel import is_compiling
from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import CancelledError

Opener = Callable[[dict[str, str]], Page]
"""Makes the page for an address, out of which it may take keys that are not settings."""

_NOT_SETTINGS = ("page", "theme", "present", "bokeh-", "utm_", "fbclid")
_REFUSAL_SECONDS = 8  # Then a page that is running has the line back.
_COMPILING = Notice("Compiling the engine for this computer…", "It takes some seconds, and only the first time.")


class Window:
    def __init__(self, pages: Sequence[type[Page]], openers: Mapping[str, Opener] | None = None) -> None:
        """For a slug among the `openers`, that function makes the page."""
        ignore_closed_tabs()
        document = pn.state.curdoc
        query = {key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()}
        by_slug, asked = {page.slug: page for page in pages}, query.get("page", pages[0].slug)
        settings = {key: value for key, value in query.items() if not key.startswith(_NOT_SETTINGS)}
        chosen = page_for([each for each in pages if each.slug == asked] or pages[:1], settings)
        opener = (openers or {}).get(chosen.slug)
        self._page = page = chosen() if opener is None else opener(settings)
        self._state = state = PageState(page)
        state.read_query(page.opening_query(settings))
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
        self._answers_shown, self._answered_at = -1, time.monotonic()
        self._settings_shown, self._options_shown = page.settings, page.options
        self._offered: tuple[Any, ...] = ()
        self._layout: Layout | None = None
        self._pages_notice, self._films = Notice(""), list[str]()
        self._dark, self._large = query.get("theme") == "dark", query.get("present", "0") not in ("0", "false")
        self._is_restyled = False
        if self._dark or self._large:
            self._restyle()

        panels = {"controls": self._controls.view, "player": self._player.view}
        panels |= {"exports": self._exports.view, "prose": self._exports.dialog}
        welcome = "learn" in by_slug and not query.keys() - {"theme"}
        look = {"dark": self._dark, "presenting": self._large, "plays": self._player.plays}
        markup.fill(document, page, panels, pages=list(by_slug.values()), welcome=welcome, **look)
        self._channel.on("theme", lambda name: self._restyle(dark=name == "dark"))
        self._channel.on("present", lambda size: self._restyle(large=size == "large"))
        self._channel.on("key", lambda pressed: self._player.press(pressed[0]))
        self._channel.on("lesson", lambda message: page.heed(message[0]))
        self._channel.on("cancel", lambda _: driver.cancel())
        Uploads(self._channel, self._receive)
        driver.begin()
        pn.state.on_session_destroyed(lambda context: driver.close())

    def _show(self, snapshot: Any) -> None:
        page, state, driver = self._page, self._state, self._driver
        if snapshot is not None:
            numbers, self._pages_notice = page.draw(snapshot, driver.playing)
            self._channel.send("readout", [list(pair) for pair in (page.privileges() | numbers).items()])
        if page.layout() != self._layout:
            self._layout = page.layout()
            self._channel.send("grid", markup.grid_style(self._layout))
            if self._is_restyled:
                self._restyle()  # A new layout may bring a new plot.
        if page.verdict:
            self._channel.send("verdict", page.verdict)
        if self._films:
            self._channel.send("file", [f"assimilab-{page.slug}.gif", self._films.pop()], remember=False)
        if state.answers != self._answers_shown:
            self._answered_at = time.monotonic()
        elif (driver.playing or driver.job) and time.monotonic() - self._answered_at > _REFUSAL_SECONDS:
            state.refusal = ""
        self._sync_widgets()
        self._show_notice()

    def _sync_widgets(self) -> None:
        """Only if something has changed: it would be a large part of each frame."""
        page, state = self._page, self._state
        offered = (page.menus(), page.unusable(), page.hidden(), state.has_run, self._driver.playing)
        same = self._settings_shown is page.settings and self._options_shown is page.options
        if same and offered == self._offered and state.answers == self._answers_shown:
            return
        self._exports.sync()
        self._player.sync()
        # While more requests wait, the controls are ahead of the state, and must not be pulled back.
        if not self._driver.has_requests:
            if not same or offered[:2] != self._offered[:2] or state.answers != self._answers_shown:
                self._controls.sync()
                self._channel.send("address", state.query())
            self._answers_shown, self._offered = state.answers, offered
            self._settings_shown, self._options_shown = page.settings, page.options

    def _show_notice(self) -> None:
        state, driver = self._state, self._driver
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
                self._films.append(f"data:image/gif;base64,{film}")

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
        self._is_restyled = True
        with pn.io.hold():
            theme.recolour(self._page.figures.values(), self._dark)
            theme.enlarge(self._page.figures.values(), self._large)


def _queue_words(others: int) -> str:
    return f" It is taking turns with {others} other long job{'s' * (others > 1)} on this server." if others else ""
