"""Where one more observation would do the most for a forecast, by the ETKF."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

import param

from assimilab.dashboard.pages import pointing
from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import targeting as plots
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.page import Layout, Notice, figure_text, pattern_for, speed
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.signal import Picks
from assimilab.engine.labs.flow_targeting.settings import CaseSettings
from assimilab.engine.labs.targeting import LEADS, RESULTS, STRATEGIES, TargetingRun, TargetingSettings

_OPENING_MISSIONS, _CAMPAIGN = 30, 300


class View(param.Parameterized):
    speed = speed(10)


class TargetingView(Configuration):
    sections: ClassVar = {"view": View}


class PageSettings(TargetingSettings):
    defaults: ClassVar = {**TargetingSettings.defaults, "targeting.picks": 2}


class Snapshot(NamedTuple):
    map_by_lead: Floats
    signal_by_lead: Floats
    picks: Picks
    missions: int
    summary: dict[str, tuple[Floats, Floats]]


class TargetingPage(EngineRunPage):
    slug, label, models = "targeting", "Targeting", ("barotropic", "lorenz96")
    question = "Where should the next observation go?"
    guide = (
        "Sites without an instrument are the ocean. From the ensemble alone, the ETKF predicts how much each possible "
        "observation would cut the forecast error in a region. Drag the region, click for a lead, then fly and check."
    )
    settings_class, run_settings, view_class, run_class = PageSettings, TargetingSettings, TargetingView, TargetingRun
    controls: ClassVar = {
        "Case": ("model.kind",),
        "Mission": ("targeting.region", "targeting.lead", "targeting.picks", "targeting.variance", "targeting.cycled"),
        "Routine network and filter": ("observations.sites", "filter.kind", "members", "localization.scale"),
    }
    run: TargetingRun

    def __init__(self) -> None:
        super().__init__()
        self._map = plots.SignalMap("Predicted signal variance of observing each site", "Lead, cycles")
        self._signal = plots.SignalMap("Where the picks' signal goes", "Cycles later")
        kit.legend(self._map.figure, self._map.key)
        kit.legend(self._signal.figure, dict(list(self._signal.key.items())[:3]))
        self._picks, self._flight = plots.PicksPlot(), plots.FlightPlot()
        gains = {
            "predicted": ("Predicted", theme.SERIES[0]),
            "signal": ("Signal", theme.FAINT),
            "gain": ("Gain", theme.SERIES[1]),
        }
        self._gains = plots.StrategyBars("Predicted and realised", "Mean square in the region", gains, named=True)
        self._errors = plots.StrategyBars(
            "Error left", "RMSE in the region", {"rmse": ("Forecast", theme.BACKGROUND)}, named=False
        )
        named: dict[str, Any] = {"map": self._map, "signal": self._signal, "picks": self._picks, "flight": self._flight}
        self.figures = {
            name: plot.figure for name, plot in {**named, "gains": self._gains, "errors": self._errors}.items()
        }
        self.buttons = {"Fly once": partial(self._fly, 1), f"Fly {_CAMPAIGN}": partial(self._fly, _CAMPAIGN)}
        for plot in (self._map, self._signal):
            kit.on_click(
                plot.figure, lambda x, y: self.request({"targeting.lead": min(max(round(y), 0), int(LEADS[-1]))})
            )
            pointing.drag_region(self, plot.figure, "targeting.region")

    @classmethod
    def claims(cls, query: Mapping[str, str]) -> bool:
        """Links to the ring need not name it: a setting of its own is enough, unless that has rows and columns."""
        own = {*cls.settings_class.declared(), *cls.view_class.declared()} - {"seed"}
        of_the_plane = CaseSettings.declared().keys() - own - {"seed"}
        planar = any(key in of_the_plane or key == "view.show" or "/" in value for key, value in query.items())
        return bool(own & query.keys()) and not planar

    def start(self) -> None:
        self.reset()
        self.call("fly", _OPENING_MISSIONS)

    def snapshot(self) -> Snapshot:
        run, case = self.run, self.run.case
        return Snapshot(
            case.map_by_lead(), case.signal_by_lead(), case.picks, len(run.missions()["gain"]), run.summary()
        )

    def draw(self, snapshot: Snapshot, playing: bool) -> tuple[dict[str, str], Notice]:
        case, lead, picks = self.run.case, self.settings.targeting.lead, snapshot.picks
        marks = (case.weights, case.setup.network.sites, lead, picks.sites)
        self._map.update(snapshot.map_by_lead, *marks, pick_lead=lead)
        self._signal.update(snapshot.signal_by_lead, *marks, pick_lead=0)
        self._picks.update(picks)
        self._flight.update(self.run.flights.get("etkf"), case.weights)
        self._gains.update(snapshot.summary)
        self._errors.update(snapshot.summary)
        numbers = {
            "Cycle": f"{self.run.cycle:,}",
            "Predicted gain": figure_text(picks.gains.sum(), pattern_for(picks.gains.sum())),
            "Missions": f"{snapshot.missions:,}",
        }
        return numbers, self._notice(snapshot)

    def layout(self) -> Layout:
        return Layout(
            (7 * "map " + 5 * "signal ", 3 * "picks " + 3 * "flight " + 4 * "gains " + 2 * "errors "), (0.57, 0.43)
        )

    def _fly(self, missions: int) -> None:
        self.do(partial(self.begin, SteppedJob("Flying missions…", missions, partial(self.call, "fly"))))

    def _notice(self, snapshot: Snapshot) -> Notice:
        diagnosis = self.run.experiment.diagnosis()
        if diagnosis and diagnosis.lost:
            return Notice(diagnosis.symptom, diagnosis.cause, "error")
        sites = " then ".join(map(str, snapshot.picks.sites))
        if not self.run.flights:
            total, variance = snapshot.picks.gains.sum(), self.run.case.region_variance()
            pattern = pattern_for(total)
            gain = f"That should take {total:{pattern}} off the region's forecast variance of {variance:{pattern}}."
            return Notice(f"Observe site {sites}.", f"{gain} Fly to find out.")

        flight = dict(zip(RESULTS, self.run.flights["etkf"].results, strict=True))
        pattern = pattern_for(flight["predicted"])

        def mean(result: str, strategy: str) -> str:
            value, error = (each[list(STRATEGIES).index(strategy)] for each in snapshot.summary[result])
            return figure_text(value, pattern) + (f" ± {error:{pattern}}" if error > 0 else "")

        predicted, gained = (figure_text(flight[name], pattern) for name in ("predicted", "gain"))
        headline = f"Flew to site {sites}: predicted {predicted}, gained {gained}."
        if snapshot.missions == 1:
            return Notice(headline, "The prediction is a mean over possible errors: one flight can even do harm.")
        detail = f"Over {snapshot.missions:,} missions the ETKF predicted {mean('predicted', 'etkf')}"
        detail += f" and gained {mean('gain', 'etkf')}. "
        if not self.settings.targeting.cycled:
            rivals = f"The largest spread gained {mean('gain', 'spread')}, and a random site {mean('gain', 'random')}."
            return Notice(headline, detail + rivals)
        detail += f"It leaves an error of {mean('rmse', 'etkf')}, and the largest spread {mean('rmse', 'spread')}"
        gap, error = self.run.error_gap("spread")
        if gap > 2 * error:
            detail += ": looking only one verification ahead neglects the far side of the gap"
        elif not gap < -2 * error:
            detail += ": too close to call, so fly more"
        return Notice(headline, detail + ".")
