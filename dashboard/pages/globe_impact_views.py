"""The two views of impact on the globe: the plots of each, what it takes from its run, and what it says."""

from typing import Any, NamedTuple

import numpy as np

from assimilab.dashboard.pages import globe
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import globe as plots
from assimilab.dashboard.plots.denials import AgreementPlot
from assimilab.dashboard.plots.envelopes import STYLES
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Said, figure_text, pattern_for
from assimilab.engine import ImpactRun, SingleObservation
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.diagnosis import Diagnosis
from assimilab.engine.diagnostics.scorecard import READINGS
from assimilab.engine.labs.impact import Agreement, Summary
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


class _NetworkView:
    """Every observation's impact as a dot, above two maps and each site's mean. A subclass fills the side."""

    def __init__(self, side: Any) -> None:
        self.dots, self._fields = plots.ImpactDots(), [plots.WorldMap("impact", "Impact", bar=True) for _ in range(2)]
        self._means, self._limit = plots.ByLatitude(), 0.0
        shown: list[Any] = [self.dots, side, *self._fields, self._means]
        self.figures = {area: plot.figure for area, plot in zip(AREAS, shown, strict=False)}

    @staticmethod
    def _cycle(run: ImpactRun, estimate: Floats, actual: Floats) -> Cycle:
        return Cycle(estimate, actual, run.judged(1)["impact"][0], run.summary(), run.experiment.diagnosis())

    def _draw(self, run: ImpactRun, cycle: Cycle, titles: list[str], marked: list[int], means_due: bool) -> None:
        setup, chosen = run.experiment.setup, run.settings.impact
        positions = setup.network.positions
        title = f"Each observation's impact on the {GLOBE_VARIABLES[chosen.variable].lower()} {_after(chosen.lead)}"
        self.dots.update(title, positions, cycle.latest)
        self.dots.map.show_flow(run.latest_forecast[setup.model.field("height")])
        self._limit = kit.steady_limit(self._limit, kit.typical(cycle.actual, share=0.997))
        for world, title, field in zip(self._fields, titles, cycle[:2], strict=True):
            world.update(title, field, (-self._limit, self._limit))
        for world in (self.dots.map, *self._fields):
            world.mark(positions[marked])
        if means_due:
            self._means.update(positions[:, 0], cycle.summary.mean, plots.squared_unit(chosen.variable))


def _numbers(run: ImpactRun, cycle: Cycle, reading: str) -> dict[str, str]:
    return {
        "Cycle": f"{run.cycle:,}",
        "Scored": f"{len(run.skill_history()[0]):,}",
        "Beneficial": figure_text(cycle.summary.beneficial_share, ".0%"),
        "Skill": figure_text(run.skills(reading)[run.settings.impact.localization]),
        "Analysis error": f"{run.experiment.scores(20)['rmse'].mean():.0f} m",
    }


def _lost(cycle: Cycle) -> Notice | None:
    found = cycle.diagnosis
    return Notice(found.symptom, found.cause, "error") if found and found.lost else None


class CycleView(_NetworkView):
    layout = Layout(
        ("main " * 8 + "side " * 4, "first " * 4 + "second " * 4 + "third " * 4), (0.66, 0.34), "cycle", flat=("main",)
    )

    def __init__(self) -> None:
        self._skills = plots.skill_lines("Skill so far", "Cycle")
        super().__init__(self._skills)

    @classmethod
    def snapshot(cls, run: ImpactRun, view: Any) -> Cycle:
        return cls._cycle(run, run.latest_estimate.sum(axis=0), run.latest_actual)

    def draw(self, run: ImpactRun, cycle: Cycle, view: Any, due: list[bool]) -> Said:
        chosen = run.settings.impact
        titles = [f"Estimated: {STYLES[chosen.localization][0]}", f"Actual, {plots.squared_unit(chosen.variable)}"]
        self._draw(run, cycle, titles, [], due[1])
        if due[0]:
            self._skills.update(*run.skill_history(view.reading))
            self._skills.figure.title.text = f"Skill so far: {READINGS[view.reading].lower()}"
        return _numbers(run, cycle, view.reading), _lost(cycle) or self._notice(run, cycle.summary, view.reading)

    def _notice(self, run: ImpactRun, summary: Summary, reading: str) -> Notice:
        if np.isnan(summary.beneficial_share):
            return Notice("No observation has had an impact yet.")
        detail = "Play on: so few cycles can mislead. " * (len(run.skill_history()[0]) < _SETTLED)
        if len(summary.suspects):
            worst = summary.suspects[np.argmax(summary.mean[summary.suspects])]
            is_broken = run.experiment.setup.network.bias[worst]
            detail += f"Site {worst} does steady harm, and is {'indeed' if is_broken else 'not'} broken. "
        return Finding(f"So far, {_best(run.skills(reading))}.", f"{detail}Click a dot to deny it; change the lead.")


class Denied(NamedTuple):
    cycle: Cycle
    means: Floats
    """The chosen observation's share, estimated denial and real denial, as means over the globe."""
    used: bool
    agreement: Agreement


class DenialView(_NetworkView):
    layout = CycleView.layout._replace(variant="denial")

    def __init__(self) -> None:
        self._agreement = AgreementPlot()
        super().__init__(self._agreement)

    @classmethod
    def snapshot(cls, run: ImpactRun, view: Any) -> Denied:
        found = run.denial(view.site)
        means = np.array(found[:3]) @ run.experiment.setup.model.grid.areas
        return Denied(cls._cycle(run, found.estimate, found.real), means, found.used, run.agreement())

    def draw(self, run: ImpactRun, denied: Denied, view: Any, due: list[bool]) -> Said:
        unit, many = plots.squared_unit(run.settings.impact.variable), denied.agreement
        pattern = "+," + pattern_for(*denied.means, decimals=0)
        share, estimate, real = (f"{figure_text(each, pattern)} {unit}" for each in denied.means)
        titles = [f"Its denial by EFSO: {estimate}", f"Really denied: {real}"]
        self._draw(run, denied.cycle, titles, [view.site], due[1])
        self._agreement.update(many, denied.means, unit)
        detail = (
            "That is its part of what all observations did together. Deny it alone, and its neighbours make up for "
            "it, so the result can even have the other sign. EFSO can estimate that too, and then errs only by its "
            "few members, its localization and its linear forecast."
        )
        place = plots.place_text(run.experiment.setup.network.positions[view.site])
        notice = Finding(
            f"Site {view.site}, at {place}, has a share of {share}.",
            detail if denied.used else "It was missing in this cycle.",
        )
        return _numbers(run, denied.cycle, view.reading), _lost(denied.cycle) or notice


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
        return numbers, Finding(f"Here {_best(now.skills)}.", detail)
