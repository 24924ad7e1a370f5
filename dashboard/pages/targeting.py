"""Where one more observation would do the most for a forecast, by the ETKF."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.pages.experiment import ExperimentPage
from assimilab.dashboard.pages.flow_targeting import FlowTargetingPage
from assimilab.dashboard.plots import targeting as plots
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.numbers import figure_text, pattern_for, with_margin
from assimilab.dashboard.shell.page import FOLLOW, Finding, Notice, Said
from assimilab.dashboard.views.maps.targeting import MapTargeting
from assimilab.dashboard.views.maps.view import MapView
from assimilab.dashboard.views.row.targeting import RowTargeting
from assimilab.dashboard.views.row.view import RowView
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.signal import Picks
from assimilab.engine.labs.sizes import targeting_bytes
from assimilab.engine.labs.targeting import RESULTS, TargetingRun
from assimilab.engine.labs.targeting_settings import OWN, TargetingSettings

_OPENING_MISSIONS, _LEAST_MISSIONS, _CAMPAIGN = 30, 3, 300
_SITES, _CASE = "targeting.sites", FlowTargetingPage


class PageSettings(TargetingSettings):
    defaults: ClassVar = {**TargetingSettings.defaults, "targeting.picks": 2}


class Snapshot(NamedTuple):
    drawn: Any
    picks: Picks
    missions: int
    summary: dict[str, tuple[Floats, Floats]]


class TargetingPage(ExperimentPage, EngineRunPage):
    """On a cycling filter. The case of Bishop et al. (2001) has no filter, and its own page at the same address."""

    slug, label, group, question, summary = _CASE.slug, _CASE.label, _CASE.group, _CASE.question, _CASE.summary
    settings_class, run_class = PageSettings, TargetingRun
    drawings: ClassVar = {RowView: RowTargeting, MapView: MapTargeting}
    controls: ClassVar = {
        "Mission": tuple(
            f"targeting.{name}" for name in ("variable", "region", "lead", "picks", "sites", "variance", "cycled")
        ),
        "Routine network": ("observations.sites", "localization.scale"),
    }
    run: TargetingRun

    def __init__(self) -> None:
        super().__init__()
        gains = {
            "predicted": ("Predicted", theme.SERIES[0]),
            "signal": ("Signal", theme.FAINT),
            "gain": ("Gain", theme.SERIES[1]),
        }
        self._gains = plots.StrategyBars("Predicted and realised", "Mean square in the region", gains, named=True)
        self._errors = plots.StrategyBars(
            "Error left", "RMSE in the region", {"rmse": ("Forecast", theme.BACKGROUND)}, named=False
        )
        self.figures |= {"gains": self._gains.figure, "errors": self._errors.figure}
        campaign = max(10, self.waiting(_CAMPAIGN))
        self.buttons = {"Fly once": partial(self._fly, 1), f"Fly {campaign}": partial(self._fly, campaign)}
        self.buttons["Clear"] = lambda: self.request({_SITES: "none"})
        if self.model == _CASE.model and not self.opening:
            self.buttons["Paper's case"] = lambda: self.visit({"page": self.slug, "model.kind": self.model})

    @classmethod
    def claims(cls, query: Mapping[str, str]) -> bool:
        """An address with no model, or with the case's, must have something that the case has no use for."""
        own = {*cls.settings_class.declared(), "view.speed", FOLLOW} - {"seed", "model.kind"}
        of_the_case = {*_CASE.settings_class.declared(), *_CASE.view_class.declared()} - {"seed", "model.kind"}
        if model := query.get("model.kind", "").strip().lower():
            return model != _CASE.model or bool(query.keys() & {"filter.kind", FOLLOW})
        planar = any(key in of_the_case - own or "/" in value for key, value in query.items())
        named = {key for key, value in query.items() if key != _SITES or any(map(str.isdigit, value))}
        return bool(own & named) and not planar

    @classmethod
    def name(cls) -> str:
        return f"{cls.slug}-cycled-{cls.model}" if cls.model == _CASE.model else super().name()

    def address(self) -> dict[str, Any]:
        named = {"model.kind": self.model} | (
            {"filter.kind": self.settings.filter.kind} if self.model == _CASE.model else {}
        )
        return {"page": self.slug, **(named if len(self.models) > 1 else {}), **super().address()}

    @property
    def _followed(self) -> str:
        """The strategy whose flight is shown: the visitor's own, or else the ETKF's."""
        return OWN if OWN in self.run.settings.strategies() else "etkf"

    def start(self) -> None:
        self.reset()
        self.call("fly", max(_LEAST_MISSIONS, self.waiting(_OPENING_MISSIONS)))

    def unusable(self) -> set[str]:
        return {"Clear"} if self.settings[_SITES] == "none" else set()

    def memory_needed(self, settings: Any) -> int:
        return super().memory_needed(settings) + targeting_bytes(settings)

    def achievements(self) -> dict[str, int]:
        return {"missions": len(self.run.missions()["gain"])}

    def snapshot(self) -> Snapshot:
        run = self.run
        return Snapshot(self.drawing.snapshot(run), run.case.picks, len(run.missions()["gain"]), run.summary())

    def draw(self, snapshot: Snapshot, playing: bool) -> Said:
        case, picks, flight = self.run.case, snapshot.picks, self.run.flights.get(self._followed)
        own = case.own_sites
        self.drawing.draw(self.run, snapshot.drawn, flight)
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

    def _fly(self, missions: int) -> None:
        self.do(partial(self.begin, SteppedJob("Flying missions…", missions, partial(self.call, "fly"))))

    def _notice(self, snapshot: Snapshot) -> Notice:
        diagnosis = self.run.experiment.diagnosis()
        if diagnosis and diagnosis.lost:
            return Notice(diagnosis.symptom, diagnosis.cause, "error")
        own, strategies = self.run.case.own_sites, list(self.run.settings.strategies())
        sites = ", ".join(map(self.drawing.site_words, own)) or " then ".join(
            map(self.drawing.site_words, snapshot.picks.sites)
        )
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
        if np.isnan(snapshot.summary["gain"][1]).all():
            return Finding(headline, f"{snapshot.missions} missions are too few to compare the strategies. Fly more.")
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
