"""Play, Pause, Step and Reset, the speed, and a page's own buttons."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from assimilab.dashboard.shell import widgets
from assimilab.dashboard.shell.controls import Controls
from assimilab.dashboard.shell.driver import Driver
from assimilab.dashboard.shell.exports import download
from assimilab.dashboard.shell.state import PageState


class Player:
    def __init__(self, state: PageState, driver: Driver, controls: Controls) -> None:
        self._driver, self._state, self._page = driver, state, state.page
        self.plays = "view.speed" in state.declared_keys()
        self._own = {label: widgets.button(label, press) for label, press in state.page.buttons.items()}
        look: dict[str, Any] = {"height": 32, "margin": (0, 6, 0, 0), "align": "center"}
        self._own |= {label: download(state, label, *file, **look) for label, file in state.page.downloads.items()}
        self._play = widgets.button("Play", self._toggle, "primary play", width=88)
        self._player = {
            "Play": self._play,
            "Step": widgets.button("Step", partial(self._pause_and, state.step), "step"),
            "Reset": widgets.button("Reset", partial(self._pause_and, state.reset), "reset"),
        }
        items = []
        if self.plays:
            items = [*self._player.values(), pn.Column(*controls.add("view.speed"), width=205, margin=(0, 16, 0, 10))]
        self.view = pn.Row(*items, *self._own.values())

    def sync(self) -> None:
        unusable = self._page.unusable()
        self._driver.playing &= "Play" not in unusable
        for name, button in (self._player | self._own).items():
            button.param.update(disabled=name in unusable, visible=name not in self._page.hidden())
        label = "Pause" if self._driver.playing else "Play"
        self._play.param.update(label=label, css_classes=["primary", label.lower()])

    def press(self, key: str) -> None:
        """For the keyboard, and for the recorder."""
        if not self.plays or "Play" in self._page.unusable():
            return
        if key in ("step", "reset"):
            self._pause_and(getattr(self._state, key))
        elif key == "toggle" or (key == "play") != self._driver.playing:
            self._toggle()

    def _toggle(self) -> None:
        (self._driver.pause if self._driver.playing else self._driver.play)()
        self.sync()

    def _pause_and(self, action: Callable[[], object]) -> None:
        self._driver.pause()
        self._driver.do(action)
        self.sync()
