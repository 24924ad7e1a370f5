"""One table on an ensemble's grid: what each of its rows reads there."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import plural
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.gridded_file import MAX_VALUES
from assimilab.engine.offline.axes import Stencil
from assimilab.engine.offline.columns import marks
from assimilab.engine.offline.columns.levels import LevelReader
from assimilab.engine.offline.columns.positions import positions_of
from assimilab.engine.offline.columns.sheet import Sheet
from assimilab.engine.offline.columns.times import times_of
from assimilab.engine.offline.columns.values import CODE, measured
from assimilab.engine.offline.columns.variables import variables_of
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.observations import Observations
from assimilab.engine.offline.settings import FileSettings

_CORNERS, _ROWS_AT_ONCE = 4, 50_000
_CODE_DISTANCE, _SHARPEST = 10, 1e12


class PlacedTable:
    """It suits any ensemble of the same layout. Only `read` looks at an ensemble's values."""

    def __init__(
        self, source: Any, ensemble: Ensemble, settings: FileSettings, times: Callable[[Sheet], Stencil] | None = None
    ) -> None:
        """`times` places the rows in time, if not among the ensemble's own times."""
        self.sheet = sheet = Sheet(source, settings)
        sheet.say("Table", f"{sheet.table.name}: {plural(len(sheet), 'row')} of {sheet.table.form}")
        self._which = variables_of(sheet, ensemble)
        self._numbers = numbers = measured(sheet, ensemble, self._which)
        is_flagged, positions = marks.heed_flags(sheet), positions_of(sheet, ensemble)
        points = self._points(ensemble, positions)
        when = times(sheet) if times else times_of(sheet, ensemble, settings.analysis.window)
        level, time, between = self._fields(ensemble, when)
        self.rows = Observations(numbers.value, numbers.variance, positions, level, time, *between[:2], *points[:2])
        self.stations = marks.stations_of(sheet)
        self.is_passive = is_flagged | marks.passive_rows(sheet, self.stations)

    def part(self, rows: Integers) -> "PlacedTable":
        found = copy.copy(self)
        found.sheet, found.rows = self.sheet.part(rows), self.rows[rows]
        of_rows = {name: each[rows] for name, each in self._numbers._asdict().items() if name != "column"}
        found._numbers = self._numbers._replace(**of_rows)
        for name in ("_which", "stations", "is_passive", "has_level"):
            setattr(found, name, getattr(self, name)[rows])
        return found

    def read(self, ensemble: Ensemble) -> Floats:
        """H of the members, for the rows that are then still live: (row, member)."""
        sheet, live = self.sheet, np.flatnonzero(self.sheet.is_live)
        if len(sheet) * ensemble.members > MAX_VALUES:
            raise InputError(
                f"The rows times the members are {len(sheet) * ensemble.members:,}; the limit is {MAX_VALUES:,}."
            )
        sheet.leave_out(live[self.rows[live].read(ensemble.masked)[:, 0] > 0], "beside a masked point")
        return self._checked_background(ensemble)

    def _points(self, ensemble: Ensemble, positions: Floats) -> Stencil:
        found, variables = _nowhere(len(positions)), list(ensemble.variables.values())
        with stage("Placing rows", len(positions)) as advance:
            for space in dict.fromkeys(each.space for each in variables):
                own = np.flatnonzero(
                    np.isin(self._which, [n for n, each in enumerate(variables) if each.space is space])
                )
                for rows in np.array_split(own, 1 + len(own) // _ROWS_AT_ONCE):
                    _put(found, rows, space.stencil(positions[rows]))
                    self.sheet.leave_out(
                        rows[~found.inside[rows]], "outside the grid", f"The ensemble has {space.describe()}"
                    )
                    advance(len(rows))
        return found

    def _fields(self, ensemble: Ensemble, when: Stencil) -> tuple[Floats, np.ndarray, Stencil]:
        count, levels = len(self._which), LevelReader(self.sheet, ensemble)
        (shown, level), time, between = np.full((2, count), np.nan), np.full(count, -1), _nowhere(count)
        for index, variable in enumerate(ensemble.variables.values()):
            if not (own := self._which == index).any():
                continue
            shown[own], depth = levels.of(variable, own)
            level[own] = variable.upright.of_value(shown[own])
            lasting = Stencil(*(each[own] for each in when)) if variable.timed else Stencil.single(own.sum())
            time[own] = lasting.nearest() if variable.timed else -1
            fields = lasting.across(depth, variable.depth)
            _put(between, np.flatnonzero(own), Stencil(variable.first + fields.indices, fields.weights, depth.inside))
        self.has_level = np.isfinite(shown) & between.inside
        if np.isfinite(shown).any():
            self.sheet.shown["level"] = shown
        return level, time, between

    def _checked_background(self, ensemble: Ensemble) -> Floats:
        """A number that may be a code is one, if it lies far from anything that the ensemble makes likely."""
        sheet, live, numbers = self.sheet, np.flatnonzero(self.sheet.is_live), self._numbers
        members = self.rows[live].read(ensemble.values)
        spread, misfit = members.std(axis=1, ddof=1), np.abs(numbers.value[live] - members.mean(axis=1))
        error, is_coded, which = np.sqrt(numbers.variance[live]), numbers.error_may_be_code[live], self._which[live]
        usual = spread.copy()
        for index in np.unique(which[is_coded]):
            others = error[(which == index) & ~is_coded]
            usual[which == index] = np.maximum(spread[which == index], np.median(others) if len(others) else 0)
        has_no_error = is_coded & (error > _CODE_DISTANCE * usual)
        allowed = _CODE_DISTANCE * np.hypot(spread, np.where(has_no_error, 0, error))
        sheet.leave_out(live[numbers.may_be_code[live] & (misfit > allowed)], CODE)
        sheet.leave_out(live[has_no_error], "no error", "Its error is a code for a missing value")
        too_sharp = (
            live[spread + misfit > _SHARPEST * error],
            "it is too small for the arithmetic, beside the ensemble's spread and misfit",
        )
        sheet.reject([too_sharp], numbers.column, "an error too small for the arithmetic")
        return members if sheet.is_live[live].all() else members[sheet.is_live[live]]


def _nowhere(count: int) -> Stencil:
    return Stencil(np.zeros((count, _CORNERS), np.int64), np.zeros((count, _CORNERS)), np.zeros(count, bool))


def _put(whole: Stencil, rows: np.ndarray, part: Stencil) -> None:
    width = part.indices.shape[1]
    whole.indices[rows, :width], whole.weights[rows, :width], whole.inside[rows] = part
