"""A visitor's own files, and what has been worked out from them."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from assimilab.dashboard.plots import tables
from assimilab.dashboard.shell.wording import in_labels
from assimilab.dashboard.words import outlier_words
from assimilab.engine import InputError
from assimilab.engine.files.table_file import TableFile
from assimilab.engine.offline.choices import chosen_field, most_observed, region_weights
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import Placed
from assimilab.engine.offline.raster import Raster
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.offline.space import Space
from assimilab.engine.operations.outside.record import CycleRecord

if TYPE_CHECKING:
    import xarray as xr

UNDERSTOOD = "What was understood"


@dataclass(frozen=True)
class Files:
    """Those of a role that has no names are the example's."""

    ensemble: Ensemble
    observations: list[TableFile] | None
    verifying: "xr.Dataset | None"
    record: CycleRecord | None = None
    names: dict[str, list[str]] = field(default_factory=dict)
    _rasters: dict[Space, Raster] = field(default_factory=dict)

    def having(self, role: str, read: Any, names: list[str] | None = None) -> "Files":
        """Without `names`, it is the same files, read anew."""
        rasters = {} if role == "ensemble" and read is not self.ensemble else self._rasters
        return replace(
            self, **{role: read}, names=self.names if names is None else self.names | {role: names}, _rasters=rasters
        )

    def with_ensemble(self, ensemble: Ensemble, names: list[str]) -> "Files":
        """The example's other files go with its ensemble."""
        kept: dict[str, Any] = {
            role: getattr(self, role) if self.names.get(role) else None for role in ("observations", "verifying")
        }
        return replace(self, **kept).having("ensemble", ensemble, names)

    @property
    def are_the_example(self) -> bool:
        return not any(self.names.values())

    def raster(self, space: Space) -> Raster | None:
        if len(space.axes) > 1 and space not in self._rasters:
            self._rasters[space] = Raster.of(space)
        return self._rasters.get(space)

    def understood(self, placed: Placed | None = None) -> str:
        """As HTML, to stand under a title."""
        own = {"File": in_words(self.names.get("ensemble", [])) or "an example, made by the barotropic model"}
        own |= self.ensemble.description() | {"Verifying file": in_words(self.names.get("verifying", []))}
        html = tables.definitions((name, spoken(words)) for name, words in own.items() if words)
        if placed is not None:
            summary = placed.summary()
            rows = summary["table"] | {"Outliers": outlier_words(summary)}
            html += tables.definitions(((name, spoken(words)) for name, words in rows.items()), "Of the observations")
        return html + tables.note("To overrule any of this, open More settings.")

    def tables(self) -> list[TableFile]:
        if self.observations is None:
            raise InputError("Now open your observations.")
        return self.observations


def suits(settings: FileSettings, ensemble: Ensemble, key: str) -> bool:
    """Whether a setting that was made for other files has a meaning for this ensemble."""
    try:
        alone = type(settings).where_they_apply(ensemble.settings.changed() | {key: settings[key]})
        like = most_observed(FileSettings.with_ensemble("analyse", alone, ensemble)[1], None)
        fields = [chosen_field(ensemble, alone, section, like) for section in ("field", "targeting")]
        region_weights(ensemble, fields[0], alone.field.region)
    except InputError:
        return False
    return True


def spoken(words: str) -> str:
    """The engine's words, with the labels of this page's controls in place of keys."""
    return in_labels(words, {key: each for key, each in FileSettings.declared().items() if "." in key})


def in_words(names: list[str]) -> str:
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1:,} more"


class Result(NamedTuple):
    show: str
    files: Files
    settings: FileSettings
    found: Any


class Waiting(NamedTuple):
    """A view that cannot be worked out from these files and settings."""

    show: str
    files: Files
    settings: FileSettings
    cause: str
