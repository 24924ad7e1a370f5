"""One observation's envelope along the sites, the regressions behind it, and what it is worth at each lead."""

from typing import Any, NamedTuple

import numpy as np
import param

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import envelopes as plots
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Page, Said, speed
from assimilab.dashboard.views import rcf_options
from assimilab.dashboard.views.row import pointing
from assimilab.dashboard.views.row.view import RowView
from assimilab.dashboard.views.view import Drawing
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.diagnosis import Diagnosis
from assimilab.engine.diagnostics import rcf
from assimilab.engine.labs.envelopes import EnvelopeRun, Regression, Shape
from assimilab.engine.methods.localization import UNCLIPPED
from assimilab.engine.models.kind import MAX_LEAD

_SETTLED = 500


class Snapshot(NamedTuple):
    observation: int
    lead: int
    envelope: Floats  # (lead, site)
    own_mean: Floats
    shape: Shape
    regression: Regression
    factors: Floats
    skills: dict[str, Floats]
    diagnosis: Diagnosis | None


class RowEnvelopes(Drawing):
    guide = (
        "Several small ensembles each regress a forecast on an observation. Where their slopes agree, the confidence "
        "factor is near one; its mean over cycles is the envelope. Click it to choose a point, "
        "or a square to choose an observation."
    )
    shows_skill = True

    def __init__(self, page: Page, view: RowView) -> None:
        super().__init__(page, view)
        self._envelope, self._slopes, self._drift = plots.EnvelopePlot(), plots.SlopesPlot(), plots.DriftPlot()
        self._decay, self._skill = plots.decay_plot(), plots.skill_plot()
        self.figures = {"envelope": self._envelope.figure, "slopes": self._slopes.figure, "drift": self._drift.figure}
        self.figures |= {"decay": self._decay.figure, "skill": self._skill.figure}
        kit.on_click(self._envelope.figure, self._choose_site)
        kit.on_click(
            self._drift.figure,
            lambda x, y: page.request({"view.point": max(0, round(x)), "view.lead": max(0, round(y))}),
        )
        for plot in (self._decay, self._skill):
            kit.on_click(plot.figure, lambda x, y: page.request({"view.lead": round(x)}))

    @classmethod
    def options(cls, view: RowView) -> dict[str, param.Parameter]:
        doc = "The lead shown; or click one of the lower plots."
        return {
            "view.speed": speed(50),
            "view.lead": number(8, "Lead", doc, bounds=(0, MAX_LEAD), slider=(0, 20), unit="cycles"),
            "view.envelope": rcf_options.envelope_option(),
            "view.reading": rcf_options.reading_option(),
            "view.site": view.site_option(
                "Observation's site", "The observation nearest to this site; or click its square.", -4
            ),
            "view.point": view.site_option("Point", "The site whose regression is shown; or click the envelope.", -1),
        }

    @classmethod
    def controls(cls, view: RowView) -> dict[str, tuple[str, ...]]:
        return {"Show": ("view.site", "view.point"), "Scoring": ("view.reading", "envelope.pool", "impact.advection")}

    def limits(self, settings: Any) -> dict[str, int]:
        return dict.fromkeys(("view.site", "view.point"), settings.size - 1)

    def snapshot(self, run: EnvelopeRun) -> Snapshot:
        view = self.page.options.view
        observation = pointing.nearest_observation(run.experiment.setup.network.sites, view.site)
        lead, regression = view.lead, run.regression(observation, view.lead)
        return Snapshot(
            observation,
            lead,
            run.envelopes(kind=view.envelope)[:, observation],
            run.envelopes(pooled=False, kind=view.envelope)[lead, observation],
            run.shape(observation, view.envelope),
            regression,
            regression.unclipped if view.envelope == UNCLIPPED else regression.confidence,
            run.skills(view.reading),
            run.experiment.diagnosis(),
        )

    def draw(self, run: EnvelopeRun, snapshot: Snapshot, playing: bool) -> Said:
        lead, shape = snapshot.lead, snapshot.shape
        sites = run.experiment.setup.network.sites
        site, point = int(sites[snapshot.observation]), self.page.options.view.point
        curves = {"now": snapshot.factors, "own": snapshot.own_mean, "mean": snapshot.envelope[lead]}
        curves |= {kind: run.weights[kind][lead, snapshot.observation] for kind in ("static", "advected")}
        is_unclipped = self.page.options.view.envelope == UNCLIPPED
        self._envelope.reach_down_to(is_unclipped * rcf.least_factor(self.page.settings.envelope.groups))
        self._envelope.update(curves, shape.floor[lead], sites, site, point, lead)
        self._slopes.update(snapshot.regression, point)
        drift_due, decay_due, skill_due = self.page.take_turns(3, playing)
        if drift_due:
            self._drift.update(snapshot.envelope, shape, site, lead)
        if decay_due:
            static = run.weights["static"][:, snapshot.observation].max(axis=1)
            self._decay.update({"peak": shape.peak, "floor": shape.floor, "static": static}, lead)
        if skill_due:
            self._skill.update(snapshot.skills, lead)
        numbers = {
            "Cycles trained": f"{run.cycle:,}",
            "Cycles scored": f"{run.scored:,}",
            "Peak": figure_text(shape.peak[lead]),
            "Drift, sites": figure_text(shape.offset[lead], "+.1f"),
            "Floor": figure_text(shape.floor[lead]),
        }
        return numbers, self._notice(run, snapshot, point)

    def layout(self) -> Layout:
        return Layout((8 * "envelope " + 4 * "slopes ", 4 * "drift " + 3 * "decay " + 5 * "skill "), (0.54, 0.46))

    def _choose_site(self, x: float, y: float) -> None:
        self.page.request({"view.site" if y < self._envelope.instrument_row else "view.point": max(0, round(x))})

    def _notice(self, run: EnvelopeRun, snapshot: Snapshot, point: int) -> Notice:
        if snapshot.diagnosis and snapshot.diagnosis.lost:
            return Notice(snapshot.diagnosis.symptom, snapshot.diagnosis.cause, "error")
        regression, lead = snapshot.regression, snapshot.lead
        slopes = [figure_text(slope) for slope in regression.slopes[:6, point]] + ["…"] * (len(regression.slopes) > 6)
        headline = f"Slopes {', '.join(slopes)} give a factor of {figure_text(snapshot.factors[point])}."
        skills = {kind: curve[lead] for kind, curve in snapshot.skills.items() if not np.isnan(curve[lead])}
        detail = ""
        if skills:
            best = max(skills, key=lambda kind: skills[kind])
            detail = f"At this lead the best skill so far is {figure_text(skills[best])} ({plots.STYLES[best][0]})"
            detail += "; play on, as so few cycles can mislead. " if run.scored < _SETTLED else ". "
        if self.page.settings.envelope.pool and not run.training.symmetric:
            detail += "Not all sites are alike here, so nothing is pooled."
        return Finding(headline, detail)
