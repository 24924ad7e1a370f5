"""Observations as an analysis takes them: what each reads of an ensemble's fields."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.offline.axes import Stencil
from assimilab.engine.offline.ensemble import Ensemble

_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Observations:
    """One entry for each. An observation reads a weighted sum over some fields and some points."""

    value: Floats
    variance: Floats
    positions: Floats
    level: Floats
    """In the terms of the ensemble's main levels."""
    time: Integers
    """The index of the nearest of the ensemble's times; -1 if its variable has none."""
    fields: Integers
    field_weights: Floats
    points: Integers
    point_weights: Floats

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, which: np.ndarray) -> "Observations":
        return Observations(*(getattr(self, each.name)[which] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @classmethod
    def at(cls, ensemble: Ensemble, field: int, points: Integers, variance: float) -> "Observations":
        """Of one field's own points, with no values yet."""
        ones, own = np.ones((len(points), 1)), np.full(len(points), field)
        where = ensemble.space_of(field).positions[points], ensemble.levels[own], ensemble.times[own]
        return cls(0 * ones[:, 0], variance * ones[:, 0], *where, own[:, None], ones, points[:, None], ones)

    @property
    def nearest_field(self) -> Integers:
        return Stencil(self.fields, self.field_weights, self.value).nearest()

    def read(self, values: np.ndarray) -> Floats:
        """H: from (field, member, point), what each would read: (observation, member)."""
        total = np.zeros((len(self), values.shape[1]))
        for field, corner in np.ndindex(self.fields.shape[1], self.points.shape[1]):
            weight = self.field_weights[:, field] * self.point_weights[:, corner]
            rows = np.flatnonzero(weight)
            for which in np.array_split(rows, 1 + len(rows) * values.shape[1] // _VALUES_AT_ONCE):
                total[which] += weight[which, None] * values[self.fields[which, field], :, self.points[which, corner]]
        return total
