"""One observation, wherever the visitor clicks: its real impact, and each localization's estimate."""

from typing import Any

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.envelopes import STYLES, skill_lines
from assimilab.dashboard.plots.maps import SideBySide
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Finding, Notice, Page, Said
from assimilab.dashboard.views.maps.view import MapView, squared
from assimilab.engine.labs.single_observation import LEADS, Outcome, SingleObservation


def best_words(skills: dict[str, float]) -> str:
    best = max(skills, key=lambda kind: np.nan_to_num(skills[kind], nan=-np.inf))
    return f"{STYLES[best][0]} does best, with a skill of {figure_text(skills[best])}"


class SingleScene:
    def __init__(self, page: Page, view: MapView) -> None:
        self._view, self._main = view, view.make_map("impact", "Impact", large=True)
        self._four = SideBySide(view.make_map, "impact", "Estimate")
        self._skills = skill_lines("Each estimate's skill, in this one case", "Lead, days")
        kit.legend(self._main.figure, {"The observation": self._main.chosen, view.backdrop_words(): self._main.flow})
        self.figures = {"main": self._main.figure, "side": self._skills.figure, **self._four.figures}
        for each in (self._main, *self._four.maps):
            view.on_click(
                page, each, lambda _, at: {"single.latitude": round(at[0], 1), "single.longitude": round(at[1], 1)}
            )
        kit.on_click(self._skills.figure, lambda lead, _: page.request({"view.lead": round(lead)}))

    @staticmethod
    def snapshot(run: SingleObservation) -> list[Outcome]:
        return [run.outcome(lead) for lead in LEADS.tolist()]

    def draw(self, run: SingleObservation, outcomes: list[Outcome], options: Any) -> Said:
        view, now, model, name = (
            self._view,
            outcomes[options.lead],
            run.experiment.setup.model,
            run.settings.impact.variable,
        )
        limit, unit = (
            kit.steady_limit(0, kit.typical(now.actual, share=0.997)),
            squared(view.variable(model, name).unit),
        )
        what = f"{run.settings.model_traits.fields[name].lower()} {view.time_words(run.settings, options.lead)}"
        self._main.update(f"Actual impact on the {what}, {unit}", now.actual, (-limit, limit))
        self._main.show_flow(view.backdrop(model, now.state))
        for each, kind in zip(self._four.maps, self._four.kinds(options.envelope), strict=True):
            each.update(
                f"{STYLES[kind][0]}: skill {figure_text(now.skills[kind])}", now.estimates[kind], (-limit, limit)
            )
            each.outline(now.weights[kind])
        for each in (self._main, *self._four.maps):
            each.mark(run.position)
        self._skills.update(LEADS, {kind: [each.skills[kind] for each in outcomes] for kind in STYLES})
        self._skills.mark.location = options.lead
        numbers = {
            "Day": f"{run.experiment.cycle:,}",
            "Observed at": view.place_words(run.position),
            "Mean impact": f"{figure_text(now.actual @ model.grid.areas, '+.3g')} {unit}",
        }
        if np.isnan(list(now.skills.values())).all():
            return numbers, Notice("An innovation of zero has no impact.", "Choose another.")
        detail = (
            "Green helps and red harms; violet lines are each localization. The envelope is the nearest site's, "
            "carried here. Try the equator, and other days."
        )
        return numbers, Finding(f"Here {best_words(now.skills)}.", detail)
