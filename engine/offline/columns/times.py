"""When each row was observed, on one of the ensemble's clocks."""

import re
from itertools import islice

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.files.cells import CellError, lacks_a_number
from assimilab.engine.files.date_parts import day_of, with_clocks
from assimilab.engine.files.dates import DateReader, as_dates, day_and_hour, duration_hours
from assimilab.engine.files.headings import plain_name
from assimilab.engine.files.units import conversion, measures
from assimilab.engine.offline.axes import Stencil
from assimilab.engine.offline.columns.sheet import Column, Sheet, is_code
from assimilab.engine.offline.columns.time_columns import TimeColumns
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.clocks import GREGORIAN, Clock, Times
from assimilab.engine.offline.layout.roles import Role
from assimilab.engine.offline.reading import NONE, listed

_LEADS = Role.LEAD.names[:6]
_REPLACED = ("validtime", "time", "datetime", "timestamp", "date")
"""The report has its own `time` in place of these, and passes any other on."""
_DAY_FIRST = {"day-first": True, "month-first": False}


def times_of(sheet: Sheet, ensemble: Ensemble, window: float) -> Stencil:
    """`window` is in hours."""
    clock, reader = ensemble.clock, _Times(sheet)
    found = reader.on(ensemble.timing) if clock else None
    if found is None:
        if clock and len(clock) > 1:
            raise sheet.missing("time", f", as the ensemble has {len(clock)} times")
        reader.remark_on_none(ensemble)
        return Stencil.single(len(sheet))
    given, axis = found
    if len(axis) == 1:
        given = np.where(np.isnan(given) & sheet.is_live, axis.values[0], given)
    stencil = axis.stencil(given, window / (axis.hours_a_unit or 1))
    _show(sheet, given, axis)
    advice = "analysis.window widens that" + ", and ensemble.time overrules it" * (len(axis) == 1)
    sheet.leave_out(~stencil.inside, "outside the times", f"The ensemble has {axis.describe()}; {advice}")
    return stencil


def hours_after(sheet: Sheet, timing: Times) -> Floats:
    """Of each row, after the first of these times. A clock with no unit counts hours."""
    if (found := _Times(sheet).on(timing)) is None:
        raise sheet.missing("time", ", so that its rows can be shared among the cycles")
    given, axis = found
    _show(sheet, given, axis)
    return (given - axis.values[0]) * (axis.hours_a_unit or 1)


def _show(sheet: Sheet, given: Floats, axis: Clock) -> None:
    distinct, which = np.unique(given, return_inverse=True)
    sheet.shown["time"] = (
        np.array(as_dates(distinct.tolist(), axis.calendar), dtype=object)[which] if axis.calendar else given
    )
    sheet.leave_out(np.isnan(given), "no time")


class _Times:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._columns = sheet, TimeColumns(sheet)

    def on(self, timing: Times) -> tuple[Floats, Clock] | None:
        """Each row's time, and the clock on which it is told; None if the table has none."""
        sheet, columns, clocks = self._sheet, self._columns, timing.clocks
        valid, lead = clocks[0], next((each for each in clocks if each.is_lead), None)
        if sheet.is_stated("time") and sheet.find("time") is None:
            return None
        own = sheet.find("time", [*["valid time"] * bool(valid.calendar), valid.name], lambda note: False)
        leads = sheet.find("lead", [*[each.name for each in clocks if each.is_lead], *_LEADS])
        leads = None if leads and columns.has_dates(leads) else leads
        if not valid.calendar:
            named = ((own if each is valid else sheet.find("", [each.name]), each) for each in clocks)
            column, clock = next((each for each in named if each[0]), (columns.moment() or leads, valid))
            return None if column is None else (self._numbers(column, clock), clock)
        if own is None and leads and lead and len(lead) > 1:
            return self._numbers(leads, lead), lead
        start = sheet.find("", filter(None, [timing.start, *Role.START.names]), lambda note: False)
        if own is None and leads and start:
            sheet.say("Times", f"the start {start.heading} plus the lead {leads.heading}")
            return self._dates(start, valid.calendar) + self._durations(leads, 1.0), valid
        column, days = columns.moment(own), columns.days()
        if (
            lead
            and (counted := column or leads)
            and not (columns.has_dates(counted) or days or columns.origin(counted))
        ):
            return self._numbers(counted, lead), lead
        if column and not columns.has_dates(column) and columns.origin(column):
            return self._counted(column, valid.calendar), valid
        return (self._dates(column, valid.calendar), valid) if column or days else None

    def remark_on_none(self, ensemble: Ensemble) -> None:
        """All rows are then taken for the ensemble's one time."""
        sheet, column = self._sheet, self._columns.moment() or self._columns.unread()
        sheet.say("Times", "none are read, so every row counts as of the ensemble's time")
        if column is None or sheet.is_stated("time") or sheet.settings.ensemble.time == NONE:
            return
        cells = islice(set(sheet.texts(column)), 10_000)
        days = {day_and_hour(cell)[0] for cell in cells if not lacks_a_number(cell)}
        if ensemble.clock and ensemble.clock.calendar:
            self._warn_of(column, "all rows were taken for the ensemble's time")
        elif len(days) > 2:
            sheet.warnings.append(
                f"The rows differ widely in {quoted(column.heading)}, but the ensemble has no date, so all were taken "
                "at once. ensemble.time can give it one."
            )

    def _warn_of(self, unread: Column, outcome: str) -> None:
        self._sheet.warnings.append(
            f"The column {quoted(unread.heading)} may tell when, but was not understood, so {outcome}. "
            "Name it in table.columns, or write it as 2017-01-31 12:00."
        )

    def _numbers(self, column: Column, clock: Clock) -> Floats:
        sheet = self._sheet
        if self._columns.has_dates(column) and not any(cell.isdigit() for cell in self._columns.sample(column)):
            raise InputError(
                f"{sheet.table.name} has dates in {quoted(column.heading)}, but the ensemble's times are not dates: "
                f"it has {clock.describe()}. ensemble.time can overrule that."
            )
        sheet.replaced.add(column.place)
        sheet.say("Times", f"{column.heading}, against {clock.name}")
        return self._durations(column, clock.hours_a_unit)

    def _durations(self, column: Column, hours_a_unit: float) -> Floats:
        """In that unit, which the column also has unless it says otherwise."""
        sheet, unit = self._sheet, column.note.partition(" since ")[0]
        if hours_a_unit and any(re.search(r"(?i)\d ?[dhms][a-z]*$|:", cell) for cell in self._columns.sample(column)):
            return sheet.accept(sheet.parse(column, duration_hours)) / hours_a_unit
        found = self._uncoded(column)
        if hours_a_unit and measures(unit, "hour") and (scale := conversion(unit, "hour").scale / hours_a_unit) != 1:
            sheet.say("Units", f"{column.name} converted from {unit}")
            return found * scale
        return found

    def _uncoded(self, column: Column) -> Floats:
        found = self._sheet.numbers(column)
        self._sheet.leave_out(is_code(found) & ((found <= -999) | (found > 1e9)), "no time")
        return found

    def _dates(self, column: Column | None, calendar: str) -> Floats:
        """From that column; or from a year, a month and a day, if it holds no dates."""
        sheet, columns = self._sheet, self._columns
        parts = [] if column and columns.has_dates(column) else columns.days()
        days = parts or list(filter(None, [column]))
        cells = list(map(day_of, *map(sheet.texts, parts))) if parts else sheet.texts(days[0])
        if clocks := columns.time_of_day(days[0], is_whole=not parts):
            cells = with_clocks(cells, *map(sheet.texts, clocks))
        elif (parts or not any(day_and_hour(cell)[1] is not None for cell in columns.sample(days[0]))) and (
            unread := columns.unread(days)
        ):
            self._warn_of(unread, "the rows were taken for midnight")
        used, zones, stated = days + clocks, columns.zones(), "".join(listed(sheet.settings.table.zone))
        usual = stated or next(filter(None, map(columns.zone, reversed(used))), "")
        hint = re.search(r"(?i)\b(?:(dd?)\Wmm?|mm?\Wdd?)\Wy", f"{days[0].heading} {days[0].note}")
        reader = DateReader(cells, calendar, _DAY_FIRST.get(sheet.settings.table.dates, hint and bool(hint[1])))
        if zones:
            pairs = [
                (cell, usual if lacks_a_number(zone) else zone)
                for cell, zone in zip(cells, sheet.texts(zones), strict=True)
            ]
            parsed = sheet.parse(days[0], lambda pair: reader.hours(pair[0], pair[1], stated), pairs)
        else:
            parsed = sheet.parse(days[0], lambda cell: reader.hours(cell, usual, stated), cells)
        coded = [row for row in parsed.errors if re.fullmatch(r"-[\d.e+]+|9{4,}(\.\d*)?", cells[row])]
        sheet.leave_out(np.array(coded, np.int64), "no time")
        sheet.replaced.update(each.place for each in used if plain_name(each.name) in _REPLACED)
        zone = (f"the zones of {zones.heading}" if zones else usual or "UTC") + " unless they name a zone" * bool(
            reader.zones
        )
        order = {True: "; the day first", False: "; the month first", None: ""}[reader.day_first]
        sheet.say("Times", f"{', '.join(each.heading for each in used)}, in {zone}{order}")
        return sheet.accept(parsed)

    def _counted(self, column: Column, calendar: str) -> Floats:
        """Such as seconds since a date."""
        sheet, (unit, _, origin) = self._sheet, self._columns.origin(column).partition(" since ")
        try:
            if not measures(unit, "hour") or unit.startswith(("month", "year")):
                raise CellError(unit, "is no fixed length of time")
            start = DateReader([], GREGORIAN if calendar in ("standard", "gregorian") else calendar).hours(origin)
        except CellError as error:
            raise InputError(f"In {sheet.table.name}, column {quoted(column.heading)}: {error}.") from None
        sheet.replaced.add(column.place)
        sheet.say("Times", f"{column.name}, in {self._columns.origin(column)}")
        return start + self._uncoded(column) * conversion(unit, "hour").scale
