"""All that an update needs to know of a part of an ensemble, as plain arrays that can be sent to a worker."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.core.types import Flags, Floats, Integers
from assimilab.engine.methods.localization import Taper
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.metric import Metric
from assimilab.engine.offline.settings import FileSettings


class Grid(NamedTuple):
    """A patch's fields that lie on one grid."""

    fields: Integers
    columns: Integers
    """Its points among the patch's, in an order that keeps near ones together."""
    vectors: Floats
    groups: list[Integers]
    """Fields that all observations reach alike, and so share one transform."""

    def part(self, start: int, end: int) -> "Grid":
        return self._replace(columns=self.columns[start:end], vectors=self.vectors[start:end])


class Patch(NamedTuple):
    """Some fields at some points."""

    metric: Metric
    taper: Taper
    grids: list[Grid]
    valid: Flags
    """(field, point)."""
    times: Integers
    levels: Floats
    bounds: Floats
    """(field, 2)."""
    stored_bounds: Floats
    """The same, in the precision of each field's file."""

    @classmethod
    def of(
        cls, ensemble: Ensemble, settings: FileSettings, fields: Integers, points: Integers, valid: Flags
    ) -> "Patch":
        times, levels, space = ensemble.times[fields], ensemble.levels[fields], ensemble.space
        upright = np.nan_to_num(levels, nan=np.inf) if settings.localization.vertical else 0 * times
        kinds = np.column_stack([times * (settings.analysis.times == "own"), upright])
        variables, grids = [ensemble.variable_of(field) for field in fields], []
        for own_space in dict.fromkeys(each.space for each in variables):
            own = np.flatnonzero([each.space is own_space for each in variables])
            labels = np.unique(kinds[own], axis=0, return_inverse=True)[1].ravel()
            columns = np.flatnonzero(points < own_space.size)
            columns = columns[own_space.is_placed[points[columns]]]
            columns = columns[np.argsort(own_space.ranks_of(points[columns]))]
            groups = [own[labels == label] for label in range(labels.max() + 1)]
            grids += [Grid(own, columns, own_space.vectors_of(points[columns]), groups)] * bool(len(columns))
        stored = {
            name: each.dtype if each.dtype.kind == "f" else float for name, each in ensemble.dataset.variables.items()
        }
        bounds = np.array([each.bounds for each in variables], float)
        with np.errstate(over="ignore"):
            rounded = np.array([np.array(each.bounds, stored[each.name]) for each in variables], float)
        metric = Metric(space.radius, space.circumference)
        return cls(metric, settings.taper(space), grids, valid, times, levels, bounds, rounded)

    @classmethod
    def whole(cls, ensemble: Ensemble, settings: FileSettings) -> "Patch":
        fields, points = map(np.arange, ensemble.valid.shape)
        return cls.of(ensemble, settings, fields, points, ensemble.valid)
