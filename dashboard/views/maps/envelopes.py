"""One observation's envelope as a map, beside the other localizations."""

from typing import Any, NamedTuple

import numpy as np
import param

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.envelopes import STYLES, section_lines
from assimilab.dashboard.plots.maps import SideBySide
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Layout, Notice, Page, Said, speed
from assimilab.dashboard.views import rcf_options
from assimilab.dashboard.views.maps.view import MapView
from assimilab.dashboard.views.view import Drawing
from assimilab.engine import Envelopes
from assimilab.engine.core.declaration import number, plural, redeclared
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.envelopes.table import mean_behind
from assimilab.engine.diagnostics import rcf
from assimilab.engine.diagnostics.efso import taper_weights
from assimilab.engine.diagnostics.fitted import Ellipse
from assimilab.engine.methods.localization import ENVELOPES


class Snapshot(NamedTuple):
    table: Envelopes
    observation: int
    weights: dict[str, Floats]
    ellipse: Ellipse
    floor: float
    options: Any


def training_words(table: Envelopes) -> str:
    settings = table.settings
    truncation = f"T{settings['model.truncation']}, " if "model.truncation" in settings else ""
    return f"{truncation}{settings['envelope.groups']} groups of {settings['members']}, {plural(table.cycles, 'cycle')}"


class MapEnvelopes(Drawing):
    guide = (
        "Where separate ensembles agree on how a forecast depends on an observation, the envelope is high. Click an "
        "observation, and lengthen the lead: its envelope travels with the flow, while the filter's taper stays put."
    )
    shows_skill = False

    def __init__(self, page: Page, view: MapView) -> None:
        super().__init__(page, view)
        self._main, self._section = view.make_map("sequential", "Envelope", large=True), section_lines()
        self._four = SideBySide(view.make_map, "sequential", "Weight")
        view.label_east(self._section.figure.xaxis[0])
        key = {"Observations": self._main.instruments, "Chosen": self._main.chosen}
        kit.legend(self._main.figure, key | view.key_of_mean_state(self._main))
        self.figures = {"main": self._main.figure, "side": self._section.figure, **self._four.figures}
        for each in (self._main, *self._four.maps):
            view.on_click(page, each, lambda now, position: {"view.site": view.nearest(view.sites(now), position)})

    @classmethod
    def options(cls, view: MapView) -> dict[str, param.Parameter]:
        traits, unit = view.usual.model_traits, view.time_unit(view.usual) + "s"
        usual = (0, traits.question_defaults.get("envelope", {}).get("envelope.longest_lead", traits.limits.lead))
        return {
            "view.speed": redeclared(speed(5), slider=(1, 20)),
            "view.lead": number(2, "Lead", "The lead shown.", bounds=(0, traits.limits.lead), slider=usual, unit=unit),
            "view.envelope": rcf_options.envelope_option(),
            "view.site": view.site_option("Chosen site", "Or click it on the map."),
        }

    @classmethod
    def controls(cls, view: MapView) -> dict[str, tuple[str, ...]]:
        return {"Show": ("impact.advection",)}

    def limits(self, settings: Any) -> dict[str, int]:
        return self.view.limits(settings)

    def snapshot(self, run: Any) -> Snapshot:
        table, options, chosen = run.table(), self.page.options.view, self.page.settings.impact
        setup, observation = table.setup, self.view.observation_at(table.setup, options.site)
        centre, grid = setup.network.positions[[observation]], setup.model.grid
        weights = {kind: table.weights(kind, options.lead, chosen.variable, observation) for kind in ENVELOPES}
        for kind in ("static", "advected"):
            weights[kind] = taper_weights(kind, grid, centre, setup.taper, chosen.advection * options.lead)[0]
        mean = mean_behind(options.envelope)
        floor = float(rcf.floor(weights[mean], grid.distances(centre)[0]))
        ellipse = table.ellipse(options.lead, chosen.variable, np.array([observation]), mean)
        return Snapshot(table, observation, weights, ellipse, floor, options)

    def draw(self, run: Any, snapshot: Snapshot, playing: bool) -> Said:
        (table, observation, weights, ellipse, floor, options), view = snapshot, self.view
        model, positions = table.setup.model, table.setup.network.positions
        words = table.settings.model_traits.fields.get(self.page.settings.impact.variable, model.variables[0].words)
        position, shown = positions[observation], {kind: view.masked(model, each) for kind, each in weights.items()}
        title = f"{words} {view.time_words(table.settings, options.lead)}: the envelope of {view.place_words(position)}"
        self._main.update(title, shown[options.envelope], (0, 1))
        self._main.show_instruments(positions)
        view.show_mean_state(self._main, model, table.mean_state)
        for each, kind in zip(self._four.maps, self._four.kinds(options.envelope), strict=True):
            each.update(STYLES[kind][0], shown[kind], (0, 1))
        for each in (self._main, *self._four.maps):
            each.mark(position)
        row, places, along = view.along_the_row(model, position, shown)
        self._section.update(places, along)
        self._section.figure.title.text, self._section.mark.location = f"Along {row}", position[1]
        numbers = {
            "Cycles trained": f"{table.cycles:,}",
            "Peak": figure_text(ellipse.height[0]),
            "Drift east": figure_text(ellipse.offset[0], view.drift_pattern) + view.drift_unit,
            "Floor": figure_text(floor),
            f"Fitted span, {view.distance_unit}": " × ".join(
                f"{float(f'{2 * each[0]:.2g}'):,.0f}" for each in ellipse[2:]
            ),
        }
        pooled = len(table.copies.images) > 1
        detail = "Each cycle gives four samples, by the globe's symmetry." if pooled else "Nothing is pooled."
        return numbers, Notice(
            f"Trained here: {training_words(table)}.",
            f"{detail} Press Play: the noise averages away, unless each factor is clipped.",
        )

    def layout(self) -> Layout:
        return self.view.map_and_four("")
