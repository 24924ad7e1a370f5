"""Observations as an analysis takes them: what each reads of an ensemble's fields."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.offline.axes import Stencil
from assimilab.engine.offline.ensemble import Ensemble

_VALUES_AT_ONCE = 2**18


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

    def read(self, values: Any) -> Floats:
        """H: from (field, member, point), what each would read: (observation, member)."""
        total, in_order = np.zeros((len(self), values.shape[1])), np.argsort(self.points[:, 0], kind="stable")
        # The values may lie on a disk, so all that some neighbours need is asked for at once.
        for rows in np.array_split(in_order, 1 + total.size // _VALUES_AT_ONCE):
            weights = self.field_weights[rows, :, None] * self.point_weights[rows, None]
            row, field, corner = np.nonzero(weights)
            held = values[self.fields[rows[row], field], :, self.points[rows[row], corner]]
            turn = np.arange(len(row)) - np.searchsorted(row, row)
            for own in (turn == each for each in range(turn.max(initial=-1) + 1)):
                total[rows[row[own]]] += weights[row[own], field[own], corner[own], None] * held[own]
        return total
