"""Where one more observation would do the most for a forecast, by the ETKF."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.dashboard.pages import pointing
from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import targeting as plots
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.page import Finding, Layout, Notice, figure_text, pattern_for, speed, with_margin
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.sites import describe_sites
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.signal import Picks
from assimilab.engine.labs.flow_targeting.settings import CaseSettings
from assimilab.engine.labs.targeting import LEADS, OWN, RESULTS, TargetingRun, TargetingSettings

_OPENING_MISSIONS, _CAMPAIGN = 30, 300
_SITES = "targeting.sites"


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
        "observation would cut the forecast error in a region. Drag the region, click sites of your own on the left "
        "map and a lead on the right one, then fly and check."
    )
    settings_class, run_settings, view_class, run_class = PageSettings, TargetingSettings, TargetingView, TargetingRun
    controls: ClassVar = {
        "Case": ("model.kind",),
        "Mission": tuple(f"targeting.{name}" for name in ("region", "lead", "picks", "sites", "variance", "cycled")),
        "Routine network and filter": ("observations.sites", "filter.kind", "members", "localization.scale"),
    }
    run: TargetingRun

    def __init__(self) -> None:
        super().__init__()
        self._map = plots.SignalMap("Predicted signal variance of observing each site", "Lead, cycles")
        self._signal = plots.SignalMap("", "Cycles later")
        kit.legend(self._map.figure, self._map.key)
        kit.legend(self._signal.figure, dict(list(self._signal.key.items())[:4]))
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
        self.buttons["Clear"] = lambda: self.request({_SITES: "none"})
        for figure in (self._map.figure, self._picks.figure):
            kit.on_click(figure, lambda x, _: self.request(partial(_toggled, round(x))))
        kit.on_click(
            self._signal.figure, lambda _, y: self.request({"targeting.lead": min(max(round(y), 0), int(LEADS[-1]))})
        )
        for plot in (self._map, self._signal):
            pointing.drag_region(self, plot.figure, "targeting.region")

    @classmethod
    def claims(cls, query: Mapping[str, str]) -> bool:
        """Links to the ring need not name it: a setting of its own is enough, unless that has rows and columns."""
        own = {*cls.settings_class.declared(), *cls.view_class.declared()} - {"seed"}
        of_the_plane = CaseSettings.declared().keys() - own - {"seed"}
        planar = any(key in of_the_plane or key == "view.show" or "/" in value for key, value in query.items())
        named = {key for key, value in query.items() if key != _SITES or any(map(str.isdigit, value))}
        return bool(own & named) and not planar

    @property
    def _followed(self) -> str:
        """The strategy whose flight is shown: the visitor's own, or else the ETKF's."""
        return OWN if OWN in self.run.settings.strategies() else "etkf"

    def start(self) -> None:
        self.reset()
        self.call("fly", _OPENING_MISSIONS)

    def unusable(self) -> set[str]:
        return {"Clear"} if self.settings[_SITES] == "none" else set()

    def achievements(self) -> dict[str, int]:
        return {"missions": len(self.run.missions()["gain"])}

    def snapshot(self) -> Snapshot:
        run, case = self.run, self.run.case
        return Snapshot(
            case.map_by_lead(), case.signal_by_lead(), case.picks, len(run.missions()["gain"]), run.summary()
        )

    def draw(self, snapshot: Snapshot, playing: bool) -> tuple[dict[str, str], Notice]:
        case, lead, picks = self.run.case, self.settings.targeting.lead, snapshot.picks
        marks = (case.weights, case.setup.network.sites, lead, picks.sites)
        self._map.update(snapshot.map_by_lead, *marks, pick_lead=lead)
        own, flight = case.own_sites, self.run.flights.get(self._followed)
        self._signal.update(snapshot.signal_by_lead, *marks[:3], picks.sites[:0] if len(own) else picks.sites, 0)
        self._signal.figure.title.text = "Where your signal goes" if len(own) else "Where the picks' signal goes"
        for plot in (self._map, self._signal):
            plot.mark_own(own)
        self._picks.update(picks)
        self._flight.update(flight, case.weights, "Your latest flight" if len(own) else "The latest flight")
        for bars in (self._gains, self._errors):
            bars.update(self.run.settings.strategies().values(), snapshot.summary)
        predicted = case.value(own) if len(own) else picks.gains.sum()
        realised = np.nan if flight is None else dict(zip(RESULTS, flight.results, strict=True))["gain"]
        numbers = {
            "Cycle": f"{self.run.cycle:,}",
            "Predicted gain": figure_text(predicted, pattern_for(predicted)),
            "Realised gain": figure_text(realised, pattern_for(predicted)),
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
        own, strategies = self.run.case.own_sites, list(self.run.settings.strategies())
        sites = ", ".join(map(str, own)) or " then ".join(map(str, snapshot.picks.sites))
        sites = f"site{'s' * (len(own) > 1)} {sites}"
        if len(own) and not self.run.flights:
            mine, best = self.run.case.value(own), snapshot.picks.gains.sum()
            pattern = pattern_for(mine, best)
            detail = f"The ETKF's picks should take off {best:{pattern}}. Fly to find out."
            return Finding(f"Your {sites} should take {mine:{pattern}} off the region's forecast variance.", detail)
        if not self.run.flights:
            total, variance = snapshot.picks.gains.sum(), self.run.case.region_variance()
            pattern = pattern_for(total)
            gain = f"That should take {total:{pattern}} off the region's forecast variance of {variance:{pattern}}."
            return Finding(f"Observe {sites}.", f"{gain} Fly to find out.")

        flight = dict(zip(RESULTS, self.run.flights[self._followed].results, strict=True))
        pattern = pattern_for(flight["predicted"])

        def mean(result: str, strategy: str) -> str:
            value, error = (each[strategies.index(strategy)] for each in snapshot.summary[result])
            return with_margin(value, error, pattern)

        predicted, gained = (figure_text(flight[name], pattern) for name in ("predicted", "gain"))
        headline = f"Flew to {sites}: predicted {predicted}, gained {gained}."
        if snapshot.missions == 1:
            return Finding(headline, "The prediction is a mean over possible errors: one flight can even do harm.")
        if len(own):
            detail = f"Over {snapshot.missions:,} missions yours were predicted {mean('predicted', OWN)}, and gained "
            return Finding(headline, f"{detail}{mean('gain', OWN)}. The ETKF's picks gained {mean('gain', 'etkf')}.")
        detail = f"Over {snapshot.missions:,} missions the ETKF predicted {mean('predicted', 'etkf')}"
        detail += f" and gained {mean('gain', 'etkf')}. "
        if not self.settings.targeting.cycled:
            rivals = f"The largest spread gained {mean('gain', 'spread')}, and a random site {mean('gain', 'random')}."
            return Finding(headline, detail + rivals)
        detail += f"It leaves an error of {mean('rmse', 'etkf')}, and the largest spread {mean('rmse', 'spread')}"
        gap, error = self.run.error_gap("spread")
        if gap > 2 * error:
            detail += ": looking only one verification ahead neglects the far side of the gap"
        elif not gap < -2 * error:
            detail += ": too close to call, so fly more"
        return Finding(headline, detail + ".")


def _toggled(site: int, now: TargetingSettings) -> dict[str, Any]:
    size = now.size
    return {_SITES: describe_sites(np.setxor1d(now.own_sites(), [min(max(site, 0), size - 1)]), size)}
