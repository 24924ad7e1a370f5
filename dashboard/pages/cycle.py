"""A filter at work on Lorenz-96, cycle by cycle."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import param
from bokeh.models import Column

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import cycling
from assimilab.dashboard.plots.state import RingPlot, StatePlot
from assimilab.dashboard.shell.page import LIMITS, Layout, Notice, Page, figure_text, speed
from assimilab.dashboard.shell.script import Script
from assimilab.engine import Settings
from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.experiment.diagnosis import WINDOW, Diagnosis
from assimilab.engine.settings import Configuration
from assimilab.engine.settings.declaration import choice, flag, number
from assimilab.engine.settings.sites import toggle_site
from assimilab.engine.studies import live_cycle
from assimilab.engine.studies.live_cycle import LiveCycle, Moment

if TYPE_CHECKING:
    import xarray as xr

_STAGED_SPEED = 2  # Up to this many cycles a second, Play shows each forecast before its analysis.
_OBSERVATIONS_A_SECOND = 4
_LOWER_ROW = "ranks ranks ranks trend trend trend inflation inflation inflation covariance covariance covariance"


class View(param.Parameterized):
    speed = speed(10)
    shape = choice(
        "line", "Shape", "Draw the sites along a line, or on their ring.", options={"line": "Line", "ring": "Ring"}
    )
    field = choice(
        "error",
        "Space-time picture",
        "What the space-time picture shows.",
        options={"error": "Error", "truth": "Truth", "spread": "Spread"},
    )
    relative = flag(False, "Subtract the truth", "Show departures from the truth, which magnifies the ensemble.")
    slow = flag(False, "Slow motion", "Step and Play take one observation at a time, and show its increment.")
    site = number(20, "Site of the covariances", "Or click the covariance plot.", bounds=(0, LIMITS["model.size"] - 1))


class CycleView(Configuration):
    sections: ClassVar = {"view": View}

    def replace(self, changes: Any) -> "CycleView":
        """One observation's increment is too small to see beside the waves, so slow motion subtracts them."""
        linked = {"view.relative": True} if changes == {"view.slow": True} else {}
        return super().replace({**changes, **linked})


class Snapshot(NamedTuple):
    moment: Moment
    field: Floats
    scores: dict[str, Floats]
    means: dict[str, float]
    ranks: Floats
    trend: dict[str, Floats]
    inflation: Floats
    covariances: tuple[int, Floats, Floats, Floats]
    diagnosis: Diagnosis | None


class CyclePage(Page):
    slug, label = "cycle", "Cycle"
    question = "How does a filter keep track of chaos?"
    guide = (
        "Each forecast drifts from the truth, and noisy observations pull it back. In a healthy filter the spread "
        "matches the error. Step through the two stages, subtract the truth to see the members, and click a site "
        "to switch its instrument off or on. Scroll down for ranks, CRPS, inflation and covariances."
    )
    settings_class, view_class = Settings, CycleView
    controls: ClassVar = {
        "Filter": (
            "filter.kind",
            "members",
            "localization.taper",
            "localization.scale",
            "inflation.kind",
            "inflation.factor",
        ),
        "Observations": ("observations.sites", "observations.variance"),
        "Show the state": ("view.shape", "view.relative", "view.slow"),
        "Show through time": ("view.field",),
    }
    drawable_after_blow_up = True

    def __init__(self) -> None:
        super().__init__()
        self._states: dict[str, StatePlot] = {}
        self._holder = Column(self._state_plot("line").figure, sizing_mode="stretch_both")
        self._space_time, self._sawtooth = cycling.SpaceTimePlot(live_cycle.SHOWN), cycling.SawtoothPlot()
        self._ranks, self._trend = cycling.RankPlot(), cycling.TrendPlot(live_cycle.TREND)
        self._inflation, self._covariance = cycling.InflationPlot(), cycling.CovariancePlot()
        plots: dict[str, Any] = {"field": self._space_time, "sawtooth": self._sawtooth, "ranks": self._ranks}
        plots |= {"trend": self._trend, "inflation": self._inflation, "covariance": self._covariance}
        self.figures = {"state": self._holder, **{name: plot.figure for name, plot in plots.items()}}
        kit.on_click(self._covariance.figure, lambda x, y: self.request({"view.site": max(0, round(x))}))

    def start(self) -> None:
        self.reset()
        self.live.advance(live_cycle.OPENING)

    def reset(self) -> None:
        self.live = LiveCycle(self.settings)

    def change(self) -> None:
        self.live.change(self.settings)

    def step(self) -> None:
        (self.live.trickle if self.options.view.slow else self.live.step)()

    def play(self, cycles: int) -> None:
        if self._staged():
            self.step()
        else:
            self.live.advance(cycles)

    def pace(self) -> float:
        view = self.options.view
        return _OBSERVATIONS_A_SECOND if view.slow else 2 * view.speed if self._staged() else view.speed

    def view_limits(self, settings: Any) -> dict[str, int]:
        return {"view.site": settings.model.size - 1}

    def snapshot(self) -> Snapshot:
        live, moment = self.live, self.live.moment()
        size = self.settings.model.size
        site = self.options.view.site
        if moment.stage == "observation":
            site = int(live.experiment.plan.network.sites[moment.taken[-1]])
        return Snapshot(
            moment,
            live.fields().get(self.options.view.field, np.empty((0, size))),
            live.experiment.scores(cycling.SawtoothPlot.CYCLES),
            live.means(),
            live.ranks(),
            live.trend(),
            live.inflation(),
            (site, *live.covariances(site), live.taper(site)),
            live.experiment.diagnosis(),
        )

    def draw(self, snapshot: Snapshot, playing: bool) -> tuple[dict[str, str], Notice]:
        experiment, view, moment = self.live.experiment, self.options.view, snapshot.moment
        network, now, stepping = experiment.plan.network, experiment.cycle, not playing or self._staged()
        self._holder.children = [self._state_plot(view.shape).figure]
        self._state_plot(view.shape).update(moment, experiment.state.truth, network, view.relative, stepping)
        self._space_time.update(view.field, snapshot.field)
        self._sawtooth.update(snapshot.scores, moment.stage == "analysis")
        self._space_time.marks.update(experiment.changes, now)
        self._sawtooth.marks.update(experiment.changes, now)
        due = self.take_turns(4, not stepping)
        if due[0]:
            self._ranks.update(snapshot.ranks)
        if due[1]:
            self._trend.update(snapshot.trend, now)
            self._trend.marks.update(experiment.changes, now)
        if due[2]:
            self._inflation.update(snapshot.inflation, np.isin(np.arange(len(snapshot.inflation)), network.sites))
        if due[3]:
            reach = np.inf if experiment.plan.own_envelopes else experiment.plan.taper.reach
            self._covariance.update(*snapshot.covariances, reach)
        names = {"rmse": "Mean RMSE", "spread": "Mean spread", "crps": "CRPS", "innovation_ratio": "Innovation ratio"}
        numbers = {
            words: figure_text(snapshot.means[name], ".3f" if name != "innovation_ratio" else ".2f")
            for name, words in names.items()
        }
        return {"Cycle": f"{now:,}", "Averaged": f"{self.live.averaged:,}", **numbers}, self._notice(snapshot, stepping)

    def layout(self) -> Layout:
        if self.options.view.shape == "ring":
            return Layout((6 * "state " + 6 * "field ", 6 * "state " + 6 * "sawtooth ", _LOWER_ROW), (0.5, 0.5))
        return Layout((12 * "state ", 6 * "field " + 6 * "sawtooth ", _LOWER_ROW), (0.57, 0.43))

    def dataset(self) -> "xr.Dataset":
        return self.live.to_dataset()

    def python(self) -> str:
        experiment, done = self.live.experiment, 0
        script = Script("Experiment", experiment.first_settings.changed())
        for cycle, values in experiment.changes:
            script.note("advance", cycle - done)
            script.note("change", values)
            done = cycle
        script.note("advance", experiment.cycle - done)
        return str(script)

    def _state_plot(self, shape: str) -> StatePlot:
        """Each is made when first shown."""
        if shape not in self._states:
            plot = self._states[shape] = RingPlot() if shape == "ring" else StatePlot()
            kit.on_click(plot.figure, lambda x, y: self._toggle(plot.site_at(x, y)))
        return self._states[shape]

    def _staged(self) -> bool:
        return self.options.view.slow or self.options.view.speed <= _STAGED_SPEED

    def _toggle(self, site: int | None) -> None:
        if site is not None:
            self.request(lambda now: {"observations.sites": toggle_site(now.observations.sites, site, now.model.size)})

    def _notice(self, snapshot: Snapshot, stepping: bool) -> Notice:
        moment, diagnosis, plan = snapshot.moment, snapshot.diagnosis, self.live.experiment.plan
        if moment.stage == "start":
            return Notice("The start.", "The members are scattered about the truth. Press Step or Play.")
        if moment.stage == "observation":
            site = snapshot.covariances[0]
            innovation = moment.observation[moment.taken[-1]] - moment.previous_mean[site]
            moved = moment.ensemble[:, site].mean() - moment.previous_mean[site]
            detail = f"It lies {innovation:+.2f} from the mean, which moves {moved:+.3f} there."
            detail += " Other sites follow by the covariances that the filter uses."
            if not plan.filter.serial:
                detail += " This filter really takes all at once; shown is its analysis of those so far."
            return Notice(f"Observation {len(moment.taken)} of {moment.used}, at site {site}.", detail)
        if diagnosis:
            experiment, cause = self.live.experiment, diagnosis.cause
            if experiment.changes and experiment.cycle - experiment.changes[-1].cycle < WINDOW:
                cause = "The settings have only just changed. Play on to see what they do, or press Reset."
            stage = f"{moment.stage.capitalize()}. " * stepping
            return Notice(stage + diagnosis.symptom, cause, "error" if diagnosis.lost else "warning")
        before, after, missing = (
            snapshot.scores[name][-1] for name in ("background_rmse", "rmse", "observations_missing")
        )
        if moment.stage == "forecast":
            detail = f"The model has carried every member forward, and the error is {before:.3f}."
            return Notice("Forecast.", detail + " The observations are waiting." * (moment.used > 0))
        if not stepping:
            return Notice("Running.", "Every control acts at once; a dashed line marks each change on the time axes.")
        skipped = f" {missing:.0f} were missing." if missing else ""
        if not moment.used:
            return Notice("Analysis.", f"No observation was used, so the error stays {after:.3f}.{skipped}")
        return Notice(
            "Analysis.", f"{moment.used} observations took the error from {before:.3f} to {after:.3f}.{skipped}"
        )
