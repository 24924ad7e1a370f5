"""A filter at work on a row of sites, cycle by cycle."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import param
from bokeh.models import Column

from assimilab import assets
from assimilab.dashboard.pages import cycle_extras
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import cycling
from assimilab.dashboard.plots.state import RingPlot, StatePlot
from assimilab.dashboard.shell.page import LIMITS, ROWS_OF_SITES, Layout, Notice, Page, figure_text, pattern_for, speed
from assimilab.dashboard.shell.script import Script
from assimilab.engine import Operator, Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, flag, number, plural
from assimilab.engine.core.sites import describe_sites, site_indices, toggle_site
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable, parts_of
from assimilab.engine.cycling.diagnosis import Diagnosis, Recovery
from assimilab.engine.labs import live_cycle
from assimilab.engine.labs.live_cycle import LiveCycle, Moment
from assimilab.engine.models import model_named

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
    state: Any
    scores: dict[str, Floats]
    means: dict[str, float]
    covariances: tuple[int, Floats, Floats, Floats]
    diagnosis: Diagnosis | None
    extras: cycle_extras.Found
    innovation: tuple[float, float] | None


class FilterPage(Page):
    """The cycle, its scores and its words. A subclass draws the state, now and through time."""

    slug, label, models = "cycle", "Cycle", ROWS_OF_SITES
    question = "How does a filter keep track of chaos?"
    drawable_after_blow_up = True

    def __init__(self) -> None:
        super().__init__()
        self._sawtooth, self._ranks = cycling.SawtoothPlot(), cycling.RankPlot()
        self._trend, self._inflation = cycling.TrendPlot(live_cycle.TREND), cycling.InflationPlot()
        self._covariance = cycling.CovariancePlot()
        plots: dict[str, Any] = {"sawtooth": self._sawtooth, "ranks": self._ranks, "trend": self._trend}
        plots |= {"inflation": self._inflation, "covariance": self._covariance}
        self._extras = cycle_extras.Extras(self.settings)
        self.figures = self.make_state_plots() | {name: plot.figure for name, plot in plots.items()}
        self.figures |= self._extras.holders
        kit.on_click(self._covariance.figure, lambda x, y: self.request({"view.site": max(0, round(x))}))

    @abstractmethod
    def make_state_plots(self) -> dict[str, Any]: ...

    @abstractmethod
    def state_snapshot(self) -> Any: ...

    @abstractmethod
    def draw_state(self, snapshot: Snapshot, stepping: bool) -> None: ...

    @classmethod
    def equations(cls) -> str:
        parts = (model_named(cls.model).equations.strip(), assets.read("equations/cycle.md"))
        return "\n\n".join(filter(None, parts))

    @classmethod
    def written_presets(cls) -> Mapping[str, Mapping[str, Any]]:
        return super().written_presets() or model_named(cls.model).presets or {"The model's usual settings": {}}

    def menus(self) -> dict[str, dict[str, str]]:
        settings = self.settings
        variables = {each.words: each.name for each in settings.variables}
        parameters = {settings.declarations[key].label: name for name, key in settings.parameter_keys.items()}
        return super().menus() | {
            "view.variable": variables,
            "observations.variables": {"All": "all", **variables},
            "estimate.parameters": {"None": "none", **parameters, **({"All": "all"} if len(parameters) > 1 else {})},
        }

    def shown_variable(self) -> tuple[Variable, slice]:
        """And where the state holds it. Variables that are single values are shown side by side, as one."""
        variables, size = self.settings.variables, self.settings.size
        if len(variables) == size > 1:
            return Variable("x", size), slice(0, size)
        shown = next((each for each in variables if each.name == self.options.get("view.variable")), variables[0])
        return shown, parts_of(variables)[shown.name]

    def beside_a_square(self) -> Layout:
        extras = self._extras.areas(self.settings)
        first, second, *rest = _supporting(extras)
        rows = (6 * "state " + 6 * f"{first} ", 6 * "state " + 6 * f"{second} ", *_in_rows(rest), _LOWER_ROW)
        return Layout(rows, (0.5, 0.5), " ".join(extras))

    @property
    def _slow(self) -> bool:
        return self.options.get("view.slow", False)

    def start(self) -> None:
        self.reset()
        self.live.advance(live_cycle.opening_cycles(self.settings))

    def reset(self) -> None:
        self.live = LiveCycle(self.settings)

    def change(self) -> None:
        self.live.change(self.settings)

    def step(self) -> None:
        (self.live.trickle if self._slow else self.live.step)()

    def play(self, cycles: int) -> None:
        if self._staged():
            self.step()
        else:
            self.live.advance(cycles)

    def pace(self) -> float:
        view = self.options.view
        return _OBSERVATIONS_A_SECOND if self._slow else 2 * view.speed if self._staged() else view.speed

    def view_limits(self, settings: Any) -> dict[str, int]:
        return {"view.site": settings.size - 1}

    def achievements(self) -> dict[str, int]:
        return {"cycles": self.live.cycle * (self.live.cycle > live_cycle.opening_cycles(self.live.settings))}

    def snapshot(self) -> Snapshot:
        live, moment = self.live, self.live.moment()
        site = min(self.options.view.site, live.settings.size - 1)
        if moment.stage == "observation":
            site = int(live.experiment.setup.network.sites[moment.taken[-1]])
        return Snapshot(
            moment,
            self.state_snapshot(),
            live.experiment.scores(cycling.SawtoothPlot.CYCLES),
            live.means(),
            (site, *live.covariances(site), live.taper(site)),
            live.diagnosis(),
            self._extras.snapshot(live, moment),
            live.innovation(moment) if moment.stage == "observation" else None,
        )

    def draw(self, snapshot: Snapshot, playing: bool) -> tuple[dict[str, str], Notice]:
        experiment, moment = self.live.experiment, snapshot.moment
        network, now, stepping = experiment.setup.network, experiment.cycle, not playing or self._staged()
        self.draw_state(snapshot, stepping)
        part = self.shown_variable()[1]
        self._extras.draw(self.live, moment, snapshot.extras, part, self.options.get("view.relative", False))
        self.results = cycle_extras.results(self.live, snapshot.extras, snapshot.means)
        if self.is_due(not stepping, 0):
            self._sawtooth.update(snapshot.scores, moment.stage == "analysis")
            self._sawtooth.marks.update(experiment.changes, now)
        due = self.take_turns(4, not stepping)
        if due[0]:
            self._ranks.update(self.live.ranks())
        if due[1]:
            self._trend.update(self.live.trend(), now)
            self._trend.marks.update(experiment.changes, now)
        if due[2]:
            observed = np.isin(np.arange(part.start, part.stop), network.sites)
            self._inflation.update(self.live.inflation()[part], observed, part.start)
        if due[3]:
            reach = np.inf if experiment.setup.own_envelopes else experiment.setup.taper.reach
            site, sample, used, taper = snapshot.covariances
            self._covariance.update(site, sample[part], used[part], taper[part], reach, part.start)
        names = {"rmse": "Mean RMSE", "spread": "Mean spread", "crps": "CRPS", "innovation_ratio": "Innovation ratio"}
        pattern = pattern_for(snapshot.means["rmse"], decimals=3)
        numbers = {
            words: figure_text(snapshot.means[name], pattern if name != "innovation_ratio" else ".2f")
            for name, words in names.items()
        }
        return {"Cycle": f"{now:,}", "Averaged": f"{self.live.averaged:,}", **numbers}, self._notice(snapshot, stepping)

    def dataset(self) -> "xr.Dataset":
        return self.live.to_dataset()

    def python(self) -> str:
        experiment, done = self.live.experiment, 0
        script = Script("Experiment", Settings(dict(experiment.first_settings)).changed())
        for cycle, values in experiment.changes:
            script.note("advance", cycle - done)
            script.note("change", values)
            done = cycle
        script.note("advance", experiment.cycle - done)
        return str(script)

    def _staged(self) -> bool:
        return self._slow or self.options.view.speed <= _STAGED_SPEED

    def _notice(self, snapshot: Snapshot, stepping: bool) -> Notice:
        moment, diagnosis, setup = snapshot.moment, snapshot.diagnosis, self.live.experiment.setup
        if moment.stage == "start":
            return Notice("The start.", "The members are scattered about the truth. Press Step or Play.")
        if snapshot.innovation is not None:
            site, (innovation, moved) = snapshot.covariances[0], snapshot.innovation
            lies, moves = (figure_text(each, "+" + pattern_for(innovation, decimals=3)) for each in (innovation, moved))
            detail = f"It lies {lies} from the mean, which moves {moves} there."
            detail += " Other sites follow by the covariances that the filter uses."
            if setup.network.correlation is not None:
                detail += " It counts only with what its neighbours' errors do not foretell."
            if not setup.filter.is_serial:
                detail += " This filter really takes all at once; shown is its analysis of those so far."
            return Notice(f"Observation {len(moment.taken)} of {moment.used}, at site {site}.", detail)
        if diagnosis:
            stage = f"{moment.stage.capitalize()}. " * stepping
            tone: Any = "error" if diagnosis.lost and not isinstance(diagnosis, Recovery) else "warning"
            return Notice(stage + diagnosis.symptom, diagnosis.cause, tone)
        before, after, missing = (
            snapshot.scores[name][-1] for name in ("background_rmse", "rmse", "observations_missing")
        )
        before, after = (figure_text(error, pattern_for(before, decimals=3)) for error in (before, after))
        if moment.stage == "forecast":
            detail = f"The model has carried every member forward, and the error is {before}."
            return Notice("Forecast.", detail + " The observations are waiting." * (moment.used > 0))
        if not stepping:
            return Notice("Running.", "Every control acts at once; a dashed line marks each change on the time axes.")
        skipped = f" {missing:.0f} {'was' if missing == 1 else 'were'} missing." if missing else ""
        if not moment.used:
            return Notice("Analysis.", f"No observation was used, so the error stays {after}.{skipped}")
        used = plural(moment.used, "observation")
        return Notice("Analysis.", f"{used} took the error from {before} to {after}.{skipped}")


class CyclePage(FilterPage):
    guide = (
        "Each forecast drifts from the truth, and noisy observations pull it back. In a healthy filter the spread "
        "matches the error. Step through the two stages, subtract the truth to see the members, and click a site "
        "to switch its instrument off or on. Scroll down for ranks, CRPS, inflation and covariances."
    )
    settings_class, view_class = Settings, CycleView
    controls: ClassVar = {
        "Filter": (
            "model.kind",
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
        "Harder experiments": ("estimate.parameters", "observations.operator", "observations.assumed_variance"),
    }

    def make_state_plots(self) -> dict[str, Any]:
        self._states: dict[tuple[str, str], StatePlot] = {}
        self._holders = {area: Column(sizing_mode="stretch_both") for area in ("state", "other")[: len(self._drawn())]}
        self._state_plot("state", "line")
        self._space_time = cycling.SpaceTimePlot(live_cycle.SHOWN)
        return {**self._holders, "field": self._space_time.figure}

    def state_snapshot(self) -> Floats:
        field = self.live.fields().get(self.options.view.field, np.empty((0, self.live.settings.size)))
        return field[:, self.shown_variable()[1]]

    def draw_state(self, snapshot: Snapshot, stepping: bool) -> None:
        experiment, view, setup = self.live.experiment, self.options.view, self.live.experiment.setup
        for area, (variable, part) in zip(self._holders, self._drawn(), strict=False):
            plot = self._state_plot(area, view.shape)
            plot.closed = getattr(setup.geometry, "period", None) is not None
            plot.show(variable, part.start, variable.size == self.settings.size)
            plot.update(snapshot.moment, experiment.state.truth, setup.network, view.relative, stepping)
        if self.is_due(not stepping, 1):
            self._space_time.update(view.field, snapshot.state, self.shown_variable()[1].start)
            self._space_time.marks.update(experiment.changes, experiment.cycle)

    def layout(self) -> Layout:
        if self.options.view.shape == "ring":
            return self.beside_a_square()
        extras = self._extras.areas(self.settings)
        rows = _in_rows(list(self._holders)[: len(self._drawn())]) + _in_rows(_supporting(extras))
        return Layout((*rows, _LOWER_ROW), (0.5, 0.5) if extras else (0.57, 0.43), " ".join(extras), main="state")

    def unusable(self) -> set[str]:
        return {"view.variable"} if len(self.settings.variables) == 1 else set()

    def _drawn(self) -> list[tuple[Variable, slice]]:
        """Along a line, the variable that is chosen has another beside it, in the state's own order."""
        shown, variables = self.shown_variable(), self.settings.variables
        if shown[0].size == self.settings.size or self.options.view.shape == "ring":
            return [shown]
        first = min([each.name for each in variables].index(shown[0].name), len(variables) - 2)
        return [(each, parts_of(variables)[each.name]) for each in variables[first : first + 2]]

    def _state_plot(self, area: str, shape: str) -> StatePlot:
        """Each is made when first shown."""
        if (area, shape) not in self._states:
            plot = self._states[area, shape] = RingPlot() if shape == "ring" else StatePlot()
            kit.on_click(plot.figure, lambda x, y: self._toggle(plot.site_at(x, y)))
        if self._holders[area].children != (shown := [self._states[area, shape].figure]):
            self._holders[area].children = shown
        return self._states[area, shape]

    def _toggle(self, site: int | None) -> None:
        if site is not None and not isinstance(self.settings.observations.operator, Operator):
            self.request(lambda now: _toggled(now, site))


def _toggled(settings: Settings, site: int) -> dict[str, str]:
    """A site of a variable that is not observed joins those that are."""
    chosen, size = settings.observations, settings.size
    named = np.intersect1d(site_indices("observations.sites", chosen.sites, size), settings.observable)
    if site in settings.observable:
        return {"observations.sites": toggle_site(chosen.sites, site, size)}
    return {"observations.sites": describe_sites(np.append(named, site), size), "observations.variables": "all"}


def _supporting(extras: list[str]) -> list[str]:
    return [*extras, "sawtooth", "field"] if extras else ["field", "sawtooth"]


def _in_rows(areas: list[str]) -> list[str]:
    """Rows of a layout, of up to three plots."""
    across = 2 if len(areas) == 4 else 3
    rows = [areas[first : first + across] for first in range(0, len(areas), across)]
    return ["".join(12 // len(row) * f"{area} " for area in row) for row in rows]
