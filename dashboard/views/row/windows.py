"""A window on a row of sites: one site through time, and one observation's increment along the row."""

from typing import Any, NamedTuple

import numpy as np
import param

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import windows as plots
from assimilab.dashboard.shell.page import Layout, Page, speed
from assimilab.dashboard.views.row import pointing
from assimilab.dashboard.views.row.view import RowView
from assimilab.dashboard.views.view import Drawing
from assimilab.engine import WindowRun
from assimilab.engine.core.declaration import flag, redeclared
from assimilab.engine.core.types import Floats


class Snapshot(NamedTuple):
    paths: dict[str, Floats]
    earlier: Floats
    readings: Floats
    end: Floats
    observed: int
    increments: dict[str, Floats]


class RowWindows(Drawing):
    guide = (
        "A filter knows only the past. A smoother and 4D-Var use all of a window's observations at every time in it. "
        "Press Step to watch 4D-Var bend a model run towards them, one iteration at a time. Then lengthen the window: "
        "its cost grows more minima, and it may settle in the wrong one."
    )

    def __init__(self, page: Page, view: RowView) -> None:
        super().__init__(page, view)
        self._paths, self._end = plots.PathsPlot(), plots.IncrementPlot("What the last observation alone adds")
        self._start = plots.IncrementPlot("And what it adds at the start")
        self.figures = {"paths": self._paths.figure, "end": self._end.figure, "start": self._start.figure}
        for plot in (self._start, self._end):
            kit.on_click(plot.figure, lambda x, _: page.request({"view.site": max(0, round(x))}))

    @classmethod
    def options(cls, view: RowView) -> dict[str, param.Parameter]:
        return {
            "view.speed": redeclared(speed(2), slider=(1, 200)),
            "view.site": view.site_option("Site shown", "The one drawn through time; or click an increment."),
            "view.relative": flag(False, "Subtract the truth", "Show departures from the truth, which magnifies them."),
        }

    @classmethod
    def controls(cls, view: RowView) -> dict[str, tuple[str, ...]]:
        return {"Show": ("view.site", "view.relative")}

    def limits(self, settings: Any) -> dict[str, int]:
        return {"view.site": settings.size - 1}

    def snapshot(self, run: WindowRun, iterates: Floats) -> Snapshot:
        window, site, network = run.window, self.page.options.view.site, run.window.network
        past = run.truth_before(max(1, run.settings.window.length // 3))
        whole = {**window.paths, "variational": iterates[-1]}
        paths = {name: window.between_cycles(path)[..., site] for name, path in whole.items()}
        paths["truth"] = window.between_cycles(np.vstack([past, window.truth]), len(past))[..., site]
        earlier = np.array([window.between_cycles(each)[..., site] for each in iterates[1:-1]])
        readings, end = np.full(len(window.observations), np.nan), window.paths["filter"][-1, site]
        observed, increments = -1, dict.fromkeys(("smoother", "variational"), 0 * window.truth)
        if len(network):
            chosen = pointing.nearest_observation(network.sites, site)
            observed, increments = int(network.sites[chosen]), window.increments(chosen)
            readings = window.observations[:, chosen] if observed == site and network.operator == "direct" else readings
        if self.page.options.view.relative:
            truth = paths["truth"][len(past) :]
            paths = {name: each - (each if name == "truth" else truth) for name, each in paths.items()}
            earlier = earlier.reshape(-1, *truth.shape) - truth
            readings, end = readings - window.truth[1:, site], end - window.truth[-1, site]
        return Snapshot(paths, earlier, readings, end, observed, increments)

    def draw(self, snapshot: Snapshot) -> None:
        options = self.page.options.view
        words = self.view.site_words(self.page.settings, options.site) + " − truth" * options.relative
        self._paths.update(words, *snapshot[:4])
        for plot, time in ((self._start, 0), (self._end, -1)):
            plot.update({name: each[time] for name, each in snapshot.increments.items()}, snapshot.observed)

    def layout(self) -> Layout:
        return Layout((8 * "paths " + 4 * "cost ", 4 * "errors " + 4 * "end " + 4 * "start "), (0.57, 0.43))
