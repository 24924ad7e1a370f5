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
from assimilab.engine.methods.localization import ENVELOPES, Neighbours, tabulated_neighbours
from assimilab.engine.models import two_layer

if TYPE_CHECKING:
    import xarray as xr


def localization(kind: str, envelopes: Floats, grid: Grid, centres: Floats) -> Floats:
    """One of ENVELOPES, from the raw ones (observation, point)."""
    if kind == "fitted":
        return ellipse_weights(fit_ellipse(envelopes, grid, centres), grid, centres)
    return envelopes if kind == "rcf" else without_floor(envelopes, grid.distances(centres))


@dataclass(frozen=True, eq=False, repr=False)
class Envelopes(Shared):
    """The mean confidence factor for each lead, variable, observation and point."""

    settings: Settings
    """Those of its training."""
    leads: tuple[int, ...]
    values: Floats
    """(lead, variable, distinct observation, point)."""
    pooled: bool
    cycles: int
    mean_state: Floats
    """Of the analyses that trained it."""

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

    def check_fit(self, settings: Settings) -> None:
        """Refuse an experiment for which they were not trained."""
        own = self.settings
        for key in ("model.kind", "model.size", "model.truncation", "observations.interval", "observations.footprint"):
            if own.value(key) != settings.value(key):
                raise InputError(
                    f"These envelopes were trained with {key} = {own.value(key)}, not {settings.value(key)}."
                )
        trained, asked = (site_indices("sites", each.observations.sites, each.site_shape) for each in (own, settings))
        if not np.array_equal(trained, asked):
            raise InputError(
                "These envelopes were trained for another network: observations.sites = "
                f"{quoted(own.observations.sites)}, not {quoted(settings.observations.sites)}. "
                "Train your own with assimilab train."
            )

    def weights(self, kind: str, lead: int, variable: str = "height", observation: int | None = None) -> Floats:
        """`rcf`, `rcf-rescaled` or `fitted`, as (observation, point); or (point) for one observation."""
        if kind not in ENVELOPES:
            raise InputError(f"kind must be {either(ENVELOPES)}, not {quoted(kind)}.")
        grid, (images, source, symmetry) = self.setup.model.grid, self.copies
        if observation is not None:
            own = [source[whole_number("observation", observation, 0, len(source) - 1)]]
            centres = self.setup.network.positions[images[0, own]]
            found = localization(kind, self._distinct(lead, variable)[own], grid, centres)
            return moved(grid, found[0], symmetry[observation])
        found = localization(kind, self._distinct(lead, variable), grid, self.setup.network.positions[images[0]])
        table = np.empty((len(source), grid.size), self.setup.model.precision)
        for each in range(len(images)):
            table[symmetry == each] = moved(grid, found[source[symmetry == each]], each)
        return table

    def weights_at(self, position: Floats, kind: str, lead: int, variable: str = "height") -> Floats:
        """For an observation anywhere on the globe: the nearest site's, carried there."""
        grid, sites = self.setup.model.grid, self.setup.network.positions
        assert isinstance(grid, Sphere)
        nearest = int(great_circle(position, sites).argmin())
        carried = grid.carried(self.weights("rcf", lead, variable, nearest), sites[nearest], position)
        return localization(kind, carried[None], grid, position[None])[0]

    def ellipse(self, lead: int, variable: str, observations: Integers) -> Ellipse:
        """The four parameters of `fitted`."""
        own = self.copies.source[observations]
        centres = self.setup.network.positions[self.copies.images[0, own]]
        return fit_ellipse(self._distinct(lead, variable)[own], self.setup.model.grid, centres)

    def neighbours(self, kind: str) -> Neighbours:
        """Those of lead 0, as a filter's localization. Each variable has its own."""
        model = self.setup.model
        tables = [self.weights(kind, 0, variable) for variable in model.variables]
        if isinstance(model.grid, Sphere):
            tables.append(np.array([model.grid.sampled(each, icosahedral_sites()) for each in tables[0]]))
        return tabulated_neighbours(np.hstack(tables))

    def to_dataset(self, variable: str = "height", observation: int | None = None) -> "xr.Dataset":
        """One variable's envelopes, for all observations or for one."""
        network, model = self.setup.network, self.setup.model
        chosen = np.arange(len(network)) if observation is None else np.array([observation])
        values = np.array([np.atleast_2d(self.weights("rcf", lead, variable, observation)) for lead in self.leads])
        variables = {
            "envelope": (("lead", "obs", "site"), values, "mean regression confidence factor"),
            "obs_site": ("obs", network.sites[chosen], "the site of each observation"),
        }
        places = model.places(network.positions[chosen])
        dataset = labelled("envelopes", self.settings, variables, lead=list(self.leads), obs=chosen, **places)
        return dataset.assign_attrs(cycles_trained=self.cycles, variable=variable)

    def _distinct(self, lead: int, variable: str) -> Floats:
        if lead not in self.leads:
            raise InputError(f"These envelopes were trained for leads up to {self.leads[-1]}, not for {quoted(lead)}.")
        known = self.settings.model_traits.variables or self.setup.model.variables
        if variable not in known:
            raise InputError(f"variable must be {either(known)} for this model, not {quoted(variable)}.")
        model = self.setup.model
        return self.values[self.leads.index(lead), model.field(variable).start // model.grid.size]

    def __getstate__(self) -> dict[str, Any]:
        """For a cluster's workers: without what is worked out from the rest."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return (
            f"Envelopes({self.cycles:,} cycles, leads {self.leads[0]} to {self.leads[-1]}, {self.settings.changed()})"
        )


def as_saved(envelopes: Envelopes) -> Envelopes:
    """What reading them back would give."""
    values = from_levels(as_levels(envelopes.values), envelopes.setup)
    return replace(envelopes, values=values, mean_state=envelopes.mean_state.astype(np.float32))


def stored_envelopes(settings: Settings) -> Envelopes:
    """Those that ship for this model."""
    assert settings.model_traits.stored_envelopes is not None
    return _stored(settings.model_traits.stored_envelopes(settings))


@cached({}, condition=threading.Condition())
def _stored(name: str) -> Envelopes:
    with as_file(files("assimilab.assets") / "stored" / name) as path:
        envelopes = Envelopes.load(path)
    envelopes.values.flags.writeable = False
    return envelopes
