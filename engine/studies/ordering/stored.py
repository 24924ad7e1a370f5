"""The study at the paper's length, which takes hours, as it ships with the app."""

import json
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from assimilab.engine.core.declaration import as_text
from assimilab.engine.labs.ordering.run import stored_results
from assimilab.engine.studies.findings import Finding
from assimilab.engine.studies.ordering.claims import findings
from assimilab.engine.studies.ordering.protocol import PaperSettings

if TYPE_CHECKING:
    import xarray as xr


class Stored(NamedTuple):
    data: "xr.Dataset"
    findings: list[Finding]
    """Not stored, but judged from the data."""
    settings: PaperSettings

    @property
    def command(self) -> str:
        """What makes the data again."""
        chosen = "".join(f" --set {key}={as_text(value)}" for key, value in self.settings.changed().items())
        return f"assimilab study ordering --scale paper{chosen} --out ordering"


@cache
def load() -> Stored:
    data = stored_results()
    return Stored(data, findings(data), PaperSettings(json.loads(data.attrs["settings"])))
