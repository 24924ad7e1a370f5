"""The base of the pages that show one of the engine's public runs."""

from typing import TYPE_CHECKING, Any, ClassVar

from assimilab.dashboard.shell.page import Page
from assimilab.dashboard.shell.script import Script
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.labs.lab import Lab

if TYPE_CHECKING:
    import xarray as xr


class EngineRunPage(Page):
    """Every call on the run goes through `call`, so that the page's Python repeats it exactly."""

    run_class: ClassVar[type[Lab]]
    run_settings: ClassVar[type[Configuration]]
    """The run's own settings class, if the page's has other defaults."""
    opening_cycles: ClassVar[int] = 0
    run: Any

    def start(self) -> None:
        self.reset()
        self.play(self.opening_cycles)

    def reset(self) -> None:
        self.run = self.run_class(self.settings)
        self._script = Script(self.run_class.__name__, self.run_settings(dict(self.settings)).changed())

    def change(self) -> None:
        self.call("change", self.settings.changes_from(self.run.settings))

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
