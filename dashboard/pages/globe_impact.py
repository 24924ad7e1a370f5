"""Observation impact on the globe: the whole network cycling, or one observation anywhere."""

from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import param

from assimilab.dashboard.pages import globe, rcf_options
from assimilab.dashboard.pages.globe_impact_views import AREAS, CycleView, DenialView, SingleView
from assimilab.dashboard.pages.views import Views
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.jobs import Job, SteppedJob
from assimilab.dashboard.shell.page import Layout, Said, speed
from assimilab.dashboard.shell.script import Script
from assimilab.engine import ImpactRun, InputError, SingleObservation
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.labs import impact as impact_run
from assimilab.engine.labs.single_observation import LEADS, Single, SingleSettings
from assimilab.engine.labs.sizes import impact_bytes
from assimilab.engine.methods.localization import UNCLIPPED

if TYPE_CHECKING:
    import xarray as xr

_RUNS: dict[str, tuple[Any, type[Configuration]]] = {
    "cycle": (ImpactRun, impact_run.ImpactSettings),
    "single": (SingleObservation, SingleSettings),
}
_VIEWS: dict[str, Any] = {"all": CycleView, "chosen": DenialView, "single": SingleView}
_OPENING_CYCLES, _DENIALS = 4, 60
_DENY_MORE = f"Deny {_DENIALS} more"


class Impact(impact_run.Impact):
    show = choice(
        "cycle",
        "Show",
        "Every observation of a cycling filter, or one observation alone.",
        options={"cycle": "The network", "single": "One observation"},
        buttons=True,
    )


class PageSettings(impact_run.ImpactSettings):
    sections: ClassVar = {**impact_run.ImpactSettings.sections, "impact": Impact, "single": Single}
    defaults: ClassVar = globe.DEFAULTS | {"impact.localization": "rcf", "impact.compare": True}
    reserved: ClassVar = (*globe.RESERVED, "impact.compare")

    impact: Impact

    def check(self) -> None:
        super().check()
        if self.impact.lead > LEADS[-1]:
            raise InputError(f"impact.lead must be at most {LEADS[-1]} here, where the stored envelopes end.")


class View(param.Parameterized):
    speed = speed(10)
    fields = choice(
        "all",
        "Lower maps",
        "The impact of all observations together; or what denying the chosen one does, by EFSO and really.",
        options={"all": "All together", "chosen": "The chosen"},
    )
    site = globe.site_option()
    lead = globe.lead_option(2, "One observation's lead")
    envelope = rcf_options.envelope_option()
    reading = rcf_options.reading_option()


class GlobeImpactView(Configuration):
    sections: ClassVar = {"view": View}
    restyled: ClassVar = {"view.speed": {"slider": (1, 50)}}


class GlobeImpactPage(globe.GlobePage):
    slug, label = "impact", "Impact"
    question = "Which observations helped?"
    guide = (
        "EFSO shares out the change in forecast error among 362 observations. As the lead grows, it needs a "
        "localization that follows the flow. The RCF and fitted ones come from stored envelopes, trained on "
        "other truths."
    )
    settings_class, view_class = PageSettings, GlobeImpactView
    first_look: ClassVar = {"impact.localization": UNCLIPPED, **rcf_options.FIRST_LOOK}
    controls: ClassVar = {
        "Experiment": ("model.kind", "impact.show", "impact.variable"),
        "The network": ("impact.lead", "impact.localization", "view.fields", "view.reading"),
        "One observation; click to place it": ("single.innovation", "view.lead", "view.envelope"),
    }
    settings: PageSettings

    def __init__(self) -> None:
        super().__init__()
        self._views = Views(AREAS, {name: partial(self._connected, name) for name in _VIEWS})
        self.figures, self._runs = self._views.holders, dict[str, tuple[Any, Script]]()
        self._denied_with: Configuration | None = None
        self._waiting_job: Job | None = None
        """The denials that were under way when their view was left."""
        self.buttons = {
            "Next day": lambda: self.do(lambda: self._call("advance", 1)),
            _DENY_MORE: lambda: self.do(self._deny_more),
        }

    @property
    def _show(self) -> str:
        return self.settings.impact.show

    @property
    def _view(self) -> str:
        return self.options.view.fields if self._show == "cycle" else self._show

    def start(self) -> None:
        self._runs, self._denied_with = {}, None
        self.change()

    def change(self) -> None:
        run_class, holder = _RUNS[self._show]
        chosen = holder(self.values_for(holder) | ({"impact.compare": True} if self._show == "cycle" else {}))
        if self._show in self._runs:
            self._call("change", chosen.changes_from(self._runs[self._show][0].settings))
        else:
            self._runs[self._show] = run_class(chosen), Script(run_class.__name__, chosen.changed())
            self._call("advance", _OPENING_CYCLES * (self._show == "cycle"))

    def reset(self) -> None:
        self.start()
        self.play_leads(-self.options.view.lead * (self._show == "single"))

    def play(self, cycles: int) -> None:
        if self._show == "cycle":
            self._call("advance", cycles)
        else:
            self.play_leads(cycles)

    def pace(self) -> float:
        return super().pace() if self._show == "cycle" else globe.LEADS_A_SECOND

    def unusable(self) -> set[str]:
        if self._show == "cycle":
            return {"view.lead", "view.envelope", *(key for key in self.settings if key.startswith("single."))}
        only_cycling = set(impact_run.ImpactSettings.declared()) - set(SingleSettings.declared())
        return only_cycling | {"view.speed", "view.fields", "view.site", "view.reading"}

    def hidden(self) -> set[str]:
        return {name for name, view in (("Next day", "single"), (_DENY_MORE, "chosen")) if view != self._view}

    def achievements(self) -> dict[str, int]:
        run = self._runs.get("cycle", [None])[0]
        return (
            {} if run is None else {"scored cycles": len(run.judged()["cycle"]), "denials": len(run.agreement().real)}
        )

    def memory_needed(self, settings: Any) -> int:
        return super().memory_needed(settings) + impact_bytes(settings) // 2

    def snapshot(self) -> Any:
        run = self._runs[self._show][0]
        if self._view != "chosen":
            self.stop()
            self._waiting_job, self.stopped_job = self.stopped_job or self._waiting_job, None
        elif self._waiting_job and self._denied_with == run.settings:
            self.begin(self._waiting_job)
            self._waiting_job = None
        elif self._denied_with != run.settings:
            self._deny_more()
        return _VIEWS[self._view].snapshot(run, self.options.view), self.options.view

    def draw(self, snapshot: Any, playing: bool) -> Said:
        return self._views.show(self._view).draw(self._runs[self._show][0], *snapshot, self.take_turns(2, playing))

    def layout(self) -> Layout:
        return _VIEWS[self._view].layout

    def dataset(self) -> "xr.Dataset":
        return self._runs[self._show][0].to_dataset()

    def python(self) -> str:
        return str(self._runs[self._show][1])

    def _call(self, method: str, argument: Any) -> None:
        run, script = self._runs[self._show]
        if argument:
            getattr(run, method)(argument)
            script.note(method, argument)

    def _deny_more(self) -> None:
        self._denied_with, self._waiting_job = self._runs["cycle"][0].settings, None
        self.begin(SteppedJob("Denying other observations, one by one…", _DENIALS, partial(self._call, "deny")))

    def _connected(self, name: str) -> Any:
        view = _VIEWS[name]()
        if name != "single":
            self.on_map(view.dots.map, lambda at: {"view.site": globe.nearest_site(at), "view.fields": "chosen"})
            return view
        for world in (view.main, *view.four.maps):
            self.on_map(world, lambda at: {"single.latitude": round(at[0], 1), "single.longitude": round(at[1], 1)})
        kit.on_click(view.skills.figure, lambda lead, _: self.request({"view.lead": round(lead)}))
        return view
