"""Trained envelopes, and the localizations that they give."""

import os
import threading
from dataclasses import dataclass, fields, replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from cachetools import cached

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import either, quoted, whole_number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Grid
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.sites import site_indices
from assimilab.engine.core.sphere import Sphere, great_circle, icosahedral_sites
from assimilab.engine.core.types import Floats, Integers, Shared
from assimilab.engine.cycling.envelopes.copies import Copies, copies_of, moved
from assimilab.engine.cycling.envelopes.files import SavedTable, as_levels, from_levels, read_table, write_table
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.diagnostics.fitted import Ellipse, ellipse_weights, fit_ellipse
from assimilab.engine.diagnostics.rcf import without_floor
from assimilab.engine.files.datasets import labelled
from assimilab.engine.methods.localization import ENVELOPES, UNCLIPPED, Neighbours, tabulated_neighbours
from assimilab.engine.models import two_layer

if TYPE_CHECKING:
    import xarray as xr

IN_DATASETS = {
    "rcf": ("envelope", "mean of the regression confidence factors, each clipped at zero"),
    UNCLIPPED: ("unclipped_envelope", "mean of the unclipped factors, or 0 if that is negative"),
}
"""The name and the description of each mean factor."""


def localization(kind: str, envelopes: Floats, grid: Grid, centres: Floats) -> Floats:
    """One of ENVELOPES, from the mean factors (observation, point) that it rests on."""
    if kind == "fitted":
        return ellipse_weights(fit_ellipse(envelopes, grid, centres), grid, centres)
    return without_floor(envelopes, grid.distances(centres)) if kind == "rcf-rescaled" else envelopes


def mean_behind(kind: str) -> str:
    """Which mean factor one of ENVELOPES is made from: that of the unclipped factors, or that of the clipped."""
    return UNCLIPPED if kind == UNCLIPPED else "rcf"


@dataclass(frozen=True, eq=False, repr=False)
class Envelopes(Shared):
    """The mean confidence factor for each lead, variable, observation and point."""

    settings: Settings
    """Those of its training."""
    leads: tuple[int, ...]
    values: Floats
    """The mean of the clipped factors: (lead, variable, distinct observation, point)."""
    pooled: bool
    cycles: int
    mean_state: Floats
    """Of the analyses that trained it."""
    unclipped: Floats | None = None
    """The mean of the unclipped factors, itself clipped at zero. A file of version 1 does not hold it."""
    unclipped_cycles: int = 0

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Envelopes":
        return cls(*read_table(Path(path)))

    @classmethod
    def stored(cls, truncation: int = 31) -> "Envelopes":
        """Those of the two-layer model that ship with Assimilab."""
        return stored_envelopes(Settings({"model.kind": two_layer.MODEL.name, "model.truncation": truncation}))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_table(SavedTable(**self.__getstate__()), Path(path))

    @property
    def plan(self) -> Setup:
        """Another name for `setup`."""
        return self.setup

    @lazy
    def setup(self) -> Setup:
        return Setup(self.settings)

    @lazy
    def copies(self) -> Copies:
        return copies_of(self.setup, self.pooled)

    @property
    def kinds(self) -> list[str]:
        """Those of ENVELOPES that it can give."""
        return [kind for kind in ENVELOPES if kind != UNCLIPPED or self.unclipped is not None]

    def check_fit(self, settings: Settings) -> None:
        """Refuse an experiment for which they were not trained."""
        own = self.settings
        of_the_network = ("interval", "footprint", "operator", "variables", "network")
        for key in (
            "model.kind",
            "model.size",
            "model.truncation",
            *(f"observations.{each}" for each in of_the_network),
        ):
            if own.value(key) != settings.value(key):
                raise InputError(
                    f"These envelopes were trained with {key} = {own.value(key)}, not {settings.value(key)}."
                )
        if own.shape != settings.shape:
            raise InputError(f"These envelopes were trained on a state of {own.size:,} values, not {settings.size:,}.")
        trained, asked = (site_indices("sites", each.observations.sites, each.site_shape) for each in (own, settings))
        if not np.array_equal(trained, asked):
            raise InputError(
                "These envelopes were trained for another network: observations.sites = "
                f"{quoted(own.observations.sites)}, not {quoted(settings.observations.sites)}. "
                "Train your own with assimilab train."
            )

    def weights(self, kind: str, lead: int, variable: str = "height", observation: int | None = None) -> Floats:
        """`rcf-unclipped`, `rcf`, `rcf-rescaled` or `fitted`, as (observation, point); or one observation's (point)."""
        if kind not in ENVELOPES:
            raise InputError(f"kind must be {either(ENVELOPES)}, not {quoted(kind)}.")
        grid, (images, source, symmetry) = self.setup.model.grid, self.copies
        if observation is not None:
            own = [source[whole_number("observation", observation, 0, len(source) - 1)]]
            centres = self.setup.network.positions[images[0, own]]
            found = localization(kind, self._distinct(kind, lead, variable)[own], grid, centres)
            return moved(grid, found[0], symmetry[observation])
        centres = self.setup.network.positions[images[0]]
        found = localization(kind, self._distinct(kind, lead, variable), grid, centres)
        table = np.empty((len(source), grid.size), self.setup.model.precision)
        for each in range(len(images)):
            table[symmetry == each] = moved(grid, found[source[symmetry == each]], each)
        return table

    def weights_at(self, position: Floats, kind: str, lead: int, variable: str = "height") -> Floats:
        """For an observation anywhere on the globe: the nearest site's, carried there."""
        grid, sites = self.setup.model.grid, self.setup.network.positions
        assert isinstance(grid, Sphere)
        nearest = int(great_circle(position, sites).argmin())
        carried = grid.carried(self.weights(mean_behind(kind), lead, variable, nearest), sites[nearest], position)
        return localization(kind, carried[None], grid, position[None])[0]

    def ellipse(self, lead: int, variable: str, observations: Integers, kind: str = "rcf") -> Ellipse:
        """The four parameters of `fitted`; or with `rcf-unclipped`, of the same fit to that envelope."""
        own = self.copies.source[observations]
        centres = self.setup.network.positions[self.copies.images[0, own]]
        return fit_ellipse(self._distinct(kind, lead, variable)[own], self.setup.model.grid, centres)

    def neighbours(self, kind: str) -> Neighbours:
        """Those of lead 0, as a filter's localization. Each variable has its own."""
        model = self.setup.model
        tables = [self.weights(kind, 0, variable) for variable in model.fields]
        if isinstance(model.grid, Sphere):
            tables.append(np.array([model.grid.sampled(each, icosahedral_sites()) for each in tables[0]]))
        return tabulated_neighbours(np.hstack(tables))

    def to_dataset(self, variable: str = "height", observation: int | None = None) -> "xr.Dataset":
        """One variable's envelopes, for all observations or for one."""
        network, model = self.setup.network, self.setup.model
        chosen = np.arange(len(network)) if observation is None else np.array([observation])
        variables: dict[str, Any] = {
            name: (
                ("lead", "obs", "site"),
                np.array([np.atleast_2d(self.weights(kind, lead, variable, observation)) for lead in self.leads]),
                words,
            )
            for kind, (name, words) in IN_DATASETS.items()
            if kind in self.kinds
        }
        variables["obs_site"] = ("obs", network.sites[chosen], "the site of each observation")
        places = model.places(network.positions[chosen])
        dataset = labelled("envelopes", self.settings, variables, lead=list(self.leads), obs=chosen, **places)
        return dataset.assign_attrs(cycles_trained=self.cycles, variable=variable)

    def _distinct(self, kind: str, lead: int, variable: str) -> Floats:
        if (values := self.unclipped if kind == UNCLIPPED else self.values) is None:
            raise InputError(
                f"These envelopes were saved with the clipped factors alone, so they cannot give {UNCLIPPED}. "
                "Choose rcf, or train them again in a new folder."
            )
        if lead not in self.leads:
            raise InputError(f"These envelopes were trained for leads up to {self.leads[-1]}, not for {quoted(lead)}.")
        known = self.settings.model_traits.fields or self.setup.model.fields
        if variable not in known:
            raise InputError(f"variable must be {either(known)} for this model, not {quoted(variable)}.")
        model = self.setup.model
        return values[self.leads.index(lead), model.field(variable).start // model.grid.size]

    def __getstate__(self) -> dict[str, Any]:
        """For a cluster's workers: without what is worked out from the rest."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return (
            f"Envelopes({self.cycles:,} cycles, leads {self.leads[0]} to {self.leads[-1]}, {self.settings.changed()})"
        )


def as_saved(envelopes: Envelopes) -> Envelopes:
    """What reading them back would give."""
    means = {name: values for name in ("values", "unclipped") if (values := getattr(envelopes, name)) is not None}
    rounded: dict[str, Any] = {name: from_levels(as_levels(each), envelopes.setup) for name, each in means.items()}
    return replace(envelopes, **rounded, mean_state=envelopes.mean_state.astype(np.float32))


def stored_envelopes(settings: Settings) -> Envelopes:
    """Those that ship for this model."""
    assert settings.model_traits.stored_envelopes is not None
    return _stored(settings.model_traits.stored_envelopes(settings))


@cached({}, condition=threading.Condition())
def _stored(name: str) -> Envelopes:
    with as_file(files("assimilab.assets") / "stored" / name) as path:
        envelopes = Envelopes.load(path)
    for values in (envelopes.values, envelopes.unclipped):
        assert values is not None
        values.flags.writeable = False
    return envelopes
