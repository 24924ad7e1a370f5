"""Studies that take too long to run on a page, as they ship with the app."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import as_text
from assimilab.engine.studies.findings import Finding

if TYPE_CHECKING:
    import xarray as xr


class Stored(NamedTuple):
    name: str
    data: "xr.Dataset"
    findings: list[Finding]
    """Not stored, but judged from the data."""
    settings: Configuration

    @classmethod
    def of(
        cls, name: str, data: "xr.Dataset", judge: Callable[["xr.Dataset"], list[Finding]], scale: type[Configuration]
    ) -> "Stored":
        return cls(name, data, judge(data), scale(json.loads(data.attrs["settings"])))

    @property
    def command(self) -> str:
        """What makes the data again."""
        chosen = "".join(f" --set {key}={as_text(value)}" for key, value in self.settings.changed().items())
        return f"assimilab study {self.name} --scale paper{chosen} --out {self.name}"
