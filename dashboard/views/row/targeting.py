"""The targeting map by site and lead, where the signal goes, the serial picks, and the latest flight."""

from typing import NamedTuple

import param

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import targeting as plots
from assimilab.dashboard.shell.page import Layout, Page, speed
from assimilab.dashboard.views.row import pointing
from assimilab.dashboard.views.row.view import RowView
from assimilab.dashboard.views.view import Drawing
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.targeting import Flight, TargetingRun
from assimilab.engine.labs.targeting_settings import LEADS


class Snapshot(NamedTuple):
    map_by_lead: Floats
    signal_by_lead: Floats


class RowTargeting(Drawing):
    guide = (
        "From the ensemble alone, the ETKF predicts how much each possible observation would cut the forecast error "
        "in a region. It pays most where there is no instrument, as over an ocean. Drag the region, click sites of "
        "your own on the left map and a lead on the right one, then fly and check."
    )

    def __init__(self, page: Page, view: RowView) -> None:
        super().__init__(page, view)
        self._map = plots.SignalMap("Predicted signal variance of observing each site", "Lead, cycles")
        self._signal = plots.SignalMap("", "Cycles later")
        kit.legend(self._map.figure, self._map.key)
        kit.legend(self._signal.figure, dict(list(self._signal.key.items())[:4]))
        self._picks, self._flight = plots.PicksPlot(), plots.FlightPlot()
        self.figures = {"map": self._map.figure, "signal": self._signal.figure}
        self.figures |= {"picks": self._picks.figure, "flight": self._flight.figure}
        for figure in (self._map.figure, self._picks.figure):
            kit.on_click(figure, lambda x, _: page.request(lambda now: now.with_site_toggled(round(x))))
        kit.on_click(
            self._signal.figure, lambda _, y: page.request({"targeting.lead": min(max(round(y), 0), int(LEADS[-1]))})
        )
        for plot in (self._map, self._signal):
            pointing.drag_region(page, plot.figure, "targeting.region")

    @classmethod
    def options(cls, view: RowView) -> dict[str, param.Parameter]:
        return {"view.speed": speed(10)}

    def site_words(self, site: int) -> str:
        return str(site)

    def snapshot(self, run: TargetingRun) -> Snapshot:
        return Snapshot(run.case.map_by_lead(), run.case.signal_by_lead())

    def draw(self, run: TargetingRun, snapshot: Snapshot, flight: Flight | None) -> None:
        case, lead, picks, own = run.case, run.settings.targeting.lead, run.case.picks, run.case.own_sites
        marks = (case.weights, case.setup.network.sites, lead, picks.sites)
        self._map.update(snapshot.map_by_lead, *marks, pick_lead=lead)
        self._signal.update(snapshot.signal_by_lead, *marks[:3], picks.sites[:0] if len(own) else picks.sites, 0)
        self._signal.figure.title.text = "Where your signal goes" if len(own) else "Where the picks' signal goes"
        for plot in (self._map, self._signal):
            plot.mark_own(own)
        self._picks.update(picks)
        self._flight.update(flight, case.weights, "Your latest flight" if len(own) else "The latest flight")

    def layout(self) -> Layout:
        return Layout(
            (7 * "map " + 5 * "signal ", 3 * "picks " + 3 * "flight " + 4 * "gains " + 2 * "errors "), (0.57, 0.43)
        )
