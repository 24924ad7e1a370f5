"""The order in which a serial filter takes its observations: one analysis, a race, and the paper's tables."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import param

from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.pages.experiment import ExperimentPage
from assimilab.dashboard.pages.ordering_views import AREAS, VIEWS
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.page import COMPARE, PLAYER, Layout, Said, speed
from assimilab.dashboard.views.scenes import Scenes
from assimilab.engine import InputError, OrderingRun
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.core.sites import describe_sequence, site_sequence
from assimilab.engine.core.types import Integers
from assimilab.engine.labs.ordering.contenders import CONTENDERS, TAGS_EXPLAINED
from assimilab.engine.labs.ordering.run import OrderingSettings

_OPENING = {"analysis": 29, "race": 400, "results": 0}
_HAND = "ordering.by_hand"
_MOST_TRIALS = 10_000


class View(param.Parameterized):
    speed = speed(1000)
    figure = choice(
        "5",
        "Figure",
        "Which of the paper's figures to draw from the stored results; or its tests; or the filter's variants.",
        options={"5": "Fig. 5", "6": "6", "7": "7", "c1": "C1", "wilcoxon": "Tests", "variants": "Variants"},
    )


class OrderingView(Configuration):
    sections: ClassVar = {"view": View}


class OrderingPage(ExperimentPage, EngineRunPage):
    slug, label, group = "ordering", "Ordering", COMPARE
    summary = "Eighteen rules for the order of a serial filter's observations, in one analysis and in a race."
    question = "Is there a best order for the observations?"
    guide = (
        "With localization, a serial filter's analysis depends on the order. Kotsuki et al. (2017) try 18 rules, and "
        "report that taking the most detrimental observations first (efso-wtob) is as good as the best of 1,000 "
        f"orders. {TAGS_EXPLAINED}"
    )
    settings_class = OrderingSettings
    view_class, run_class = OrderingView, OrderingRun
    controls: ClassVar = {
        "Show": ("ordering.show", "view.figure"),
        "Rules, beside random": ("ordering.rules",),
        "Variant and localization": (
            "filter.variant",
            "localization.taper",
            "localization.scale",
            "observations.unequal",
        ),
    }
    run: OrderingRun

    def __init__(self) -> None:
        super().__init__()
        self._views = Scenes(AREAS, VIEWS)
        self._single, self.figures = self._views.show("analysis"), self._views.holders
        kit.on_click(self._single.histogram.figure, self._toggle_rule)
        kit.on_drag(self._single.hand.figure, self._pick_up, "grab")
        self.buttons = {
            "Shuffle mine": lambda: self._rearrange(np.random.default_rng().permutation),
            "Reverse mine": lambda: self._rearrange(np.flip),
        }

    def check(self, settings: Configuration) -> None:
        super().check(settings)
        if settings["ordering.truth_trials"] > _MOST_TRIALS or settings.value("ordering.race_trials") > _MOST_TRIALS:
            raise InputError(f"The orders tried must be at most {_MOST_TRIALS:,} in the app.")

    @property
    def scene(self) -> str:
        return self.settings.ordering.show

    def first_cycles(self) -> int:
        return _OPENING[self.scene] and self.waiting(_OPENING[self.scene])

    def start(self) -> None:
        self.begin(None)
        super().start()

    def reset(self) -> None:
        self.begin(None)
        super().reset()

    def change(self) -> None:
        self.begin(None)
        super().change()

    def change_run(self, changes: dict[str, Any]) -> None:
        self.call("enter", changes)
        if self.scene == "race" and not self.run.race.cycles:
            self.play(self.first_cycles())
        elif self.scene == "race" and (behind := self.run.race.behind()):
            self.begin(SteppedJob(f"Running {', '.join(behind)} from the start…", sum(behind.values()), self._catch_up))

    def achievements(self) -> dict[str, int]:
        runs = self.runs()
        counts = {"raced cycles": runs["race"].race.cycles} if "race" in runs else {}
        return counts | ({"averaged analyses": runs["analysis"].analyses.cases} if "analysis" in runs else {})

    def memory_needed(self, settings: Any) -> int:
        return 2 * super().memory_needed(settings)

    def work_seconds(self) -> float:
        """Here it is the number of cycles that settles the question, more than the number of pictures."""
        return 3 * super().work_seconds()

    def snapshot(self) -> tuple[Any]:
        return (VIEWS[self.settings.ordering.show].snapshot(self.run),)

    def draw(self, snapshot: tuple[Any], playing: bool) -> Said:
        view = self._views.show(self.settings.ordering.show)
        said = view.draw(self.run, snapshot[0], self.take_turns(4, playing), self.options)
        self.results = view.results
        return said

    def layout(self) -> Layout:
        layout = VIEWS[self.settings.ordering.show].layout
        return layout._replace(variant=f"{layout.variant} {self.options.view.figure}")

    def unusable(self) -> set[str]:
        show = self.settings.ordering.show
        if show == "results":
            return {*self.settings.settable(), *self.buttons, *PLAYER} - {"ordering.show", "model.kind"}
        return {"view.figure", *(() if show == "analysis" else (*self.buttons, "ordering.truth_trials"))}

    def _catch_up(self, cycles: int) -> None:
        self.play(min(cycles, sum(self.run.race.behind().values())))

    def _toggle_rule(self, x: float, y: float) -> None:
        rows = self._single.rows
        if 0 <= -round(y) < len(rows) and (name := rows[-round(y)]) in CONTENDERS[1:]:
            self.request(lambda now: {"ordering.rules": list({*now.contenders()} ^ {name})})

    def _rearrange(self, how: Callable[[Integers], Integers]) -> None:
        def arranged(now: OrderingSettings) -> dict[str, Any]:
            return {_HAND: describe_sequence(how(site_sequence(_HAND, now.ordering.by_hand, now.sites_to_order)))}

        self.request(arranged)

    def _pick_up(self, start: float, _: float) -> Callable[[float, float], None]:
        sites = self._single.sites

        def turn(x: float) -> int:
            return min(max(round(x), 0), len(sites) - 1)

        def follow(x: float, _: float) -> None:
            if len(sites):
                moved = np.insert(np.delete(sites, turn(start)), turn(x), sites[turn(start)])
                self.request({_HAND: describe_sequence(np.array(list(dict.fromkeys(moved))))})

        return follow
