"""The base of the pages that show one of the engine's public runs."""

from typing import TYPE_CHECKING, Any, ClassVar

from assimilab.dashboard.shell.page import Page
from assimilab.dashboard.shell.script import Script
from assimilab.engine import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.core.own import KEYWORDS
from assimilab.engine.labs.lab import Lab

if TYPE_CHECKING:
    import xarray as xr


class EngineRunPage(Page):
    """Every call on the run goes through `call`, so that the page's Python repeats it exactly.

    A page with several scenes has a run for each, which waits while another is shown.
    """

    run_class: ClassVar[type[Lab]]
    opening_cycles: ClassVar[int] = 0
    run: Any
    _scene: str
    _script: Script

    def __init__(self) -> None:
        super().__init__()
        self._waiting: dict[str, tuple[Any, Script]] = {}

    @property
    def scene(self) -> str:
        """The one that the settings ask for."""
        return ""

    def lab(self) -> Any:
        """The class of that scene's run."""
        return self.run_class

    def start(self) -> None:
        self._waiting = {}
        self._open()

    def reset(self) -> None:
        self._make()

    def make_run(self, chosen: Configuration) -> Any:
        return self.lab()(chosen)

    def first_cycles(self) -> int:
        return self.opening_cycles

    def change(self) -> None:
        if self.scene != self._scene:
            self._waiting[self._scene] = self.run, self._script
            if self.scene not in self._waiting:
                self._open()
                return
            (self.run, self._script), self._scene = self._waiting.pop(self.scene), self.scene
        self.change_run(self.run_settings().changes_from(self.run.settings))

    def change_run(self, changes: dict[str, Any]) -> None:
        self.call("change", changes)

    def runs(self) -> dict[str, Any]:
        """By scene, with those that wait."""
        return {scene: run for scene, (run, _) in self._waiting.items()} | {self._scene: self.run}

    def run_settings(self) -> Configuration:
        """The page's settings as its run takes them, whose defaults may be others."""
        holder = getattr(self.lab(), "settings_class", Settings)  # An `Experiment` will do as a run too.
        return holder(
            {key: each for key, each in self.settings.items() if key in holder.declared() or key.startswith(KEYWORDS)}
        )

    def play(self, cycles: int) -> None:
        self.call("advance", cycles)

    def call(self, method: str, argument: Any) -> None:
        before = getattr(self.run, "cycle", 0)
        try:
            getattr(self.run, method)(argument)
        except CancelledError:
            self._script.note("advance", (getattr(self.run, "cycle", 0) - before) * (method == "advance"))
            raise
        self._script.note(method, argument)

    def dataset(self) -> "xr.Dataset":
        return self.run.to_dataset()

    def python(self) -> str:
        return str(self._script)

    def _make(self) -> None:
        chosen = self.run_settings()
        self.run, self._scene = self.make_run(chosen), self.scene
        self._script = Script(self.lab().__name__, chosen.changed())

    def _open(self) -> None:
        self._make()
        if cycles := self.first_cycles():
            self.call("advance", cycles)
