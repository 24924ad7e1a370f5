"""Soil moisture from a satellite that sees only the surface."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import land as plots
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Said, speed
from assimilab.engine import InputError, LandRun
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, flag, number, plural
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.land import SHOWN, SPINUP, LandSettings
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS
from assimilab.engine.models.land import MILD_INFLATION, MOST_WATCHED
from assimilab.engine.models.soil import LAYERS

_CLEARLY = 0.05


class PageSettings(LandSettings):
    reserved: ClassVar = tuple(
        key
        for key in LandSettings.declared()
        if key.startswith(
            (
                "gain.",
                "ordering.",
                "lookahead.",
                "pqc.",
                "observations.interval",
                "filter.climate_share",
                "inflation.additive",
            )
        )
    )

    def check(self) -> None:
        super().check()
        if self.filter.order in BY_ANALYSIS:
            raise InputError(f"filter.order = {self.filter.order} is too slow for this page; assimilab run takes it.")


def _place(label: str) -> Any:
    return number(16, label, "Of the chosen cell; or click it on a map.", bounds=(0, MOST_WATCHED["land.side"] - 1))


class View(param.Parameterized):
    speed = speed(10)
    layer = choice(
        "1",
        "Layer",
        "The one on the maps, counted from the top.",
        options={str(n + 1): f"Layer {n + 1}" for n in range(LAYERS)},
    )
    relative = flag(False, "Subtract the truth", "Show the errors of the open loop and of the analysis.")
    row, column = _place("Row"), _place("Column")


class LandView(Configuration):
    sections: ClassVar = {"view": View}
    restyled: ClassVar = {"view.speed": {"slider": (1, 100), "unit": "days a second"}}


class Snapshot(NamedTuple):
    cell: int
    layer: int
    profile: Floats
    patch: tuple[Floats, Floats]
    scores: dict[str, np.ndarray]
    means: dict[str, Floats]


class LandPage(EngineRunPage):
    slug, label, model, models = "land", "Land", "land", ("land",)
    summary = "A satellite's swaths correct four layers of soil, beside a run that gets no observations."
    question = "Can a satellite that sees only the surface correct the root zone?"
    guide = (
        "No one knows just how much rain fell. Each day a swath reads the top 10 cm, and the ensemble's "
        "covariances carry that downwards. Click a cell for its patch and its profile. Then raise the inflation to "
        "1.2, as our source advises, play a hundred days on a few seeds, and watch the third layer."
    )
    settings_class = PageSettings
    view_class, run_class, opening_cycles = LandView, LandRun, 2 * SPINUP - 1
    first_look: ClassVar = {"inflation.factor": MILD_INFLATION}
    controls: ClassVar = {
        "Show": ("seed", "view.layer", "view.relative"),
        "Filter": ("localization.patch", "localization.layers", "localization.scale", "inflation.factor", "members"),
        "Instruments": ("land.sensor", "land.profiles"),
    }
    withheld: ClassVar = {"filter.order": BY_ANALYSIS}
    run: LandRun

    def __init__(self) -> None:
        super().__init__()
        self._moisture = plots.Maps("sequential", "Moisture", ["Truth", "Open loop", "Analysis"])
        self._increment, self._rain = (
            plots.Maps("diverging", "Increment"),
            plots.Maps("sequential", "Rain, mm", bar=False),
        )
        self._patch, self._profile = plots.Maps("sequential", "Weight", bar=False), plots.Profile()
        self._layers, self._water = plots.ByLayer(), plots.Water()
        maps = {"moisture": self._moisture, "increment": self._increment, "rain": self._rain, "patch": self._patch}
        shown: dict[str, Any] = {**maps, "profile": self._profile, "layers": self._layers, "water": self._water}
        self.figures = {name: plot.figure for name, plot in shown.items()}
        for each in maps.values():
            kit.on_click(each.figure, partial(self._choose, each))

    def view_limits(self, settings: Any) -> dict[str, int]:
        return dict.fromkeys(("view.row", "view.column"), settings.land.side - 1)

    def achievements(self) -> dict[str, int]:
        return {"days": self.run.cycle * (self.run.cycle > 2 * SPINUP)}

    def snapshot(self) -> Snapshot:
        run, view = self.run, self.options.view
        cell, layer = view.row * run.settings.land.side + view.column, int(view.layer) - 1
        return Snapshot(cell, layer, run.profile(cell), run.patch(cell, layer), run.scores(SHOWN), run.means())

    def draw(self, snapshot: Snapshot, playing: bool) -> Said:
        run, view, (cell, layer, profile, (weights, own), scores, means) = self.run, self.options.view, snapshot
        day, dry, network, name = run.day, run.model.dry, run.experiment.setup.network, plots.LAYER_NAMES[layer]
        shown = day.fields[:3, layer] - view.relative * day.fields[0, layer]
        self._moisture.recolour("diverging" if view.relative else "sequential")
        title = f"{'Error of the moisture' if view.relative else 'Moisture'} at {name}, share of the volume"
        self._moisture.update(title, shown, dry, cell, (-0.06, 0.06) if view.relative else plots.MOISTURE)
        self._increment.update("Increment", day.increment[layer], dry, cell, (-0.03, 0.03))
        cells, deep = network.sites % len(dry), network.positions[:, 2] == LAYERS - 1
        arrived = np.isin(np.arange(len(network)), day.reporting)
        self._rain.update("Rain, to 30 mm, and the swath", day.rain, dry, cell, (0, 30))
        self._rain.show_instruments(cells[arrived], cells[deep])
        due, days = self.take_turns(4, playing), scores["cycle"]
        if due[0]:
            readings = plural(int(np.count_nonzero(own * arrived)), "reading")
            self._patch.update(f"Patch's weights: {readings}", weights, dry, cell, (0, 1))
            self._patch.show_instruments(cells[arrived & (own > 0)], cells[deep & (own > 0)])
        if due[1]:
            title = f"Moisture in cell {view.row}/{view.column}" if dry[cell] else "That cell is under water"
            self._profile.update(title, days[-len(profile) :], profile, max(len(profile), 2 * SPINUP))
        if due[2]:
            self._layers.update(means)
        if due[3]:
            self._water.update(days, scores["water"], max(len(days), 2 * SPINUP))
        numbers = {
            "Day": f"{run.cycle:,}",
            "Open loop's RMSE": figure_text(means["open_loop_rmse"][layer], ".4f"),
            "Analysis's": figure_text(means["rmse"][layer], ".4f"),
            "Water, mm a day": figure_text(means["water"].sum(), "+.2f"),
            "Clips a day": f"{means['clips']:,.0f}",
        }
        return numbers, self._notice(means)

    def layout(self) -> Layout:
        lower = "rain " * 5 + "patch " * 5 + "profile " * 8
        return Layout(
            ("moisture " * 17 + "increment " * 7, lower + "layers " * 6, lower + "water " * 6),
            (0.47, 0.31, 0.22),
            flat=("moisture",),
        )

    def _choose(self, maps: plots.Maps, x: float, y: float) -> None:
        if found := maps.cell_at(x, y):
            self.request({"view.row": found[0], "view.column": found[1]})

    def _notice(self, means: dict[str, Floats]) -> Notice:
        changes = means["rmse"] / np.where(means["open_loop_rmse"] > 0, means["open_loop_rmse"], np.nan) - 1
        listed = ", ".join(figure_text(each, "+.0%") for each in changes)
        headline = f"From the top layer down, the error changes by {listed} from the open loop's."
        worst = int(np.nan_to_num(changes).argmax())
        if changes[worst] > _CLEARLY and means["spread"][worst] > 1.3 * means["rmse"][worst]:
            cause = f"At {plots.LAYER_NAMES[worst]}, inflation widens the ensemble faster than anything narrows it."
            return Finding(headline, cause, "warning")
        return Finding(headline, "Means begin again at each change; play on for a hundred days.")
