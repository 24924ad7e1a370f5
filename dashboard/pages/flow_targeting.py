"""Where to fly, on a two-dimensional flow: the experiment of Bishop, Etherton and Majumdar (2001)."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import param

from assimilab.dashboard.pages import plane_pointing as pointing
from assimilab.dashboard.pages.flow_seed_views import CasesView, ResultsView, fresh_seeds
from assimilab.dashboard.pages.flow_views import AREAS, EmpiricalView, FlyView, PlanView
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.jobs import EXPERIMENTS, BackgroundJob
from assimilab.dashboard.shell.page import OBSERVE, PLAYER, RESUME, WINDOW_BYTES, Layout, Page, Said
from assimilab.dashboard.shell.script import Script, literal
from assimilab.dashboard.views.scenes import Scenes
from assimilab.engine import Settings, TargetingCase
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, number
from assimilab.engine.core.sites import describe_sites
from assimilab.engine.labs.flow_targeting import routes
from assimilab.engine.labs.flow_targeting.forecast import EVERY, HOURS, PLANE
from assimilab.engine.labs.flow_targeting.scheme_search import LENGTHS, SchemeSearch
from assimilab.engine.labs.flow_targeting.settings import CHOSEN_SEED, FIRST_FRESH_SEED, WHY_CHOSEN, CaseSettings
from assimilab.engine.models import MODELS, barotropic
from assimilab.engine.studies.targeting import stored

if TYPE_CHECKING:
    import xarray as xr

Follow = Callable[[float, float], object]
VIEWS: dict[str, Any] = {
    "plan": PlanView,
    "fly": FlyView,
    "sites": EmpiricalView,
    "cases": CasesView,
    "results": ResultsView,
}
_SEARCH, _CYCLED = "Search D and a", "On a cycling filter"
_CASE_BYTES = 60 * 10**6
_BUTTONS = {
    "plan": {"Add best", "Clear", "New case", _CYCLED},
    "fly": {"Clear", "New case"},
    "sites": {RESUME, "New case", _SEARCH},
    "cases": {RESUME, "New case"},
    "results": set(),
}


class View(param.Parameterized):
    show = choice(
        "plan",
        "Show",
        "The targeting map; the schemes' real forecasts; one real forecast for each site; other seeds, flown now; or "
        "the stored study.",
        options={"plan": "Plan", "fly": "Fly it", "sites": "All sites", "cases": "Seeds", "results": "Results"},
    )
    pointer = choice(
        "observe",
        "Pointer",
        "What the pointer does on the map: place your observations, set the region, or add routine stations.",
        options={"observe": "Observe", "region": "Region", "stations": "Stations"},
    )
    cases = number(
        24, "Seeds to score", f"So many, from seed {FIRST_FRESH_SEED}.", bounds=(2, 100), slider=(4, 100), step=4
    )
    speed = number(
        20, "Speed", "How fast Play runs.", bounds=(1, 200), slider=(2, 100), logarithmic=True, unit="hours a second"
    )


class FlowView(Configuration):
    sections: ClassVar = {"view": View}


class FlowTargetingPage(Page):
    slug, label, group, model = "targeting", "Targeting", OBSERVE, barotropic.MODEL.name
    models, follows = tuple(dict.fromkeys([model, *MODELS])), True
    summary = "Plan where one more observation would help a forecast most, then fly there and check."
    question = "Where should the next observation go?"
    guide = (
        "From one ensemble forecast, the ETKF predicts how much observing each site would cut a later error. Drag a "
        f"region that matters, click to observe, then fly it. {WHY_CHOSEN} (Bishop et al. 2001); try a random seed too."
    )
    settings_class, view_class = CaseSettings, FlowView
    controls: ClassVar = {
        "Case": ("model.kind", "seed", "view.show"),
        "The pointer on the map": ("view.pointer",),
        "Mission": tuple(
            f"targeting.{name}"
            for name in ("platform", "picks", "aircraft", "track_length", "time", "verification", "region")
        ),
        "Flying it": ("truth.kind", "schemes.length", "schemes.static_share", "schemes.scaled"),
    }
    settings: CaseSettings
    case: TargetingCase

    def __init__(self) -> None:
        super().__init__()
        self._views = Scenes(AREAS, {name: partial(self._connected, name) for name in VIEWS})
        self.figures, self._clock = self._views.holders, 0
        self._begun: tuple = ()
        self._searches: list[tuple[CaseSettings, SchemeSearch]] = []
        self._searches_taken = 0
        self.buttons = {
            "Add best": lambda: self.request(self._with_best),
            "Clear": lambda: self.request(_cleared),
            RESUME: lambda: self.do(self.resume),
            _SEARCH: lambda: self.do(self._begin_search),
            "New case": lambda: self.request(lambda now: {"seed": (now.seed + 1) % 2**32}),
            _CYCLED: lambda: self.visit(
                {"page": self.slug, "model.kind": self.model, "filter.kind": Settings.default("filter.kind")}
            ),
        }

    def start(self) -> None:
        self.case = TargetingCase(self.settings)
        self._clock = self.case.survey.time

    def change(self) -> None:
        before = self.case.survey.time
        self.case.change(self.settings)
        self._clock = self.case.survey.time if before != self.case.survey.time else self._clock

    def reset(self) -> None:
        self.start()
        self._clock = 0

    def play(self, cycles: int) -> None:
        times = self._times()
        self._clock = times[(self._clock - times.start + cycles) % len(times)]

    def pace(self) -> float:
        return self.options.view.speed / EVERY

    def resume(self) -> None:
        if self.stopped_job is None:
            self._begin_work()
        else:
            super().resume()

    def achievements(self) -> dict[str, int]:
        return {"sites that had been tried": int(self.case.maps.tried.sum()), "flown seeds": len(self.case.scored)}

    def memory_needed(self, settings: Any) -> int:
        """The opening case's forecast is shared by all who look at it."""
        return 2 * WINDOW_BYTES + _CASE_BYTES * (settings.seed != CHOSEN_SEED or self.options.view.show != "plan")

    def snapshot(self) -> tuple[Any, int]:
        view = self.options.view
        if (shown := (self.case.situation, view.show, view.cases)) != self._begun:
            if self._begun[1:2] != (view.show,):
                self._clock = self.case.settings.times[view.show == "fly"]
            self._begun = shown
            self._begin_work()
        self._clock = min(max(self._clock, self._times()[0]), self._times()[-1])
        return VIEWS[view.show].snapshot(self.case, self._clock), self._clock

    def draw(self, snapshot: tuple[Any, int], playing: bool) -> Said:
        numbers, notice = self._views.show(self.options.view.show).draw(self.case, *snapshot, self.options)
        if not self._searches:
            return numbers, notice
        searched, search = self._searches[-1]
        if self._searches_taken < len(self._searches):
            self._searches_taken = len(self._searches)
            self.request(search.best)
        if self.options.view.show != "sites" or self.settings != searched.replace(search.best):
            return numbers, notice
        length, share = search.best.values()
        said = f"This very case chose D and a, which flatters both schemes: try them on Seeds. {notice.detail}"
        return numbers | {"Best D": f"{length:,.0f} km", "Best a": f"{share:g}"}, notice._replace(detail=said)

    def layout(self) -> Layout:
        return VIEWS[self.options.view.show].layout

    def unusable(self) -> set[str]:
        show = self.options.view.show
        idle = {"view.pointer"} if show != "plan" else set()
        idle |= {"view.cases"} if show != "cases" else set()
        if show == "results":
            return idle | {*PLAYER, *self.settings.settable()} - {"model.kind", "truth.kind"}
        return idle | (
            {*PLAYER, *[RESUME] * (self.job is not None or self._is_done())} if show in ("sites", "cases") else set()
        )

    def hidden(self) -> set[str]:
        return self.buttons.keys() - _BUTTONS[self.options.view.show]

    def dataset(self) -> "xr.Dataset":
        return stored.load().data if self.options.view.show == "results" else self.case.to_dataset()

    def python(self) -> str:
        if self.options.view.show == "results":
            chosen = literal(stored.load().settings.changed())
            return f'from assimilab.engine import study\n\nprint(study("targeting", {chosen}, scale="paper").data)'
        script, view = Script(TargetingCase.__name__, self.settings.changed()), self.options.view
        script.note("try_sites", 1 * (view.show == "sites"))
        script.note("score_cases", view.cases * (view.show == "cases"), first=FIRST_FRESH_SEED)
        return str(script)

    def _times(self) -> range:
        return range(self.case.survey.time * (self.options.view.show == "fly"), self.case.survey.verification + 1)

    def _progress(self) -> tuple[int, int]:
        if self.options.view.show == "sites":
            return int(self.case.maps.tried.sum()), PLANE.size
        return sum(seed in self.case.scored for seed in fresh_seeds(self.options.view.cases)), self.options.view.cases

    def _is_done(self) -> bool:
        return not hasattr(self, "case") or len(set(self._progress())) == 1

    def _begin_work(self) -> None:
        view, job = self.options.view, None
        self.errand = self.case.situation.search if view.show == "plan" else None
        if view.show == "sites" and not self._is_done():
            job = BackgroundJob(
                "Observing each site, and forecasting…", partial(self.case.try_sites, 1, EXPERIMENTS), self._progress
            )
        elif view.show == "cases" and not self._is_done():
            work = partial(self.case.score_cases, view.cases, EXPERIMENTS, first=FIRST_FRESH_SEED)
            job = BackgroundJob("Flying other cases…", work, self._progress)
        self.begin(job)

    def _begin_search(self) -> None:
        case, settings, lengths = self.case, self.case.settings, list[None]()

        def work() -> None:
            self._searches.append((settings, case.search_schemes(EXPERIMENTS, lambda: lengths.append(None))))

        label = "Searching for 3DVAR's length and the hybrid's share…"
        self.begin(BackgroundJob(label, work, lambda: (len(lengths), len(LENGTHS))))

    def _connected(self, name: str) -> Any:
        view = VIEWS[name]()
        if name == "plan":
            kit.on_click(view.map.figure, self._click)
            kit.on_drag(view.map.figure, self._drag, "crosshair")
            kit.on_click(view.line.figure, self._wind_clock)
            kit.on_drag(view.line.figure, self._drag_time, "ew-resize")
        elif name == "cases":
            kit.on_click(view.cases.figure, lambda x, _: self.request({"seed": max(1, round(x)), "view.show": "fly"}))
        return view

    def _with_best(self, now: CaseSettings) -> dict[str, Any]:
        best = self.case.situation_for(now).best_addition()
        if now.targeting.platform == "aircraft":
            return _with_track(now, routes.read_routes(now.targeting.tracks), best[[0, -1]].tolist())
        return {"targeting.sites": routes.write_places([*routes.read_places(now.targeting.sites), *best])}

    def _click(self, x: float, y: float) -> None:
        point, pointer = pointing.point_at(x, y), self.options.view.pointer

        def changes(now: CaseSettings) -> dict[str, Any]:
            if pointer == "stations":
                return {"routine.sites": describe_sites(np.setxor1d(now.stations(), [point]), PLANE.size)}
            if pointer == "region":
                return {} if now.region_weights()[point] else {"targeting.region": "all"}
            if now.targeting.platform == "aircraft":
                return {}
            own = routes.read_places(now.targeting.sites)
            return {"targeting.sites": routes.write_places(own[own != point] if point in own else [*own, point])}

        if pointing.is_on_map(x, y):
            self.request(changes)

    def _drag(self, x: float, y: float) -> Follow:
        now = self.settings
        if now.targeting.platform == "aircraft" and self.options.view.pointer == "observe":
            earlier, draw = (
                routes.read_routes(now.targeting.tracks),
                pointing.drag_track(x, y, now.targeting.track_length),
            )
            return lambda x, y: self.request(_with_track(now, earlier, draw(x, y)))
        box = pointing.drag_box(np.flatnonzero(now.region_weights()), x, y)
        return lambda x, y: self.request({"targeting.region": box(x, y)})

    def _wind_clock(self, hour: float, _: float) -> None:
        if round(hour / EVERY) != self._clock:
            self.do(partial(setattr, self, "_clock", round(hour / EVERY)))

    def _drag_time(self, start: float, _: float) -> Follow:
        chosen = self.settings.targeting
        ends = {
            "targeting.time": (0, chosen.verification - chosen.flight_time),
            "targeting.verification": (chosen.time + chosen.flight_time, HOURS),
        }
        key = min(
            ends, key=lambda key: (abs(self.settings[key] - start), (start > chosen.time) == (key == "targeting.time"))
        )
        if abs(self.settings[key] - start) > 2 * EVERY:
            return self._wind_clock
        return lambda hour, _: self.request({key: int(np.clip(EVERY * round(hour / EVERY), *ends[key]))})


def _cleared(now: CaseSettings) -> dict[str, Any]:
    return {"targeting.sites" if now.targeting.platform == "sites" else "targeting.tracks": "none"}


def _with_track(now: CaseSettings, earlier: list[Any], waypoints: list[int]) -> dict[str, Any]:
    """When all the aircraft are in use, the oldest track gives way."""
    return {"targeting.tracks": routes.write_routes([*earlier, waypoints][-now.targeting.aircraft :])}
