"""The two views of impact on the globe: the plots of each, what it takes from its run, and what it says."""

from typing import Any, NamedTuple

import numpy as np

from assimilab.dashboard.pages import globe
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import globe as plots
from assimilab.dashboard.plots.envelopes import STYLES
from assimilab.dashboard.shell.page import Layout, Notice, Said, figure_text
from assimilab.engine import ImpactRun, SingleObservation
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.diagnosis import Diagnosis
from assimilab.engine.labs.impact import Summary
from assimilab.engine.labs.single_observation import LEADS, Outcome
from assimilab.engine.models.two_layer import GLOBE_VARIABLES

AREAS = ("main", "side", *plots.SideBySide.AREAS)
_SETTLED = 100


def _after(lead: int) -> str:
    return f"after {lead} day{'s' * (lead > 1)}" if lead else "at the analysis"


def _best(skills: dict[str, float]) -> str:
    best = max(skills, key=lambda kind: np.nan_to_num(skills[kind], nan=-np.inf))
    return f"{STYLES[best][0]} does best, with a skill of {figure_text(skills[best])}"


class Cycle(NamedTuple):
    estimate: Floats
    actual: Floats
    latest: Floats
    summary: Summary
    diagnosis: Diagnosis | None


class CycleView:
    layout = Layout(("main " * 8 + "side " * 4, "first " * 4 + "second " * 4 + "third " * 4), (0.66, 0.34), "cycle")

    def __init__(self) -> None:
        self.dots, self._skills = plots.ImpactDots(), plots.skill_lines("Skill so far", "Cycle")
        self._fields = [plots.WorldMap("impact", "Impact", bar=True) for _ in range(2)]
        self._means, self._limit = plots.ByLatitude(), 0.0
        shown: list[Any] = [self.dots, self._skills, *self._fields, self._means]
        self.figures = {area: plot.figure for area, plot in zip(AREAS, shown, strict=False)}

    @staticmethod
    def snapshot(run: ImpactRun, view: Any) -> Cycle:
        chosen = view.fields == "chosen"
        estimate, actual = (
            run.footprint(view.site)[:2] if chosen else (run.latest_estimate.sum(axis=0), run.latest_actual)
        )
        return Cycle(estimate, actual, run.judged(1)["impact"][0], run.summary(), run.experiment.diagnosis())

    def draw(self, run: ImpactRun, cycle: Cycle, view: Any, due: list[bool]) -> Said:
        setup, chosen, summary = run.experiment.setup, run.settings.impact, cycle.summary
        positions, unit, one = setup.network.positions, plots.squared_unit(chosen.variable), view.fields == "chosen"
        title = f"Each observation's impact on the {GLOBE_VARIABLES[chosen.variable].lower()} {_after(chosen.lead)}"
        self.dots.update(title, positions, cycle.latest)
        self.dots.map.show_flow(run.latest_forecast[setup.model.field("height")])
        self._limit = kit.steady_limit(self._limit, kit.typical(cycle.actual, share=0.997))
        titles = (f"Estimated: {STYLES[chosen.localization][0]}", f"{'Really denied' if one else 'Actual'}, {unit}")
        for world, title, field in zip(self._fields, titles, cycle[:2], strict=True):
            world.update(title, field, (-self._limit, self._limit))
        for world in (self.dots.map, *self._fields):
            world.mark(positions[[view.site] * one])
        if due[0]:
            self._skills.update(*run.skill_history())
        if due[1]:
            self._means.update(positions[:, 0], summary.mean, unit)
        numbers = {
            "Cycle": f"{run.cycle:,}",
            "Scored": f"{len(run.skill_history()[0]):,}",
            "Beneficial": figure_text(summary.beneficial_share, ".0%"),
            "Skill": figure_text(run.skills()[chosen.localization]),
            "Analysis error": f"{run.experiment.scores(20)['rmse'].mean():.0f} m",
        }
        return numbers, self._notice(run, cycle, view, unit)

    def _notice(self, run: ImpactRun, cycle: Cycle, view: Any, unit: str) -> Notice:
        setup, summary = run.experiment.setup, cycle.summary
        if cycle.diagnosis and cycle.diagnosis.lost:
            return Notice(cycle.diagnosis.symptom, cycle.diagnosis.cause, "error")
        if view.fields == "chosen":
            estimate, denial = (figure_text(float(field @ setup.model.grid.areas), "+.3g") for field in cycle[:2])
            return Notice(
                f"Site {view.site}, at {plots.place_text(setup.network.positions[view.site])}:",
                f"EFSO estimates {estimate} {unit} for the globe's mean squared error; really denying it shows "
                f"{denial}. They differ partly because its neighbours then get more weight.",
            )
        if np.isnan(summary.beneficial_share):
            return Notice("No observation has had an impact yet.")
        detail = "Play on: so few cycles can mislead. " * (len(run.skill_history()[0]) < _SETTLED)
        if len(summary.suspects):
            worst = summary.suspects[np.argmax(summary.mean[summary.suspects])]
            detail += (
                f"Site {worst} does steady harm, and is {'indeed' if setup.network.bias[worst] else 'not'} broken. "
            )
        return Notice(f"So far, {_best(run.skills())}.", f"{detail}Click a dot for its own impact; change the lead.")


class SingleView:
    layout = globe.map_and_four("single")

    def __init__(self) -> None:
        self.main, self.four = plots.WorldMap("impact", "Impact", large=True), plots.SideBySide("impact", "Estimate")
        self.skills = plots.skill_lines("Each estimate's skill, in this one case", "Lead, days")
        kit.legend(self.main.figure, {"The observation": self.main.chosen, "Interface height": self.main.flow})
        self.figures = {"main": self.main.figure, "side": self.skills.figure, **self.four.figures}

    @staticmethod
    def snapshot(run: SingleObservation, view: Any) -> list[Outcome]:
        return [run.outcome(lead) for lead in LEADS.tolist()]

    def draw(self, run: SingleObservation, outcomes: list[Outcome], view: Any, due: list[bool]) -> Said:
        now, model, name = outcomes[view.lead], run.experiment.setup.model, run.settings.impact.variable
        limits, unit = globe.symmetric_limits(now.actual), plots.squared_unit(name)
        self.main.update(
            f"Actual impact on the {GLOBE_VARIABLES[name].lower()} {_after(view.lead)}, {unit}", now.actual, limits
        )
        self.main.show_flow(now.state[model.field("height")])
        for world, kind in zip(self.four.maps, self.four.kinds(view.envelope), strict=True):
            world.update(f"{STYLES[kind][0]}: skill {figure_text(now.skills[kind])}", now.estimates[kind], limits)
            world.outline(now.weights[kind])
        for world in (self.main, *self.four.maps):
            world.mark(run.position)
        self.skills.update(LEADS, {kind: [each.skills[kind] for each in outcomes] for kind in STYLES})
        self.skills.mark.location = view.lead
        numbers = {
            "Day": f"{run.experiment.cycle:,}",
            "Observed at": plots.place_text(run.position),
            "Mean impact": f"{figure_text(now.actual @ model.grid.areas, '+.3g')} {unit}",
        }
        if np.isnan(list(now.skills.values())).all():
            return numbers, Notice("An innovation of zero has no impact.", "Choose another.")
        detail = (
            "Green helps and red harms; violet lines are each localization. The envelope is the nearest site's, "
            "carried here. Try the equator, and other days."
        )
        return numbers, Notice(f"Here {_best(now.skills)}.", detail)
