"""How far several ensembles agree on a regression: the RCF envelope."""

from typing import TYPE_CHECKING, Any, ClassVar

from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.pages.experiment import ExperimentPage
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.page import OBSERVE, WINDOW_BYTES, Notice, Said
from assimilab.dashboard.shell.script import literal
from assimilab.dashboard.views import rcf_options
from assimilab.dashboard.views.maps.envelopes import MapEnvelopes, training_words
from assimilab.dashboard.views.maps.view import MapView
from assimilab.dashboard.views.row.envelopes import RowEnvelopes
from assimilab.dashboard.views.row.view import RowView
from assimilab.engine import Envelopes, Settings
from assimilab.engine.batch.training import command_for
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.cycling.envelopes.settings import Envelope, GroupSettings, TrainingSettings
from assimilab.engine.cycling.envelopes.table import stored_envelopes
from assimilab.engine.labs.envelopes import EnvelopeRun, EnvelopeSettings
from assimilab.engine.labs.sizes import training_bytes
from assimilab.engine.models import model_named

if TYPE_CHECKING:
    import xarray as xr

_LEAST_TRAINING = 20


class Source(Envelope):
    show = choice(
        "stored",
        "Show",
        "The envelopes that ship with Assimilab, or new ones as they train.",
        options={"stored": "Stored, T31", "live": "Train live"},
        buttons=True,
    )


class WithStored(EnvelopeSettings):
    sections: ClassVar = {**EnvelopeSettings.sections, "envelope": Source}


class Stored:
    """Takes the place of a run."""

    cycle = scored = 0

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    def table(self) -> Envelopes:
        return stored_envelopes(Settings({"model.kind": self.settings.model.kind}))


class EnvelopesPage(ExperimentPage, EngineRunPage):
    slug, label, group = "envelopes", "Envelopes", OBSERVE
    question = "How far can an ensemble's regression be trusted?"
    summary = "Separate ensembles show how far an observation's influence reaches, and where it drifts."
    settings_class, run_class, opening_cycles = EnvelopeSettings, EnvelopeRun, 99
    drawings: ClassVar = {RowView: RowEnvelopes, MapView: MapEnvelopes}
    first_look: ClassVar = rcf_options.FIRST_LOOK
    controls: ClassVar = {
        "Show": ("envelope.show", "impact.variable", "view.envelope", "view.lead"),
        "Training; a change restarts it": ("envelope.groups", "envelope.grouping", "localization.scale"),
    }

    @classmethod
    def settings_on(cls, model: str) -> type[Settings]:
        return WithStored if model_named(model).stored_envelopes else cls.settings_class

    @property
    def scene(self) -> str:
        return self.settings.get("envelope.show", "live")

    def taking(self, set_up: Settings) -> Configuration:
        """The stored envelopes are those of another experiment."""
        settings = super().taking(set_up)
        return settings.replace({"envelope.show": "live"}) if "envelope.show" in settings else settings

    def make_run(self, chosen: Configuration) -> Any:
        return EnvelopeRun(chosen, scoring=self.drawing.shows_skill) if self.scene == "live" else Stored(chosen)

    def first_cycles(self) -> int:
        """A slow model shows its first cycle at once, and trains on."""
        if self.scene == "stored":
            return 0
        at_once = self.waiting(self.opening_cycles + 1) - 1
        if at_once + 1 < _LEAST_TRAINING:
            self._train(_LEAST_TRAINING - at_once - 1)
        return at_once

    def change(self) -> None:
        if self.scene != self._scene:
            self.begin(None)
        super().change()

    def change_run(self, changes: dict[str, Any]) -> None:
        if self.scene == "live" and changes:
            super().change_run(changes)
            if self.drawing.shows_skill or self.run.cycle == 1:
                self._train(max(self.waiting(self.opening_cycles), _LEAST_TRAINING - 1))

    def reset(self) -> None:
        super().reset()
        if self.scene == "stored":
            self.options = self.options.replace({"view.lead": 0})

    def play(self, cycles: int) -> None:
        if self.scene == "live":
            super().play(cycles)
        else:
            self.options = rcf_options.later_lead(self.options, cycles, len(self.run.table().leads))

    def pace(self) -> float:
        return super().pace() if self.scene == "live" else rcf_options.LEADS_A_SECOND

    def view_limits(self, settings: Any) -> dict[str, int]:
        is_stored = settings.get("envelope.show") == "stored"
        longest = settings.default_here("envelope.longest_lead") if is_stored else settings.envelope.longest_lead
        return super().view_limits(settings) | {"view.lead": longest}

    def unusable(self) -> set[str]:
        return set() if self.scene == "live" else {"view.speed", *GroupSettings.declared()} - {"model.kind"}

    def achievements(self) -> dict[str, int]:
        run = self.runs().get("live", self.run)
        return {"cycles of training": run.cycle, "scored cycles": run.scored}

    def memory_needed(self, settings: Any) -> int:
        if settings.get("envelope.show") == "stored" and "live" not in self._waiting:
            return 3 * WINDOW_BYTES  # All visitors share the stored table.
        tables = training_bytes(settings, settings.envelope.longest_lead + 1, self.drawing.shows_skill)
        return super().memory_needed(settings) + tables

    def snapshot(self) -> Any:
        return self.drawing.snapshot(self.run)

    def draw(self, snapshot: Any, playing: bool) -> Said:
        numbers, notice = self.drawing.draw(self.run, snapshot, playing)
        if self.scene == "live":
            return numbers, notice
        table = self.run.table()
        return numbers, Notice(
            f"Stored envelopes: {training_words(table)}.", f"To make them again: {command_for(table)}"
        )

    def dataset(self) -> "xr.Dataset":
        """On a map, all observations' envelopes would be too many: it has the chosen one's."""
        return super().dataset() if self.drawing.shows_skill else self.run.table().to_dataset(*self._chosen())

    def python(self) -> str:
        if self.drawing.shows_skill:
            return super().python()
        table, name, made = self.run.table(), "Envelopes", "Envelopes.stored()"
        if self.scene == "live":
            trained = TrainingSettings(
                {key: each for key, each in table.settings.items() if not key.startswith("impact.")}
            )
            name, made = "train", f"train({literal(trained.changed())}, cycles={table.cycles})"
        shown = ", ".join(map(literal, self._chosen()))
        return f"from assimilab.engine import {name}\n\nlab = {made}\nprint(lab.to_dataset({shown}))"

    def _chosen(self) -> tuple[str, int]:
        """The variable and the observation that a map shows."""
        assert isinstance(self.view, MapView)
        return self.settings.impact.variable, self.view.observation_at(self.run.table().setup, self.options.view.site)

    def _train(self, cycles: int) -> None:
        self.begin(SteppedJob("Training and scoring…" if self.drawing.shows_skill else "Training…", cycles, self.play))
