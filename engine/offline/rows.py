"""Part of a user's file as a function of plain arrays sees it: one row of values for each member."""

from collections.abc import Callable

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.observations import Tables
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.observations import Observations
from assimilab.engine.offline.settings import FileSettings


class Rows:
    """The values are the unmasked ones, field after field, each field's in the order of the file's points."""

    def __init__(
        self, ensemble: Ensemble, fields: Integers, points: Integers, observations: Observations, settings: FileSettings
    ) -> None:
        self._ensemble, self._fields, self._points = ensemble, fields, points
        self._observations, self._settings = observations, settings

    @property
    def tables(self) -> Tables:
        return Tables(
            len(self._observations),
            len(self._fields) * len(self._points),
            distance=lambda: self._to_values(lambda distances: distances),
            taper=self._taper,
            taper_between=self._taper_between,
            columns=lambda: self._operator[0],
            weights=lambda: self._operator[1],
        )

    def of(self, values: Floats) -> Floats:
        """(member, value), from the part's (field, member, point)."""
        return np.ascontiguousarray(values[self._places[0], :, self._places[1]].T)

    def put(self, rows: Floats, values: Floats) -> None:
        """The inverse of `of`."""
        values[self._places[0], :, self._places[1]] = rows.T

    def observe(self, rows: Floats) -> Floats:
        columns, weights = self._operator
        return (rows[:, columns] * weights).sum(axis=-1)

    @lazy
    def _places(self) -> tuple[Integers, Integers]:
        """Each value's field and point, counted within the part."""
        in_order = np.argsort(self._points)
        field, point = np.nonzero(self._ensemble.valid[np.ix_(self._fields, self._points[in_order])])
        return field, in_order[point]

    @lazy
    def _operator(self) -> tuple[Integers, Floats]:
        observations, size = self._observations, self._ensemble.values.shape[2]
        shape = (len(observations), observations.fields.shape[1] * observations.points.shape[1])
        held = self._fields[self._places[0]] * size + self._points[self._places[1]]
        read = (observations.fields[:, :, None] * size + observations.points[:, None]).reshape(shape)
        weights = (observations.field_weights[:, :, None] * observations.point_weights[:, None]).reshape(shape)
        columns = np.minimum(np.searchsorted(held, read), len(held) - 1)
        if (weights[held[columns] != read] != 0).any():
            raise InputError(
                "Only a sample of the points is analysed here, so new states cannot be observed. A filter can use "
                "observations.predicted, and the inflation must be a built-in one."
            )
        return columns, weights

    def _distances(self, vectors: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        space = self._ensemble.space
        return space.distance(cdist(space.embed(self._observations.positions), vectors))

    def _to_values(self, function: Callable[[Floats], Floats]) -> Floats:
        """(observation, value): a function of their distance, which is worked out once for each point of each grid."""
        (field, point), spaces = self._places, [self._ensemble.space_of(each) for each in self._fields]
        found = np.empty((len(self._observations), len(field)))
        for space in dict.fromkeys(spaces):
            own = np.array([each is space for each in spaces])[field]
            used, which = np.unique(point[own], return_inverse=True)
            found[:, own] = function(self._distances(space.vectors[self._points[used]]))[:, which]
        return found

    def _taper(self) -> Floats:
        ensemble = self._ensemble
        times, levels = ensemble.times[self._fields, None], ensemble.levels[self._fields, None]
        upright = self._settings.influence(self._observations, times, levels).T[:, self._places[0]]
        return self._to_values(self._settings.taper(ensemble.space)) * upright

    def _taper_between(self) -> Floats:
        observations, space = self._observations, self._ensemble.space
        across = self._settings.taper(space)(self._distances(space.embed(observations.positions)))
        return (
            across * self._settings.influence(observations, observations.time[:, None], observations.level[:, None]).T
        )
