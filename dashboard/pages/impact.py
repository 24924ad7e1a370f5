"""Each observation's impact on a forecast, estimated by EFSO."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.dashboard.pages import pointing
from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import impact as plots
from assimilab.dashboard.shell.page import Finding, Layout, Notice, figure_text, pattern_for, speed, with_margin
from assimilab.engine import InputError
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.sites import describe_sites, site_indices
from assimilab.engine.core.types import Integers
from assimilab.engine.cycling.diagnosis import Diagnosis
from assimilab.engine.labs.impact import Denial, ImpactRun, ImpactSettings, QualityControl, Summary
from assimilab.engine.labs.sizes import impact_bytes

_BROKEN = "observations.biased_sites"


class View(param.Parameterized):
    speed = speed(100)
    site = pointing.site_option(20, "Chosen observation", "The observation nearest to this site; or click its bar.")


class ImpactView(Configuration):
    sections: ClassVar = {"view": View}


class Snapshot(NamedTuple):
    observation: int
    judged: dict[str, np.ndarray]
    summary: Summary
    denial: Denial
    diagnosis: Diagnosis | None
    quality: QualityControl | None


class ImpactPage(EngineRunPage):
    slug, label, models = "impact", "Impact", ("lorenz96", "two-layer")
    question = "Which observations helped?"
    guide = (
        "EFSO shares out the change in forecast error among the observations, with no extra forecast. In one cycle "
        "nearly half do harm; over thousands, only a broken one does. Click a bar to choose it; "
        "drag to set the region."
    )
    settings_class = run_settings = ImpactSettings
    view_class, run_class, opening_cycles = ImpactView, ImpactRun, 600
    controls: ClassVar = {
        "Impact": (
            "model.kind",
            "impact.lead",
            "impact.localization",
            "impact.advection",
            "impact.region",
            "impact.against",
        ),
        "Instruments": ("view.site", _BROKEN, "observations.bias"),
        "Quality control, from the future": ("pqc.share", "lookahead.lead"),
        "Filter": ("filter.kind", "members"),
    }
    run: ImpactRun

    def __init__(self) -> None:
        super().__init__()
        self._now = plots.ImpactBars("Each observation's impact, in the latest cycle verified", with_errors=False)
        self._mean = plots.ImpactBars("Its running mean, since the last change", with_errors=True)
        self._footprint, self._field = plots.FieldComparison("Really denied"), plots.FieldComparison("Actual")
        self._totals = plots.TotalsPlot()
        self.figures = {"now": self._now.figure, "mean": self._mean.figure, "footprint": self._footprint.figure}
        self.figures |= {"field": self._field.figure, "totals": self._totals.figure}
        self.buttons = {"Break the chosen": self._break, "Mend all": lambda: self.request({_BROKEN: "none"})}
        for plot in (self._now, self._mean, self._footprint, self._field):
            kit.on_click(plot.figure, lambda x, y: self.request({"view.site": max(0, round(x))}))
            pointing.drag_region(self, plot.figure, "impact.region")

    def check(self, settings: Configuration) -> None:
        """Removing an instrument may leave it on the list; but a site without one cannot be put there."""
        super().check(settings)
        assert isinstance(settings, Settings)
        if settings[_BROKEN] not in ("all", self.settings[_BROKEN]):
            size = settings.site_shape[0]
            sites, broken = (site_indices(key, settings[key], size) for key in ("observations.sites", _BROKEN))
            if len(bare := np.setdiff1d(broken, sites)):
                raise InputError(f"There is no instrument to break at site {describe_sites(bare, size)}.")

    def reset(self) -> None:
        super().reset()
        self._reported = np.empty(0, dtype=np.int64)

    def change(self) -> None:
        super().change()
        self._reported = np.empty(0, dtype=np.int64)

    def view_limits(self, settings: Any) -> dict[str, int]:
        return {"view.site": settings.size - 1}

    def achievements(self) -> dict[str, int]:
        return {"averaged cycles": len(self.run.judged()["cycle"])}

    def memory_needed(self, settings: Any) -> int:
        return super().memory_needed(settings) + impact_bytes(settings)

    def snapshot(self) -> Snapshot:
        run = self.run
        observation = pointing.nearest_observation(run.experiment.setup.network.sites, self.options.view.site)
        judged = run.judged(plots.TotalsPlot.CYCLES)
        denial, diagnosis = run.denial(observation), run.experiment.diagnosis()
        return Snapshot(observation, judged, run.summary(), denial, diagnosis, run.quality_control())

    def draw(self, snapshot: Snapshot, playing: bool) -> tuple[dict[str, str], Notice]:
        run, summary, judged = self.run, snapshot.summary, snapshot.judged
        sites = run.experiment.setup.network.sites
        site = int(sites[snapshot.observation])
        self._now.update(sites, judged["impact"][-1])
        self._now.cross_out(snapshot.quality and sites[snapshot.quality.latest])
        self._footprint.update(f"With the observation at site {site}, less without", *snapshot.denial[1:3])
        self._field.update("All observations together", run.latest_estimate.sum(axis=0), run.latest_actual)
        mean_due, totals_due = self.take_turns(2, playing)
        if mean_due:
            self._mean.update(sites, summary.mean, summary.error)
        if totals_due:
            self._totals.update(judged["actual"], judged["impact"].sum(axis=1))
        for plot in (self._now, self._mean, self._footprint, self._field):
            plot.mark(run.norm, None if plot is self._field else site)
        numbers = {
            "Cycle": f"{run.cycle:,}",
            "Averaged": f"{summary.cycles:,}",
            "Beneficial": figure_text(summary.beneficial_share, ".0%"),
            "Skill": figure_text(summary.skill),
            "Correlation": figure_text(summary.correlation),
        }
        self.results = {f"Denying the observation at site {site}": _denial_result(snapshot.denial)}
        if snapshot.quality:
            self.results["Proactive quality control"] = _quality_result(snapshot.quality)
        return numbers, self._notice(snapshot, site)

    def layout(self) -> Layout:
        return Layout((6 * "now " + 6 * "mean ", 4 * "footprint " + 4 * "field " + 4 * "totals "), (0.55, 0.45))

    def _break(self) -> None:
        def one_more(now: ImpactSettings) -> dict[str, Any]:
            sites, broken = (site_indices(key, now[key], now.size) for key in ("observations.sites", _BROKEN))
            if not len(sites):
                raise InputError("There is no instrument to break.")
            chosen = sites[pointing.nearest_observation(sites, self.options.view.site)]
            return {_BROKEN: describe_sites(np.append(broken, chosen), now.size)}

        self.request(one_more)

    def _notice(self, snapshot: Snapshot, site: int) -> Notice:
        network, summary, diagnosis = self.run.experiment.setup.network, snapshot.summary, snapshot.diagnosis
        # Once reported, a site stays so while it is still doubtful; else the line would flicker at the threshold.
        self._reported = reported = np.union1d(summary.suspects, np.intersect1d(self._reported, summary.doubtful))
        if len(reported):
            worst = reported[np.argmax(summary.mean[reported])]
            sites = describe_sites(network.sites[reported], len(self.run.norm) + 1)
            pattern = pattern_for(summary.mean[worst], decimals=3)
            figures = with_margin(summary.mean[worst], summary.error[worst], f"+{pattern}")
            verdict = (
                "It is indeed broken."
                if network.bias[worst]
                else "It is not broken, so look to the filter or the estimate."
            )
            return Finding(
                f"Found: steady harm at site {sites}.",
                f"The mean impact at site {network.sites[worst]} is {figures}. {verdict}",
                "warning",
            )
        if diagnosis and diagnosis.lost:
            return Notice(diagnosis.symptom, diagnosis.cause, "error")
        if quality := snapshot.quality:
            return _quality_notice(quality, network.sites, self.settings.uses)
        if network.bias.any():
            return Notice(
                "A broken instrument is not yet found.",
                "Play on, and watch the running mean: it takes hundreds or thousands of cycles.",
            )
        if not snapshot.denial.used:
            return Notice(f"The observation at site {site}:", "It was missing in this cycle, so it had no impact.")
        return Notice(
            f"The observation at site {site}:",
            "EFSO estimates what really denying it, and rerunning, shows. Its bar is something else: its share of the "
            "impact of all observations together.",
        )


def _denial_result(denial: Denial) -> str:
    if not denial.used:
        return "It was missing in this cycle."
    totals = [field.sum() for field in denial[:3]]
    share, estimate, real = (figure_text(total, "+" + pattern_for(*totals, decimals=4)) for total in totals)
    return f"EFSO estimates {estimate}, and a rerun shows {real}. Its bar is {share}."


def _quality_result(quality: QualityControl) -> str:
    change = with_margin(quality.rmse - quality.rmse_without, 2 * quality.gap_error, "+.3f")
    return f"Analysis RMSE {quality.rmse:.3f}, against {quality.rmse_without:.3f} without it: a change of {change}."


def _quality_notice(quality: QualityControl, sites: Integers, uses: tuple[str, ...]) -> Notice:
    worst = np.argmax(quality.rejected_share)
    return Notice(
        "Quality control:",
        f"It uses {' and '.join(uses)}, so this is no fair race. "
        f"Site {sites[worst]} is rejected most, in {quality.rejected_share[worst]:.0%} of the cycles.",
    )
