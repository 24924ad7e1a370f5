"""Play, Pause, Step and Reset, the speed, and a page's own buttons."""

from collections.abc import Callable
from functools import partial

import panel as pn

from assimilab.dashboard.shell import widgets
from assimilab.dashboard.shell.controls import Controls
from assimilab.dashboard.shell.driver import Driver
from assimilab.dashboard.shell.exports import Exports
from assimilab.dashboard.shell.page import RESUME
from assimilab.dashboard.shell.state import PageState


class Player:
    def __init__(self, state: PageState, driver: Driver, controls: Controls, exports: Exports) -> None:
        self._driver, self._state, self._page = driver, state, state.page
        self._is_hidden = False
        self.plays = "view.speed" in state.declared_keys()
        saving = {label: partial(exports.save, *file) for label, file in state.page.downloads.items()}
        presses: dict[str, Callable[[], object]] = {**state.page.buttons, **saving}
        presses.setdefault(RESUME, partial(driver.act, state.page.resume))
        self._own = {label: widgets.button(label, press) for label, press in presses.items()}
        self._play = widgets.button("Play", self._toggle, "primary play", width=88)
        self._player = {
            "Play": self._play,
            "Step": widgets.button("Step", partial(self._pause_and, state.step), "step"),
            "Reset": widgets.button("Reset", partial(self._pause_and, state.reset), "reset"),
        }
        items = []
        if self.plays:
            speed = widgets.make(
                pn.Column, *controls.add("view.speed"), classes="speed", width=205, margin=(0, 16, 0, 10)
            )
            items = [*self._player.values(), speed]
        self.view = widgets.make(pn.Row, *items, *self._own.values(), classes="wrapping")
        self.sync()

    def sync(self) -> None:
        page = self._page
        unusable, hidden = page.unusable(), page.hidden()
        if page.stopped_job is not None:
            unusable, hidden = unusable - {RESUME}, hidden - {RESUME}
        elif RESUME not in page.buttons:
            hidden = hidden | {RESUME}
        self._driver.playing &= "Play" not in unusable
        for name, button in (self._player | self._own).items():
            widgets.update(button, disabled=name in unusable, visible=name not in hidden)
        label = "Pause" if self._driver.playing else "Play"
        widgets.update(self._play, label=label, css_classes=["primary", label.lower()])

    def press(self, key: str) -> None:
        """For the keyboard, the recorder, and `assets/autoplay.js`."""
        if not self.plays or "Play" in self._page.unusable():
            return
        if key in ("autoplay", "hidden", "shown", "idle"):
            self._play_unasked(key)
        elif key in ("step", "reset"):
            self._pause_and(getattr(self._state, key))
        elif key == "toggle" or (key == "play") != self._driver.playing:
            self._toggle()

    def _play_unasked(self, news: str) -> None:
        """A page that has begun to play by itself stops when no one watches. The visitor's own Play does not."""
        driver, was_hidden, self._is_hidden = self._driver, self._is_hidden, False
        if not driver.playing and (news == "autoplay" or (news == "shown" and was_hidden)):
            driver.play(unasked=True)
        elif driver.playing and driver.is_unasked and news in ("hidden", "idle"):
            self._is_hidden = news == "hidden"
            self._page.news = "" if self._is_hidden else "Paused, since no one seemed to be watching. Press Play."
            driver.pause()
        self.sync()

    def _toggle(self) -> None:
        (self._driver.pause if self._driver.playing else self._driver.play)()
        self.sync()

    def _pause_and(self, action: Callable[[], object]) -> None:
        self._driver.pause()
        self._driver.do(action)
        self.sync()
