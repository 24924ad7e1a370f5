"""A user's table, placed on an ensemble's grid: what each row reads there, or why it is skipped."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.cells import is_missing
from assimilab.engine.files.table_file import ERROR, VALUE, VARIANCE, Table, plain_name
from assimilab.engine.offline import names
from assimilab.engine.offline.axes import Axis, Stencil
from assimilab.engine.offline.ensemble import Ensemble

if TYPE_CHECKING:
    import pandas as pd

_CODES = (
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
    -888888,
    -32768,
    -32767,
    9999,
    99999,
    999999,
)
_CODE_DISTANCE, _HUGE = 10, 1e19
_SHARPEST = 1e12


@dataclass(frozen=True)
class Observations:
    """One entry for each. An observation reads a weighted sum over some fields and some points."""

    value: Floats
    variance: Floats
    positions: Floats
    level: Floats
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
    def at(cls, ensemble: Ensemble, field: int, points: Integers, variance: float) -> "Observations":
        """Of one field's own points, with no values yet."""
        ones, own = np.ones((len(points), 1)), np.full(len(points), field)
        where = ensemble.space.positions[points], ensemble.levels[own], ensemble.times[own]
        return cls(0 * ones[:, 0], variance * ones[:, 0], *where, own[:, None], ones, points[:, None], ones)

    @property
    def nearest_field(self) -> Integers:
        return Stencil(self.fields, self.field_weights, self.value).nearest()

    def read(self, values: np.ndarray) -> Floats:
        """H: from (field, member, point), what each would read: (observation, member)."""
        total = np.zeros((len(self), values.shape[1]))
        for field, corner in np.ndindex(self.fields.shape[1], self.points.shape[1]):
            weight = self.field_weights[:, field] * self.point_weights[:, corner]
            which = np.flatnonzero(weight)
            total[which] += weight[which, None] * values[self.fields[which, field], :, self.points[which, corner]]
        return total


class Placed:
    """All rows of a table. `reasons` say why a row is skipped, and are empty for those `used`."""

    def __init__(self, source: Any, ensemble: Ensemble, window: float = 0) -> None:
        self.table, self._ensemble = Table.of(source), ensemble
        self.reasons = np.full(len(self.table), "", dtype=object)
        self._shown: dict[str, Any] = {}
        self._taken: set[int] = set()
        value = self.table.numbers(self._column(VALUE))
        self.leave_out(np.isnan(value), "no value")
        variables, variance = self._variables(), self._variances(value)
        positions, points = self._positions()
        level, time, between = self._fields(variables, window)
        rows = Observations(value, variance, positions, level, time, *between[:2], *points[:2])
        self.leave_out(rows.read(~ensemble.valid[:, None])[:, 0] > 0, "beside a masked point")
        self._check_against_background(rows)
        self.rows = rows

    @property
    def is_used(self) -> np.ndarray:
        return self.reasons == ""

    @property
    def used(self) -> Observations:
        return self.rows[self.is_used]

    @property
    def ignored_columns(self) -> list[str]:
        return [name for index, name in enumerate(self.table.header) if index not in self._taken and name]

    def skipped(self) -> dict[str, int]:
        """How many, for each reason."""
        reasons, counts = np.unique(self.reasons[~self.is_used].astype(str), return_counts=True)
        return dict(zip(reasons.tolist(), counts.tolist(), strict=True))

    def report(self, **of_the_used: Floats) -> "pd.DataFrame":
        """Each row as it was understood, with these further columns, and then the table's own other columns."""
        import pandas as pd

        columns = {
            "row": self.table.rows,
            **self._shown,
            "value": self.rows.value,
            "error": np.sqrt(self.rows.variance),
        }
        for name, values in of_the_used.items():
            columns[name] = np.full(len(self.rows), np.nan)
            columns[name][self.is_used] = values
        columns |= {"used": self.is_used, "reason": self.reasons}
        others = {name: self.table.columns[self.table.header.index(name)] for name in self.ignored_columns}
        return pd.DataFrame(columns | {name: cells for name, cells in others.items() if name not in columns})

    def leave_out(self, which: np.ndarray, reason: str) -> None:
        self.reasons[which & (self.reasons == "")] = reason

    def _find(self, wanted: Sequence[str]) -> int | None:
        column = self.table.find(wanted)
        self._taken.update(() if column is None else [column])
        return column

    def _column(self, wanted: Sequence[str], because: str = "") -> int:
        if (column := self._find(wanted)) is None:
            listed = ", ".join(map(quoted, self.table.header[:12]))
            raise InputError(f"{self.table.name} needs a column {quoted(wanted[0])}{because}; it has {listed}.")
        return column

    def _coordinate(self, column: int, axis: Axis, compass: str = "") -> Floats:
        if names.units_differ(self.table.unit(column), axis.unit):
            raise self._header_refusal(column, f"the ensemble's {quoted(axis.name)} is in {quoted(axis.unit)}")
        return self.table.numbers(column, compass)

    def _header_refusal(self, column: int, cause: str) -> InputError:
        return InputError(f"In {self.table.name}, column {quoted(self.table.header[column])}: {cause}; convert it.")

    def _variables(self) -> np.ndarray:
        """Each row's, by its proper name; empty if it has none."""
        table, known = self.table, list(self._ensemble.variables)
        several = f", as the ensemble has {len(known)}"
        column = self._column(names.VARIABLE, several) if len(known) > 1 else self._find(names.VARIABLE)
        cells, proper = [""] * len(table) if column is None else table.texts(column), {}
        for cell in dict.fromkeys(cells):
            try:
                blank = cell not in known and is_missing(cell)
                proper[cell] = known[0] * (len(known) == 1) if blank else self._ensemble.variable(cell).name
            except InputError as error:
                raise table.refusal(cells.index(cell), column or 0, str(error)) from None
        variables = self._shown["variable"] = np.array([proper[cell] for cell in cells], dtype=object)
        self.leave_out(variables == "", "no variable")
        value, unit = self._column(VALUE), self._find(("unit", "units"))
        units = [table.unit(value)] * len(table) if unit is None else table.texts(unit)
        for (name, given), index in dict(
            zip(zip(variables, units, strict=True), range(len(table)), strict=True)
        ).items():
            if name and names.units_differ(given, own := self._ensemble.variables[name].unit):
                cause = (
                    f"the unit is {quoted(given)}, but the ensemble's {quoted(name)} is in {quoted(own)}; convert it"
                )
                raise table.refusal(index, value if unit is None else unit, cause)
        return variables

    def _variances(self, value: Floats) -> Floats:
        table, found = self.table, np.full(len(value), np.nan)
        columns = {2: self._find(ERROR), 1: self._find(VARIANCE)}
        if columns == {2: None, 1: None}:
            self._column(ERROR, ", a standard deviation, or one named 'variance'")
        for power, column in ((power, column) for power, column in columns.items() if column is not None):
            given = table.numbers(column)
            if (bad := ~np.isnan(value) & ~np.isin(value, _CODES) & ((given < 1e-100) | (given > 1e100))).any():
                index = int(bad.argmax())
                rule = "more than zero" if given[index] <= 0 else "from 1e-100 to 1e+100"
                raise table.refusal(index, column, f"it must be {rule}, not {given[index]:g}")
            given = np.where((given > 0) & (given <= 1e100), given, np.nan) ** power
            if (clash := np.abs(given - found) > 0.02 * given).any():
                raise table.refusal(
                    int(clash.argmax()), column, "it is not the square of the error; give only one of them"
                )
            found = np.where(np.isnan(found), given, found)
        self.leave_out(np.isnan(found), "no error")
        return found

    def _positions(self) -> tuple[Floats, Stencil]:
        space, found = self._ensemble.space, []
        for axis, role in zip(space.axes, space.roles, strict=True):
            compass = "ns" if role is names.LATITUDE else "ew" if role is names.LONGITUDE else ""
            found.append(self._coordinate(self._column((axis.name, *role.names)), axis, compass))
            self._shown[axis.name] = found[-1]
        positions = np.column_stack(found)
        self.leave_out(np.isnan(positions.sum(axis=1)), "no position")
        if space.kind == "sphere":
            self.leave_out(np.abs(positions[:, 0]) > 90, "outside the grid: a latitude past the pole")
            self.leave_out(np.abs(positions[:, 1]) > 720, "outside the grid: no such longitude")
        stencil = space.stencil(positions)
        self.leave_out(~stencil.inside, "outside the grid")
        return positions, stencil

    def _fields(self, variables: np.ndarray, window: float) -> tuple[Floats, Integers, Stencil]:
        count, when = len(variables), self._times(window)
        level, time = np.full(count, np.nan), np.full(count, -1)
        between = Stencil(np.zeros((count, 4), dtype=np.int64), np.zeros((count, 4)), np.ones(count, dtype=bool))
        for variable in (self._ensemble.variables[name] for name in dict.fromkeys(variables) if name):
            own = variables == variable.name
            level[own], depth = self._levels(variable.levels, own)
            lasting = Stencil(*(each[own] for each in when)) if variable.timed else Stencil.single(own.sum())
            time[own] = lasting.nearest() if variable.timed else -1
            indices, weights, _ = lasting.across(depth, variable.depth)
            between.indices[own, : indices.shape[1]], between.weights[own, : indices.shape[1]] = (
                variable.first + indices,
                weights,
            )
        if np.isfinite(level).any():
            self._shown["level"] = level
        return level, time, between

    def _levels(self, axis: Axis | None, own: np.ndarray) -> tuple[Floats, Stencil]:
        if axis is None:
            return np.full(own.sum(), np.nan), Stencil.single(own.sum())
        # A station's height is no level of a file that has only one.
        wanted = (axis.name, *names.LEVEL.names[: 8 if len(axis) == 1 or axis.unit.lower().endswith("pa") else None])
        column = (
            self._column(wanted, f", as the ensemble has {len(axis)} levels") if len(axis) > 1 else self._find(wanted)
        )
        given = np.full(len(own), np.nan) if column is None else self._coordinate(column, axis)
        given = np.nan_to_num(given, nan=axis.values[0]) if len(axis) == 1 else given
        stencil = axis.stencil(given)
        self.leave_out(own & np.isnan(given), "no level")
        self.leave_out(own & ~stencil.inside, "outside the levels")
        return given[own], Stencil(*(each[own] for each in stencil))

    def _times(self, window: float) -> Stencil:
        clocks, table = self._ensemble.clocks, self.table
        usual = names.TIME.names[:6] + names.LEAD.names[:6] * bool(clocks and not clocks[0].calendar)
        choices = [((axis.name,), axis) for axis in clocks] + [(usual, axis) for axis in clocks[:1]]
        found = [(column, axis) for wanted, axis in choices if (column := self._find(wanted)) is not None]
        if not found and clocks and len(clocks[0]) > 1:
            self._column(("time",), f", as the ensemble has {len(clocks[0])} times")
        if not found:
            return Stencil.single(len(table))
        column, axis = found[0]
        cells = table.texts(column)
        if axis.calendar:
            day = self._find(("date", "day")) if plain_name(table.header[column]) == "time" else None
            if day is not None and all(len(cell) < 12 and ("-" not in cell or is_missing(cell)) for cell in cells):
                cells = [_joined(*pair) for pair in zip(table.texts(day), cells, strict=True)]
            given = table.read(column, axis.read_dates, cells)
        elif axis.hours_a_unit and any(cell[-1:].lower() in tuple("hs") or ":" in cell for cell in cells):
            given = table.read(column, axis.read_durations)
        else:
            given = table.numbers(column)
        given = np.nan_to_num(given, nan=axis.values[0]) if len(axis) == 1 else given
        stencil = axis.stencil(given, window / (axis.hours_a_unit or 1))
        self._shown["time"] = _as_dates(given, axis) if axis.calendar else given
        self.leave_out(np.isnan(given), "no time")
        self.leave_out(~stencil.inside, "outside the times")
        return stencil

    def _check_against_background(self, rows: Observations) -> None:
        usable = np.flatnonzero(self.reasons == "")
        some = rows[usable]
        members = some.read(self._ensemble.values)
        variance, misfit = members.var(axis=1, ddof=1), np.abs(some.value - members.mean(axis=1))
        coded = np.isin(some.value, _CODES) | (np.abs(some.value) > _HUGE)
        coded &= misfit > _CODE_DISTANCE * np.sqrt(variance + some.variance)
        self.reasons[usable[coded]] = "a code for a missing value"
        if (sharp := ~coded & (np.sqrt(variance) + misfit > _SHARPEST * np.sqrt(some.variance))).any():
            column = self._column((*ERROR, *VARIANCE))
            raise self.table.refusal(
                usable[sharp.argmax()],
                column,
                "it is too small for the arithmetic, beside the ensemble's spread and misfit",
            )


def _joined(day: str, clock: str) -> str:
    """A date and a time of day, from two columns."""
    if is_missing(day) or is_missing(clock):
        return ""
    if clock.isdigit():  # 6, 12, 600 or 1230.
        clock = f"{clock}:00" if len(clock) < 3 else f"{clock[:-2]}:{clock[-2:]}"
    return f"{day} {clock}"


def _as_dates(hours: Floats, axis: Axis) -> np.ndarray:
    import cftime

    distinct, which = np.unique(hours, return_inverse=True)
    dates = [
        "" if np.isnan(each) else str(cftime.num2date(round(3600 * each), "seconds since 1970-01-01", axis.calendar))
        for each in distinct
    ]
    return np.array(dates, dtype=object)[which]
