"""The targeting map at one lead, where the signal goes, and what the latest flight changed."""

from typing import NamedTuple

import param

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.page import Layout, Page, speed
from assimilab.dashboard.views.maps.view import MapView, squared
from assimilab.dashboard.views.view import Drawing
from assimilab.engine.core.declaration import redeclared
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.targeting import Flight, TargetingRun


class Snapshot(NamedTuple):
    signal: Floats


class MapTargeting(Drawing):
    guide = (
        "From the ensemble alone, the ETKF predicts how much observing each point would cut the forecast error in a "
        "region. Drag a region on the large map, click sites of your own there, then fly and check. The ETKF has no "
        "localization, so with few members it promises far more than it keeps."
    )

    def __init__(self, page: Page, view: MapView) -> None:
        super().__init__(page, view)
        self._map = view.make_map("sequential", "Signal variance", large=True)
        self._signal = view.make_map("sequential", "Signal variance", bar=True)
        self._flight = view.make_map("impact", "Change in squared error", bar=True)
        self._picks, self._own, plot = kit.source("x", "y", "number"), kit.nowhere(), self._map.figure
        look = {"size": 17, "line_color": theme.SURFACE, "line_width": 1.5}
        picks = plot.scatter("x", "y", source=self._picks, fill_color=theme.OBSERVATION, **look)
        words = {**kit.text_style(11, theme.SURFACE), "text_align": "center", "text_baseline": "middle", "y_offset": 1}
        plot.text("x", "y", "number", source=self._picks, **words)
        own = plot.scatter("x", "y", source=self._own, marker="diamond", fill_color=theme.TEXT, **look)
        kit.legend(plot, {"Region": self._map.region, "Picks": picks, "Yours": own, "Routine": self._map.instruments})
        self.figures = {"map": plot, "signal": self._signal.figure, "flight": self._flight.figure}
        view.on_click(page, self._map, lambda now, at: now.with_site_toggled(view.nearest(view.points(now), at)))
        view.drag_region(page, self._map, "targeting.region")

    @classmethod
    def options(cls, view: MapView) -> dict[str, param.Parameter]:
        return {"view.speed": redeclared(speed(2), slider=(1, 50))}

    def site_words(self, site: int) -> str:
        return self.view.site_words(self.view.points(self.page.settings)[site])

    def snapshot(self, run: TargetingRun) -> Snapshot:
        return Snapshot(run.case.signal_at_the_lead())

    def draw(self, run: TargetingRun, snapshot: Snapshot, flight: Flight | None) -> None:
        case, view, settings = run.case, self.view, run.settings
        model, points, own = case.setup.model, view.points(settings), case.own_sites
        verified, when = (
            view.variable(model, settings.targeting.variable),
            view.time_words(settings, settings.targeting.lead),
        )
        title = f"Predicted gain of observing the {model.variables[0].words.lower()}, {squared(verified.unit)}"
        gains = case.picks.maps[0]
        self._map.update(title, view.masked(model, gains), (0, kit.steady_limit(0, kit.largest(gains), 1e-20)))
        self._map.show_flow(view.backdrop(model, case.state.ensemble.mean(axis=0)))
        self._map.show_instruments(case.setup.network.positions)
        numbers = [str(pick + 1) for pick in range(len(case.picks.sites))]
        kit.put(self._picks, **self._map.places(points[case.picks.sites]), number=numbers)
        kit.put(self._own, **self._map.places(points[own]))
        self._signal.update(
            f"Signal of {'your sites' if len(own) else 'the picks'} {when}", view.masked(model, snapshot.signal)
        )
        change = 0 * gains if flight is None else flight.error_with**2 - flight.error_without**2
        self._flight.update(
            "Not flown yet" if flight is None else "The flight's change in squared error", view.masked(model, change)
        )
        for each in (self._map, self._signal, self._flight):
            each.show_region(case.region)

    def layout(self) -> Layout:
        if self.view.is_wide:
            rows = (8 * "map " + 4 * "signal ", 8 * "map " + 4 * "flight ", 8 * "gains " + 4 * "errors ")
            return Layout(rows, (0.32, 0.32, 0.36), flat=("map",))
        return Layout(
            (6 * "map " + 4 * "signal " + 4 * "flight ", 6 * "map " + 5 * "gains " + 3 * "errors "), (0.52, 0.48)
        )
