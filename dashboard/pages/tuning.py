"""The landscape of a filter's settings, a search on it, and comparisons on the same truths."""

from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.dashboard.pages.experiment import ExperimentPage
from assimilab.dashboard.pages.tuning_views import AREAS, SCORES, VIEWS, SizesView, judged_by
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import jobs
from assimilab.dashboard.shell.page import COMPARE, RESUME, Layout, Said
from assimilab.dashboard.shell.script import Script
from assimilab.dashboard.views.scenes import Scenes
from assimilab.engine import TuningRun
from assimilab.engine.batch.trial import Trials
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.core.own import OwnFunction, own_declarations
from assimilab.engine.labs.tuning import filter_values, tuned_filters
from assimilab.engine.labs.tuning_settings import TuningSettings, of_the_filter, read_pins, write_pins

if TYPE_CHECKING:
    import xarray as xr

_REMEMBERED_RUNS, _REMEMBERED_QUESTIONS = 3000, 12
_ON_THE_DIAMOND = 0.4  # In cells.
_AXES = ("tuning.x", "tuning.y")
_LABELS = {"map": "Filling in the map…", "compare": "Running the pinned set-ups…", "sizes": "Tuning each filter…"}


class View(param.Parameterized):
    score = choice(
        "rmse", "Score", "The score shown; with the ratio, set-ups are still ranked by RMSE.", options=SCORES
    )


class TuningView(Configuration):
    sections: ClassVar = {"view": View}


class _Asked(NamedTuple):
    question: tuple[Any, ...]
    run: TuningRun
    job: jobs.Job | None
    stopped_job: jobs.Job | None


class TuningPage(ExperimentPage):
    slug, label, group = "tuning", "Tuning", COMPARE
    summary = "A map of the error over any two settings, and a search that finds its lowest point."
    question = "Which settings make the best filter?"
    guide = (
        "Every run meets the same truths and observations, so differences are the settings' own. The best filters "
        "lie close to the edge where the truth is lost. Click a cell of the map, or the tuned diamond, to watch that "
        "filter at work."
    )
    settings_class, view_class = TuningSettings, TuningView
    controls: ClassVar = {
        "Question": ("tuning.show", "view.score", "tuning.x", "tuning.y", "tuning.cycles", "tuning.seeds"),
        "Localization and inflation": ("localization.scale", "inflation.kind", "inflation.factor"),
    }
    run: TuningRun

    def __init__(self) -> None:
        super().__init__()
        self._trials = Trials(jobs.EXPERIMENTS, _REMEMBERED_RUNS)
        self._runs: list[_Asked] = []
        self._views = Scenes(AREAS, VIEWS | {"sizes": partial(SizesView, tuned_filters(self.settings))})
        self.figures = self._views.holders
        kit.on_click(self._views.show("map").figures["main"], self._watch)
        self.buttons = {
            "Tune for me": lambda: self.do(self._tune),
            "Pin the best": lambda: self.request(self._pin_best),
            "Pin this one": lambda: self.request(lambda now: _pinning(now, filter_values(now.experiment()))),
            "Unpin the last": lambda: self.request(_unpinning),
            RESUME: lambda: self.do(self.resume),
        }

    @classmethod
    def offers(cls, key: str, choice: str) -> bool:
        if key in _AXES and choice in Settings.declared():
            return Settings.suits(choice, cls.model)
        return super().offers(key, choice)

    def own_choices(self, key: str) -> dict[str, str]:
        if key not in _AXES:
            return super().own_choices(key)
        keywords = own_declarations([self.model, *self.opening.values()]).items()
        return {f"Your own: {each.label}": name for name, each in keywords if isinstance(each, param.Number)}

    def check(self, settings: Configuration) -> None:
        assert isinstance(settings, TuningSettings)
        for each in (settings, *settings.extremes()):
            super().check(each)

    def taking(self, set_up: Settings) -> Configuration:
        """An inflation that adapts soon forgets its first factor, which would leave nothing to tune."""
        usual = self.settings_class().get("inflation.kind")
        adapts = set_up.get("inflation.kind") == "adaptive" and usual is not None
        return super().taking(set_up.replace({"inflation.kind": usual}) if adapts else set_up)

    def set_up(self) -> Settings:
        """With what the search has found, once it has ended."""
        search = self.run.search if self._runs else None
        found = search.path[-1].values if search and search.complete else {}
        return self.settings.plain(found)

    def start(self) -> None:
        """A question that was asked before comes back as it was left, with its search."""
        question = self.settings.question()
        if self._runs and self._runs[-1].question == question:
            self.run.settings = self.settings
            return
        if self._runs:
            self._runs[-1] = self._runs[-1]._replace(job=self.job, stopped_job=self.stopped_job)
            self._tell_of_new_axes(self.run.settings)
        found = next((each for each in self._runs if each.question == question), None)
        kept = found or _Asked(question, TuningRun(self.settings, self._trials), None, None)
        self._runs = [*(each for each in self._runs if each is not kept), kept][-_REMEMBERED_QUESTIONS:]
        self.run, self.run.settings = kept.run, self.settings
        if found is None:
            self._fill()
        else:
            self.begin(kept.job)
            self.stopped_job = kept.stopped_job

    def snapshot(self) -> TuningRun:
        return self.run

    def draw(self, snapshot: TuningRun, playing: bool) -> Said:
        view = self._views.show(snapshot.settings.tuning.show)
        numbers, notice = view.draw(snapshot, self.options.view.score)
        self.results = view.results
        return numbers, notice

    def layout(self) -> Layout:
        return Layout(("main main upper", "main main lower"), (0.5, 0.5), self.settings.tuning.show)

    def unusable(self) -> set[str]:
        show, keys = self.settings.tuning.show, self.settings.declarations
        idle = {RESUME}  # Unless a job was stopped.
        if show == "map":
            return idle | {"Pin this one", "Unpin the last", *self.settings.axes()}
        if show == "compare":
            return idle | {"Tune for me", "Pin the best"}
        chosen = self.settings.filter.kind
        still_used = {"filter.kind", *chosen.keywords} if isinstance(chosen, OwnFunction) else set()
        of_one_filter = {key for key in keys if of_the_filter(key, self.settings)} - still_used
        return idle | self.buttons.keys() | {"view.score", "tuning.seeds", *of_one_filter}

    def dataset(self) -> "xr.Dataset":
        return self.run.to_dataset()

    def python(self) -> str:
        script = Script("TuningRun", TuningSettings(dict(self.run.settings)).changed())
        script.note("run")
        if self.run.search is not None and self.run.search.complete:
            script.note("tune", self.run.search.score)
        return str(script)

    def _tell_of_new_axes(self, old: TuningSettings) -> None:
        """An axis that follows the filter may now be another setting. Its earlier map is kept."""
        now = self.settings
        if (old.tuning.show, now.tuning.show) != ("map", "map"):
            return
        said = []
        for side, words, before, after in zip(_AXES, ("across", "up"), old.axes(), now.axes(), strict=True):
            if old[side] == now[side] and before != after:
                was, became = old.declarations[before].label, now.declarations[after].label
                said.append(f"The axis {words} follows the filter: it was “{was}”, and is now “{became}”.")
        if self.run.search is not None:
            said.append("The search was for the earlier settings, and comes back with them.")
        self.news = " ".join(said)

    def _fill(self) -> None:
        self.begin(jobs.BackgroundJob(_LABELS[self.settings.tuning.show], self.run.run, self.run.progress))

    def _tune(self) -> None:
        run, score = self.run, judged_by(self.options.view.score)
        if run.settings.tuning.show != "map":
            return

        def progress() -> tuple[int, int]:
            done, needed = run.progress()
            return done + (run.search.finished if run.search else 0), needed + run.search_effort().trials

        run.search = None
        self.begin(jobs.BackgroundJob("Searching…", lambda: run.tune(score).run(), progress))

    def _pin_best(self, now: TuningSettings) -> dict[str, Any]:
        """What the search found, or else the best cell."""
        run = self.run
        best = run.table.best(judged_by(self.options.view.score)) if run.settings.tuning.show == "map" else None
        if best is None:
            return {}
        found = run.search.path[-1].values if run.search and run.search.complete else run.sweep.varied(best)
        shared = {key: value for key, value in found.items() if not of_the_filter(key, now)}
        return _pinning(now, filter_values(run.settings.experiment().replace(found))) | shared

    def _watch(self, x: float, y: float) -> None:
        if self.run.settings.tuning.show == "map":
            sweep = self.run.sweep
            across, up = (min(max(round(at), 0), count - 1) for at, count in zip((x, y), sweep.shape, strict=True))
            cell, search = sweep.settings(across * sweep.shape[1] + up), self.run.search
            if search and search.complete and np.hypot(*(search.path[-1].position - (x, y))) < _ON_THE_DIAMOND:
                cell = cell.replace(search.path[-1].values)
            self.watch_on_cycle(cell.plain())


def _pinning(now: TuningSettings, values: dict[str, Any]) -> dict[str, Any]:
    return {"tuning.pins": write_pins([*read_pins(now.tuning.pins), values]), "tuning.show": "compare"}


def _unpinning(now: TuningSettings) -> dict[str, Any]:
    return {"tuning.pins": write_pins([*read_pins(now.tuning.pins)[:-1]])}
