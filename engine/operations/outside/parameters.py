"""Parameters in the members' files, estimated with the state.

A parameter has no place. So it is updated at the places of the observations, as a field that is the same everywhere
would be, and takes the mean of those local estimates (Aksoy, Zhang and Nielsen-Gammon 2006).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.names import names_in
from assimilab.engine.core.own import Own
from assimilab.engine.core.streams import Streams
from assimilab.engine.core.types import Floats
from assimilab.engine.files import encodings
from assimilab.engine.methods import filter_named
from assimilab.engine.methods.estimation import Estimation, first_parameters, kept_spread
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.variables import named
from assimilab.engine.offline.patch import Grid, Patch
from assimilab.engine.offline.reading import ends_of, paired
from assimilab.engine.offline.update import Evidence, Update
from assimilab.engine.operations.outside.settings import CycleSettings

MAX_VALUES, _MOST_PLACES = 1000, 400


def names_among(variables: Sequence[str], settings: CycleSettings) -> list[str]:
    """As the file spells them. With `all`, it takes the ensemble to tell."""
    asked = [] if settings.estimate.parameters == "all" else names_in(settings.estimate.parameters)
    if unknown := [name for name in asked if not named(name, variables)]:
        known = either(map(quoted, variables[:12]))
        raise InputError(f"estimate.parameters names {quoted(unknown[0])}, but the members' files have {known}.")
    return [named(name, variables) for name in asked]


class Parameters:
    """Their values are handled as one table (value, member). A parameter may be one number, or several."""

    def __init__(self, first: Ensemble, settings: CycleSettings) -> None:
        self._settings, dataset = settings, first.dataset
        asked = names_among(list(map(str, dataset.data_vars)), settings)
        if settings.estimate.parameters == "all":
            own = (name for name in first.passed_on if first.member_dim in dataset[name].dims)
            if not (asked := [name for name in own if dataset[name].ndim == 1 and dataset[name].dtype.kind == "f"]):
                raise InputError("estimate.parameters is all, but the members differ in no single number.")
        self.fields = [name for name in asked if name in first.variables]
        """Those that lie on a grid, and so are analysed as the state is."""
        self._sizes = {
            name: dataset[name].size // dataset.sizes[first.member_dim] for name in asked if name not in self.fields
        }
        if wrong := [
            name for name, size in self._sizes.items() if size > MAX_VALUES or dataset[name].dtype.kind not in "iuf"
        ]:
            raise InputError(f"The parameter {quoted(wrong[0])} must be from 1 to {MAX_VALUES:,} numbers a member.")
        self.labels = [name + f"[{n}]" * (size > 1) for name, size in self._sizes.items() for n in range(size)]
        stated = {name.casefold(): words for name, words in paired(settings.ensemble.bounds).items()}
        ends = [
            ends_of(stated[name.casefold()])
            if name.casefold() in stated
            else encodings.bounds_of(dataset[name].variable)
            for name in self._sizes
        ]
        self._bounds = np.repeat(np.reshape(ends, (-1, 2)), list(self._sizes.values()), axis=0)
        self.first = self._first_guess(self.values_in(first))
        self._estimation = Estimation(
            0, self.first.std(axis=1, ddof=1), float(settings.estimate.floor), float(settings.estimate.inflation)
        )

    @property
    def names(self) -> list[str]:
        return list(self._sizes)

    def values_in(self, ensemble: Ensemble) -> Floats:
        dim, kept = ensemble.member_dim, ensemble.membership.kept
        own = [
            ensemble.dataset[name].transpose(..., dim).values[..., kept].reshape(-1, len(kept)) for name in self._sizes
        ]
        return np.concatenate([np.empty((0, len(kept))), *own], dtype=float)

    def analyse(self, values: Floats, analysis: Analysis) -> dict[str, dict[str, float]]:
        """Put their new values into the analysis, and give the `mean` and the `spread` of each."""
        if len(values) and len(analysis.evidence.observations):
            values = self._updated(values, analysis.ensemble, analysis.evidence)
            mean = values.mean(axis=1, keepdims=True)
            values = np.clip(mean + kept_spread(values - mean, self._estimation), *self._bounds.T[..., None])
        ensemble, parts = analysis.ensemble, np.split(values, np.cumsum(list(self._sizes.values()), dtype=int)[:-1])
        for name, part in zip(self._sizes, parts, strict=False):
            old = ensemble.dataset[name]
            shape = [size for dim, size in old.sizes.items() if dim != ensemble.member_dim]
            analysis.others[name] = np.moveaxis(part.reshape(*shape, -1), -1, old.dims.index(ensemble.member_dim))
        moments = zip(self.labels, values.mean(axis=1), values.std(axis=1, ddof=1), strict=True)
        return {label: {"mean": mean, "spread": spread} for label, mean, spread in moments}

    def _first_guess(self, values: Floats) -> Floats:
        chosen = self._settings.estimate
        if chosen.spread and len(values):
            generator = Streams(self._settings.seed).generator("first parameters")
            values = first_parameters(
                values.mean(axis=1), np.full(len(values), chosen.spread), generator, values.shape[1]
            ).T
        values = np.clip(values + chosen.offset, *self._bounds.T[..., None])
        for label, own in zip(self.labels, values, strict=True):
            if not np.isfinite(own).all():
                raise InputError(f"Some members have no value of the parameter {quoted(label)}.")
            if not np.ptp(own):
                raise InputError(
                    f"All members have the same {quoted(label)}, so it cannot be estimated. Set estimate.spread."
                )
        return values

    def _updated(self, values: Floats, ensemble: Ensemble, evidence: Evidence) -> Floats:
        """By the state's own filter, so that each member's parameters stay with its state. They are not inflated."""
        settings, count = evidence.settings, len(values)
        inflation = (
            np.full(len(evidence.observed), settings.prior_inflation)
            if evidence.inflation is None
            else evidence.inflation
        )
        plain: Mapping[str, str] = {"filter.kind": "letkf"} if isinstance(settings.filter.kind, Own) else {}
        settings = settings.replace({"inflation.kind": "none", **plain})
        places = np.unique(evidence.observations.positions, axis=0)
        places = places[
            :: math.ceil(len(places) / (_MOST_PLACES if filter_named(settings.filter.kind).is_localized else 1))
        ]
        fields, everywhere = np.arange(count), np.repeat(values[..., None], len(places), axis=2)
        grid = Grid(fields, np.arange(len(places)), ensemble.space.embed(places), [fields])
        timeless = np.full(count, -1), np.full(count, np.nan)
        valid, taper = np.ones((count, len(places)), bool), settings.taper(ensemble.space)
        patch = Patch(ensemble.space, taper, [grid], valid, *timeless, self._bounds, self._bounds)
        own = evidence._replace(settings=settings, inflation=inflation)
        Update(patch, own, np.ones((count, 1, len(places)))).write_into(everywhere)
        return everywhere.mean(axis=2)
