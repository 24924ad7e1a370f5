"""The tables of observations, split among the cycles by their times."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache

from assimilab.engine.core.declaration import plural
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.files.table import MAX_ROWS
from assimilab.engine.offline.axes import Stencil
from assimilab.engine.offline.columns.placing import PlacedTable
from assimilab.engine.offline.columns.sheet import Sheet
from assimilab.engine.offline.columns.times import hours_after
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import check_passive, each_table
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.operations.outside.timeline import Timeline


class _Timed(NamedTuple):
    table: PlacedTable
    cycle: Floats
    """Of each row; NaN if it has no time."""


class Schedule:
    """Each table is understood once as a whole, so that all its rows are read alike.

    Only so many stay in memory as one analysis may have. The others are read again when their turn comes.
    """

    def __init__(self, source: Any, first: Ensemble, settings: FileSettings, timeline: Timeline) -> None:
        self._sources, self._settings, self._timeline = list(each_table(source)), settings, timeline
        self._placed = LRUCache[Any, _Timed](MAX_ROWS, lambda each: len(each.cycle))
        self._tables_of: dict[int, list[int]] = {}
        self._checksums: dict[int, int] = {}
        self.rows, self.untimed, self._counts = 0, 0, dict[int, int]()
        has_passive = False
        for index in range(len(self._sources)):
            table, cycle = self._timed(index, first)
            self.rows, self.untimed = self.rows + len(cycle), self.untimed + int(np.isnan(cycle).sum())
            has_passive |= bool(table.is_passive.any())
            marks, numbers = _marks(table), np.nan_to_num(np.clip(cycle, 0, 2**62)).astype(np.int64)
            distinct, which, counts = np.unique(numbers, return_inverse=True, return_counts=True)
            np.add.at(sums := np.zeros(len(distinct), np.uint64), which, marks)
            for number, count, total in zip(distinct.tolist(), counts.tolist(), sums.tolist(), strict=True):
                self._tables_of.setdefault(number, []).append(index)
                self._counts[number] = self._counts.get(number, 0) + count
                self._checksums[number] = (self._checksums.get(number, 0) + total) % 2**64
        check_passive(settings, has_passive)

    def check_some_within(self, cycles: int) -> None:
        """A wrong date or zone would otherwise cost a whole run of forecasts."""
        if not any(1 <= number <= cycles for number in self._counts):
            span = f"from {self._timeline.label(1)} to {self._timeline.label(cycles)}"
            raise InputError(
                f"None of the {plural(self.rows, 'row')} of observations is near an analysis, which are {span}. "
                "ensemble.time can overrule the first."
            )

    def outside(self, cycles: int) -> int:
        """How many rows belong to none of so many cycles."""
        return sum(count for number, count in self._counts.items() if not 1 <= number <= cycles)

    def checksum(self, number: int) -> str:
        """Of that cycle's rows, whatever files they are in."""
        return hashlib.sha256(str(self._checksums.get(number, 0)).encode()).hexdigest()[:16]

    def tables(self, number: int, ensemble: Ensemble) -> list[PlacedTable]:
        """Each cut down to that cycle's rows. There is always one, though it may be empty."""
        timed = [self._timed(index, ensemble) for index in self._tables_of.get(number, [0])]
        return [table.part(np.flatnonzero(cycle == number)) for table, cycle in timed]

    def _timed(self, index: int, ensemble: Ensemble) -> _Timed:
        """A later ensemble may have more variables in which its members differ, and so other fields."""
        key = index, tuple((name, each.first, each.space.dims) for name, each in ensemble.variables.items())
        if (found := self._placed.get(key)) is None:
            cycles = []

            def times(sheet: Sheet) -> Stencil:
                hours = hours_after(sheet, self._timeline.timing)
                cycles.append(self._timeline.nearest(hours))
                if window := self._settings.analysis.window:
                    is_far = np.abs(hours - (cycles[0] - 1) * self._timeline.every) > window + 1e-6
                    sheet.leave_out(is_far, "outside the times", "It is farther from an analysis than analysis.window")
                return Stencil.single(len(sheet))

            found = self._placed[key] = _Timed(
                PlacedTable(self._sources[index], ensemble, self._settings, times), cycles[0]
            )
        return found


def _marks(table: PlacedTable) -> np.ndarray:
    """A number for each row that is of use, which any change to it changes."""
    import pandas as pd

    rows = table.rows
    frame = pd.DataFrame(np.column_stack([rows.value, rows.variance, rows.positions, rows.level, table.is_passive]))
    marks = pd.util.hash_pandas_object(frame.assign(variable=table.sheet.shown["variable"]), index=False)
    return marks.to_numpy() * table.sheet.is_live
