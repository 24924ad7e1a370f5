"""A patch from its background to its analysis: updated, held within its bounds, and with a tally of what that took."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import plural
from assimilab.engine.core.types import Floats
from assimilab.engine.offline.adaptive import adapted
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.patch import Patch
from assimilab.engine.offline.rows import Rows
from assimilab.engine.offline.update import MAX_WORK, Evidence, Update

_HELD, _NEGATIVE, _LEAST, _EFFECTIVE_SIZE = range(4)


class Tally:
    """For each field: how many values were held at a bound, and how many came out negative; the least of its
    background; and the least that a filter's weights were worth."""

    def __init__(self, fields: int) -> None:
        self.table = np.tile([0, 0, math.inf, math.inf], (fields, 1))

    def add(self, fields: Any, table: Floats) -> None:
        self.table[fields, :_LEAST] += table[:, :_LEAST]
        self.table[fields, _LEAST:] = np.minimum(self.table[fields, _LEAST:], table[:, _LEAST:])

    @property
    def effective_size(self) -> float:
        return float(self.table[:, _EFFECTIVE_SIZE].min())

    def held(self, ensemble: Ensemble) -> dict[str, int]:
        counts = {name: int(self.table[ensemble.span(each), _HELD].sum()) for name, each in ensemble.variables.items()}
        return {name: count for name, count in counts.items() if count}

    def went_negative(self, ensemble: Ensemble) -> Iterator[str]:
        """A field that rests on zero, as rain does, has a bound that its file does not state."""
        for name, variable in ensemble.variables.items():
            own = self.table[ensemble.span(variable)]
            if own[:, _LEAST].min() == 0 and (count := int(own[:, _NEGATIVE].sum())):
                yield (
                    f"{name} was nowhere negative, and now has {plural(count, 'value')} below 0. "
                    f"To prevent that, set ensemble.bounds to '{name}=0:'."
                )


class Outcome(NamedTuple):
    values: Any
    """(field, member, point)."""
    factors: Any
    """Those of an adaptive inflation for the next cycle, (field, 1, point); or None."""
    tally: Tally


Updater = Callable[[Ensemble, Evidence, Any], Outcome]
"""How an ensemble is gone through. The last argument is the factors of an adaptive inflation, or None."""


def in_one_piece(
    ensemble: Ensemble, evidence: Evidence, factors: Any, most_work: float = MAX_WORK, threads: int | None = None
) -> Outcome:
    patch = Patch.whole(ensemble, evidence.settings)
    fields, points = map(np.arange, patch.valid.shape)
    rows = Rows(ensemble, fields, points, evidence.observations, evidence.settings)
    return outcome_of(patch, ensemble.values, evidence, factors, most_work, rows=rows, threads=threads)


def outcome_of(
    patch: Patch, background: np.ndarray, evidence: Evidence, factors: Floats | None, most_work: float, **how: Any
) -> Outcome:
    """The keywords are those of `Update.write_into`."""
    update = Update(patch, evidence, factors)
    update.check_work(most_work)
    values, tally = background.copy(), Tally(len(background))
    update.write_into(values, **how)
    tally.table[:, _EFFECTIVE_SIZE] = update.effective_size
    for row, old, new, valid, ends in zip(
        tally.table, background, values, patch.valid, patch.stored_bounds, strict=True
    ):
        if np.isfinite(ends).any():
            row[_HELD] = _hold(old, new, *ends.astype(new.dtype))
        if ends[0] == -np.inf:
            row[_LEAST] = old.min(initial=np.inf, where=valid) if not valid.all() else old.min()
            row[_NEGATIVE] = np.count_nonzero((new < 0) & valid) if row[_LEAST] >= 0 else 0
    return Outcome(values, None if factors is None else adapted(factors, patch, evidence), tally)


def _hold(old: np.ndarray, new: np.ndarray, low: float, high: float) -> int:
    """Clip the analysis, and count the values that were. One that began outside its bounds goes no farther out."""
    held = np.clip(new, np.minimum(old, low), np.maximum(old, high))
    rounding = 4 * np.finfo(new.dtype).eps * abs(old).max(axis=0)
    count = np.count_nonzero(abs(held - new) > rounding)
    new[...] = held
    return int(count)
