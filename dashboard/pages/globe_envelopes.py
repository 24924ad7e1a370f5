"""RCF envelopes on the globe: those of Gasperoni and Wang (2015), stored or trained while you watch."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.dashboard.pages import globe, rcf_options
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import globe as plots
from assimilab.dashboard.plots.envelopes import STYLES
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.page import WINDOW_BYTES, Layout, Notice, Said, figure_text, speed
from assimilab.dashboard.shell.script import literal
from assimilab.engine import Envelopes
from assimilab.engine.batch.training import command_for
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, plural
from assimilab.engine.core.sphere import icosahedral_sites
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.envelopes.settings import Envelope, GroupSettings, TrainingSettings
from assimilab.engine.cycling.envelopes.table import mean_behind
from assimilab.engine.cycling.envelopes.training import EnvelopeTraining
from assimilab.engine.diagnostics import rcf
from assimilab.engine.diagnostics.efso import taper_weights
from assimilab.engine.diagnostics.fitted import Ellipse
from assimilab.engine.labs.envelopes import EnvelopeSettings
from assimilab.engine.labs.sizes import training_bytes
from assimilab.engine.methods.localization import ENVELOPES
from assimilab.engine.models.two_layer import GLOBE_VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_OPENING_CYCLES = 20
_LONGITUDES = np.linspace(-180, 180, 181)


class Source(Envelope):
    show = choice(
        "stored",
        "Show",
        "The envelopes that ship with Assimilab, or new ones as they train.",
        options={"stored": "Stored, T31", "live": "Train live"},
        buttons=True,
    )


class PageSettings(EnvelopeSettings):
    sections: ClassVar = {**EnvelopeSettings.sections, "envelope": Source}
    defaults: ClassVar = globe.DEFAULTS
    reserved: ClassVar = (*globe.RESERVED, "envelope.longest_lead", "localization.taper")

    envelope: Source


class View(param.Parameterized):
    speed = speed(5)
    lead = globe.lead_option(2)
    envelope = rcf_options.envelope_option()
    site = globe.site_option()


class GlobeEnvelopesView(Configuration):
    sections: ClassVar = {"view": View}
    restyled: ClassVar = {"view.speed": {"slider": (1, 20)}}


class Snapshot(NamedTuple):
    table: Envelopes
    weights: dict[str, Floats]
    ellipse: Ellipse
    floor: float
    options: Any


class GlobeEnvelopesPage(globe.GlobePage):
    slug, label = "envelopes", "Envelopes"
    question = "Where does an observation's influence go?"
    guide = (
        "Where separate ensembles agree on how a forecast depends on an observation, the envelope is high. Click an "
        "observation in a jet and press Play: its envelope travels downstream, while the filter's taper stays put."
    )
    settings_class, view_class = PageSettings, GlobeEnvelopesView
    first_look: ClassVar = rcf_options.FIRST_LOOK
    controls: ClassVar = {
        "Envelopes": ("model.kind", "envelope.show"),
        "Show": ("impact.variable", "view.lead", "view.envelope", "impact.advection"),
        "Training; a change restarts it": ("envelope.groups", "members", "envelope.grouping"),
    }
    settings: PageSettings

    def __init__(self) -> None:
        super().__init__()
        self._main, self._section = plots.WorldMap("sequential", "Envelope", large=True), plots.zonal_section()
        self._four, self._training = plots.SideBySide("sequential", "Weight"), dict[str, EnvelopeTraining]()
        key = {"Observations": self._main.network(icosahedral_sites()), "Chosen": self._main.chosen}
        kit.legend(
            self._main.figure, key | {"Mean interface height": self._main.flow, "Mean upper wind": self._main.wind}
        )
        self.figures = {"main": self._main.figure, "side": self._section.figure, **self._four.figures}
        for world in (self._main, *self._four.maps):
            self.on_map(world, lambda position: {"view.site": globe.nearest_site(position)})

    @property
    def _live(self) -> bool:
        return self.settings.envelope.show == "live"

    def start(self) -> None:
        self._training = {}
        self.change()

    def change(self) -> None:
        if not self._live:
            self.begin(None)
            return
        chosen = TrainingSettings(self.values_for(GroupSettings))
        if repr(chosen) not in self._training:
            self._training = {}  # Its memory is free before more is taken.
            training = EnvelopeTraining.of(chosen)
            training.train(1)
            self._training = {repr(chosen): training}
            self.begin(SteppedJob("Training…", _OPENING_CYCLES - 1, self.play))

    def reset(self) -> None:
        self.start()
        self.play_leads(-self.options.view.lead * (not self._live))

    def play(self, cycles: int) -> None:
        if self._live:
            next(iter(self._training.values())).train(cycles)
        else:
            self.play_leads(cycles)

    def pace(self) -> float:
        return super().pace() if self._live else globe.LEADS_A_SECOND

    def unusable(self) -> set[str]:
        return set() if self._live else {"view.speed", *GroupSettings.declared()} - {"model.kind"}

    def achievements(self) -> dict[str, int]:
        return {"cycles of training": sum(each.cycles for each in self._training.values())}

    def memory_needed(self, settings: Any) -> int:
        if settings.envelope.show != "live" and not self._training:
            return 3 * WINDOW_BYTES  # All visitors share the stored table.
        return super().memory_needed(settings) + training_bytes(settings, len(globe.LEADS)) // 3

    def snapshot(self) -> Snapshot:
        table, view, chosen = self._table(), self.options.view, self.settings.impact
        setup, centre = table.setup, table.setup.network.positions[[view.site]]
        weights = {kind: table.weights(kind, view.lead, chosen.variable, view.site) for kind in ENVELOPES}
        for kind in ("static", "advected"):
            weights[kind] = taper_weights(kind, setup.model.grid, centre, setup.taper, chosen.advection * view.lead)[0]
        mean = mean_behind(view.envelope)
        floor = float(rcf.floor(weights[mean], setup.model.grid.distances(centre)[0]))
        ellipse = table.ellipse(view.lead, chosen.variable, np.array([view.site]), mean)
        return Snapshot(table, weights, ellipse, floor, view)

    def draw(self, snapshot: Snapshot, playing: bool) -> Said:
        table, weights, ellipse, floor, view = snapshot
        model, position = table.setup.model, table.setup.network.positions[view.site]
        grid: Any = model.grid
        when = f"after {plural(view.lead, 'day')}" if view.lead else "at the analysis"
        variable = GLOBE_VARIABLES[self.settings.impact.variable]
        self._main.update(
            f"{variable} {when}: the envelope of {plots.place_text(position)}", weights[view.envelope], (0, 1)
        )
        height, east, north = (table.mean_state[model.field(name)] for name in ("height", "u2", "v2"))
        self._main.show_flow(height)
        self._main.show_wind(east, north)
        for world, kind in zip(self._four.maps, self._four.kinds(view.envelope), strict=True):
            world.update(STYLES[kind][0], weights[kind], (0, 1))
        for world in (self._main, *self._four.maps):
            world.mark(position)
        line = np.column_stack([np.full(len(_LONGITUDES), position[0]), _LONGITUDES])
        self._section.update(_LONGITUDES, {kind: grid.sampled(each, line) for kind, each in weights.items()})
        self._section.figure.title.text = f"Along {plots.latitude_text(position[0])}"
        self._section.mark.location = position[1]
        numbers = {
            "Cycles trained": f"{table.cycles:,}",
            "Peak": figure_text(ellipse.height[0]),
            "Drift east": figure_text(ellipse.offset[0], "+.0f") + "°",
            "Floor": figure_text(floor),
            "Fitted span, 1,000 km": f"{ellipse.along[0] / 500:.0f} × {ellipse.across[0] / 500:.0f}",
        }
        return numbers, self._notice(table)

    def layout(self) -> Layout:
        return globe.map_and_four("")

    def dataset(self) -> "xr.Dataset":
        return self._table().to_dataset(self.settings.impact.variable, self.options.view.site)

    def python(self) -> str:
        table, name = self._table(), "train" if self._live else "Envelopes"
        made = (
            f"train({literal(table.settings.changed())}, cycles={table.cycles})" if self._live else "Envelopes.stored()"
        )
        shown = f"{literal(self.settings.impact.variable)}, {self.options.view.site}"
        return f"from assimilab.engine import {name}\n\nlab = {made}\nprint(lab.to_dataset({shown}))"

    def _table(self) -> Envelopes:
        return next(iter(self._training.values())).table() if self._live else Envelopes.stored()

    def _notice(self, table: Envelopes) -> Notice:
        words = globe.stored_words(table.settings, table.cycles)
        if not self._live:
            return Notice(f"Stored envelopes: {words}.", f"To make them again: {command_for(table)}")
        pooled = len(table.copies.images) > 1
        detail = "Each cycle gives four samples, by the globe's symmetry." if pooled else "Nothing is pooled."
        return Notice(
            f"Trained here: {words}.", f"{detail} Press Play: the noise averages away, unless each factor is clipped."
        )
