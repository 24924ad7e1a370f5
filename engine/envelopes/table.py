"""Trained envelopes, and the localizations that they give."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.plan import Plan
from assimilab.engine.experiment.record import labelled
from assimilab.engine.filters.localization import Neighbours, tabulated_neighbours
from assimilab.engine.impact.fitted import Ellipse, ellipse_weights, fit_ellipse
from assimilab.engine.impact.rcf import without_floor
from assimilab.engine.lazy import lazy
from assimilab.engine.models.geometry import Grid
from assimilab.engine.models.sphere import Sphere, great_circle, icosahedral_sites
from assimilab.engine.settings import Settings
from assimilab.engine.settings.checks import ENVELOPES
from assimilab.engine.settings.declaration import either, quoted, whole_number
from assimilab.engine.settings.models import GLOBE, GLOBE_VARIABLES
from assimilab.engine.settings.sites import site_indices

if TYPE_CHECKING:
    import xarray as xr


class Copies(NamedTuple):
    """On the globe, up to four observations are images of each other, and only one of them has an envelope."""

    images: Integers
    """(symmetry, distinct observation): the observation on which it lands."""
    source: Integers
    """(observation): the distinct one of which it is an image."""
    symmetry: Integers


def is_uniform(plan: Plan) -> bool:
    return not (np.ptp(plan.network.variance) or np.ptp(plan.network.bias))


def copies_of(plan: Plan, pool: bool) -> Copies:
    grid, found = plan.model.grid, None
    if pool and isinstance(grid, Sphere) and is_uniform(plan):
        found = grid.images(plan.network.positions)
    images = np.arange(len(plan.network))[None] if found is None else found
    distinct, source = np.unique(images.max(axis=0), return_inverse=True)
    return Copies(images[:, distinct], source, images.argmax(axis=0))


def moved(grid: Grid, values: Floats, symmetry: int) -> Floats:
    return grid.moved(values, symmetry) if symmetry and isinstance(grid, Sphere) else values


def localization(kind: str, envelopes: Floats, grid: Grid, centres: Floats) -> Floats:
    """One of ENVELOPES, from the raw ones (observation, point)."""
    if kind == "fitted":
        return ellipse_weights(fit_ellipse(envelopes, grid, centres), grid, centres)
    return envelopes if kind == "rcf" else without_floor(envelopes, grid.distances(centres))


@dataclass(frozen=True, eq=False, repr=False)
class Envelopes:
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
        from assimilab.engine.envelopes.files import read_envelopes

        return read_envelopes(Path(path))

    @classmethod
    def stored(cls, truncation: int = 31) -> "Envelopes":
        """Those of the two-layer model that ship with Assimilab."""
        from assimilab.engine.envelopes.source import stored_envelopes

        return stored_envelopes(Settings({"model.kind": GLOBE, "model.truncation": truncation}).model.truncation)

    def save(self, path: str | os.PathLike[str]) -> None:
        from assimilab.engine.envelopes.files import write_envelopes

        write_envelopes(self, Path(path))

    @lazy
    def plan(self) -> Plan:
        return Plan(self.settings)

    @lazy
    def copies(self) -> Copies:
        return copies_of(self.plan, self.pooled)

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
        grid, (images, source, symmetry) = self.plan.model.grid, self.copies
        if observation is not None:
            own = [source[whole_number("observation", observation, 0, len(source) - 1)]]
            centres = self.plan.network.positions[images[0, own]]
            found = localization(kind, self._distinct(lead, variable)[own], grid, centres)
            return moved(grid, found[0], symmetry[observation])
        found = localization(kind, self._distinct(lead, variable), grid, self.plan.network.positions[images[0]])
        table = np.empty((len(source), grid.size), self.plan.model.precision)
        for each in range(len(images)):
            table[symmetry == each] = moved(grid, found[source[symmetry == each]], each)
        return table

    def weights_at(self, position: Floats, kind: str, lead: int, variable: str = "height") -> Floats:
        """For an observation anywhere on the globe: the nearest site's, carried there."""
        grid, sites = self.plan.model.grid, self.plan.network.positions
        assert isinstance(grid, Sphere)
        nearest = int(great_circle(position, sites).argmin())
        carried = grid.carried(self.weights("rcf", lead, variable, nearest), sites[nearest], position)
        return localization(kind, carried[None], grid, position[None])[0]

    def ellipse(self, lead: int, variable: str, observations: Integers) -> Ellipse:
        """The four parameters of `fitted`."""
        own = self.copies.source[observations]
        centres = self.plan.network.positions[self.copies.images[0, own]]
        return fit_ellipse(self._distinct(lead, variable)[own], self.plan.model.grid, centres)

    def neighbours(self, kind: str) -> Neighbours:
        """Those of lead 0, as a filter's localization. Each variable has its own."""
        model = self.plan.model
        tables = [self.weights(kind, 0, variable) for variable in model.variables]
        if isinstance(model.grid, Sphere):
            tables.append(np.array([model.grid.sampled(each, icosahedral_sites()) for each in tables[0]]))
        return tabulated_neighbours(np.hstack(tables))

    def to_dataset(self, variable: str = "height", observation: int | None = None) -> "xr.Dataset":
        """One variable's envelopes, for all observations or for one."""
        network, model = self.plan.network, self.plan.model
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
        known = GLOBE_VARIABLES if self.settings.model.kind == GLOBE else ["height"]
        if variable not in known:
            raise InputError(f"variable must be {either(known)} for this model, not {quoted(variable)}.")
        model = self.plan.model
        return self.values[self.leads.index(lead), model.field(variable).start // model.grid.size]

    def __getstate__(self) -> dict[str, object]:
        """For a cluster's workers: without what is worked out from the rest."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return (
            f"Envelopes({self.cycles:,} cycles, leads {self.leads[0]} to {self.leads[-1]}, {self.settings.changed()})"
        )
