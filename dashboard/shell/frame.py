"""One page on the screen: its title, player, notice, plots and controls, around its state."""

from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui
from bokeh.document import Document
from bokeh.models import GridBox

from assimilab.dashboard.shell import text
from assimilab.dashboard.shell.controls import Controls
from assimilab.dashboard.shell.driver import Driver, FrameCounter
from assimilab.dashboard.shell.exports import Exports
from assimilab.dashboard.shell.page import Layout, Notice, Page
from assimilab.dashboard.shell.state import PageState
from assimilab.engine.compiled.kernel import is_compiling

_BUTTON = {"margin": (2, 6, 2, 0), "disable_elevation": True, "align": "center"}
_ABOVE_THE_PLOTS = 226  # Pixels of the window that the header, title, player and notice take.
_LEAST_HEIGHT, _MOST_HEIGHT, _ROW_BELOW = 480, 900, 215
_COMPILING = Notice("Compiling the engine for this computer…", "It takes some seconds, and only the first time.")


class Frame:
    def __init__(
        self,
        page: Page,
        query: Mapping[str, str],
        document: Document,
        counter: FrameCounter,
        on_change: Callable[[], None],
    ) -> None:
        self.page, self._on_change = page, on_change
        self.state = PageState(page)
        self.state.read_query(query)
        self.driver = Driver(document, counter, self.state, self._show, self._show_waiting)
        page.request, page.start_job = self.driver.request, self.driver.start_job
        self.controls, self._exports = Controls(self.state, self.driver.request), Exports(self.state)
        self._synced: tuple = ()
        self._pages_notice = Notice("Starting…")
        self._readout = text.pane(height=40)
        self._notice = text.pane(text.notice_html(self._pages_notice), height=36)
        self._progress = pmui.LinearProgress(width=160, align="center", margin=(0, 10), visible=False)
        self._cancel = pmui.Button(label="Cancel", size="small", variant="outlined", visible=False, **_BUTTON)
        self._cancel.on_click(lambda _: self.driver.cancel())
        self._layout = page.layout()
        self._grid = GridBox(sizing_mode="stretch_width", spacing=(4, 10), **_grid(self._layout, page.figures))
        wide = {"sizing_mode": "stretch_width", "margin": 0}
        stuck = {"position": "sticky", "top": "0", "z-index": "5", "background": "var(--mui-palette-background-paper)"}
        self.view = pmui.Column(
            pmui.Row(text.pane(f"<h1>{escape(page.question)}</h1>", height=32), self._exports.view, **wide),
            text.pane(f'<p class="guide">{escape(page.guide)}</p>', min_height=36),
            pmui.Column(
                pmui.Row(*self._player(), self._readout, sizing_mode="stretch_width", margin=(3, 0)),
                pmui.Row(self._notice, self._progress, self._cancel, sizing_mode="stretch_width", margin=(0, 0, 4, 0)),
                styles=stuck,
                **wide,
            ),
            pn.pane.Bokeh(self._grid, **wide),
            sizing_mode="stretch_width",
            margin=(8, 18, 4, 18),
        )
        self.controls.sync()

    def start(self) -> None:
        self.driver.do(self.state.start)

    def pause(self) -> None:
        self.driver.pause()
        self._show_player()

    def _player(self) -> list[Any]:
        state = self.state
        self._play = pmui.Button(label="Play", icon="play_arrow", width=96, on_click=self._toggle, **_BUTTON)
        buttons = []
        if "view.speed" in state.keys():  # noqa: SIM118
            actions = {"Step": ("skip_next", partial(state.act, self.page.step)), "Reset": ("replay", state.reset)}
            buttons = [self._play]
            for label, (icon, action) in actions.items():
                click = partial(self._pause_and, action)
                buttons.append(pmui.Button(label=label, icon=icon, variant="outlined", on_click=click, **_BUTTON))
            buttons.append(self.controls.widget("view.speed", sizing_mode=None, width=200, margin=(3, 12, 0, 10)))
        for label, press in self.page.buttons.items():
            click = partial(lambda press, _: press(), press)
            buttons.append(pmui.Button(label=label, variant="outlined", on_click=click, **_BUTTON))
        return buttons

    def _toggle(self, _: Any) -> None:
        if self.driver.playing:
            self.driver.pause()
        else:
            self.driver.play()
        self._show_player()

    def _pause_and(self, action: Callable[[], object], _: Any) -> None:
        self.pause()
        self.state.refusal = ""
        self.driver.do(action)

    def _show(self, snapshot: Any) -> None:
        page, state, driver = self.page, self.state, self.driver
        if snapshot is not None:
            numbers, self._pages_notice = page.draw(snapshot, driver.playing)
            self._readout.object = text.readout_html(numbers)
        if page.layout() != self._layout:
            self._layout = page.layout()
            self._grid.update(**_grid(self._layout, page.figures))
        # While more requests wait, the widgets are ahead of the state, and must not be pulled back.
        now = (page.settings, page.options)
        if not driver.has_requests and (
            state.refusal or any(a is not b for a, b in zip(now, self._synced or (None, None), strict=True))
        ):
            self._synced = now
            self.controls.sync()
            self._on_change()
        self._exports.sync()
        self._show_player()
        if driver.job:
            progress = f"{driver.job_done:,} of {driver.job.units:,}."
            self._say(Notice(driver.job.label, progress), busy=True, share=driver.job_done / driver.job.units)
        elif state.blow_up:
            self._say(Notice(state.blow_up, "Change a setting, or press Reset, to start again.", "error"))
        else:
            self._say(Notice(state.refusal, tone="error") if state.refusal else self._pages_notice)

    def _show_waiting(self) -> None:
        if is_compiling():
            self._say(_COMPILING, busy=True)
            self._cancel.visible = False
        elif not self.driver.job:
            self._say(Notice("Working…", f"{self.driver.interruption.cycles:,} cycles so far."), busy=True)

    def _say(self, notice: Notice, busy: bool = False, share: float | None = None) -> None:
        self._notice.object = text.notice_html(notice)
        self._progress.visible = self._cancel.visible = busy
        if busy:
            known = share is not None
            self._progress.param.update(
                variant="determinate" if known else "indeterminate", value=int(100 * (share or 0))
            )

    def _show_player(self) -> None:
        playing = self.driver.playing
        self._play.param.update(label="Pause" if playing else "Play", icon="pause" if playing else "play_arrow")


def _grid(layout: Layout, figures: Mapping[str, Any]) -> dict[str, Any]:
    cells: dict[str, list[tuple[int, int]]] = {}
    for row, names in enumerate(layout.areas):
        for column, name in enumerate(names.split()):
            cells.setdefault(name, []).append((row, column))
    children = [
        (figures[name], *at[0], at[-1][0] - at[0][0] + 1, at[-1][1] - at[0][1] + 1) for name, at in cells.items()
    ]
    window = f"clamp({_LEAST_HEIGHT}px, 100vh - {_ABOVE_THE_PLOTS}px, {_MOST_HEIGHT}px)"
    rows = [f"calc({share} * {window})" for share in layout.heights]
    rows += [f"{_ROW_BELOW}px"] * (len(layout.areas) - len(rows))
    return {"children": children, "rows": rows, "cols": ["minmax(0, 1fr)"] * len(layout.areas[0].split())}
