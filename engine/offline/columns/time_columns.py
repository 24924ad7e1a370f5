"""Which of a table's columns tell when its rows were observed, and in what zone."""

import re
from collections.abc import Iterable

from assimilab.engine.files.cells import lacks_a_number
from assimilab.engine.files.dates import day_and_hour, looks_like_date
from assimilab.engine.files.headings import plain_name
from assimilab.engine.files.zones import is_local, split_zone, zone_named
from assimilab.engine.offline.columns.sheet import Column, Sheet

_CERTAIN = ("time", "datetime", "timestamp", "date", "validtime", "epoch", "unixtime")
_LIKELY = re.compile(
    r"(valid|obs?|observ\w+|report|measure\w*|sample|mess)?(date|time|datetime|timestamp|datum|zeit|at)?|dtg|yyyymm\w+|day"
)
"""These count if they hold dates."""
_OF_SOMETHING_ELSE = re.compile(
    "instal|open|clos|creat|updat|modif|since|start|end|init|ref|base|run|receiv|issu|expir|calib|found|establ|deploy"
    "|commis|built|last|first"
)
_CLOCK = re.compile(
    r"(obs?|valid)?(time|hours?|hr|hh|hhmm|hhmmss|hrmn|hourofday|timeofday|(uhr)?zeit|stunde|heure|hora|)"
)
_MAY_BE_HOURS = re.compile(r"(?!forecast|fcst|lead|per|acc|sun)\w*hour|h|cycle|term(in)?")
_TIMELY = re.compile(r"time(?!zone)|date|^hour|^m?jd$|^julian|^day$|^doy$|^minute|^second|epoch|^when")
_MAY_HAVE_A_ZONE = re.compile(r"(?i)time|date|valid|hour|utc|gmt|zeit|h[hr]|local|^lst")
_PARTS = {
    "year": "year|yr|yyyy|yy|jahr",
    "month": "month|mon?|monat",
    "day": "day|dy|dd|dayofmonth|tag",
    "day of the year": "doy|dayofyear|jday|julianday",
    "minute": "minutes?|mn|mi",
    "second": "seconds?|sec|ss",
}
_BY_PLACE = {("mm", "month", False), ("mm", "minute", True), ("min", "minute", True)}
_SAMPLE = 200


class TimeColumns:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._names, self._zones = sheet, dict[int, str](), dict[int, str]()
        for column in sheet.columns:
            name, zone = split_zone(column.name) if _MAY_HAVE_A_ZONE.search(column.name) else (column.name, "")
            self._names[column.place], self._zones[column.place] = plain_name(name), zone
        self._free = [each for each in sheet.free if self._names[each.place] or self._zones[each.place]]

    def sample(self, column: Column) -> list[str]:
        """Cells from all through it, but none that is missing."""
        cells = self._sheet.table.columns[column.place]
        some = (
            each if isinstance(each, str) else f"{each:.15g}" for each in cells[:: 1 + len(cells) // _SAMPLE].tolist()
        )
        return [cell for cell in some if not lacks_a_number(cell)]

    def has_dates(self, column: Column) -> bool:
        return "since" not in column.note and any(map(looks_like_date, self.sample(column)))

    def zone(self, column: Column) -> str:
        """That of its heading, if it has one."""
        return self._zones[column.place] or ("" if "since" in column.note else split_zone(column.note, is_note=True)[1])

    def moment(self, own: Column | None = None) -> Column | None:
        """That which says most about when: by its name, or else by holding dates. `own` has the ensemble's name."""
        if stated := self._sheet.find("time") or self._sheet.find("date"):
            return stated
        named = [*filter(None, [own]), *filter(self._is_named_for_it, self._free)]

        def rank(column: Column) -> tuple[bool, ...]:
            hours = [day_and_hour(cell)[1] for cell in self.sample(column) if looks_like_date(cell)]
            return set(hours) <= {None}, not hours, is_local(self.zone(column)), not any(hours)

        return min(named or filter(self._holds_dates_of_rows, self._free), key=rank, default=None)

    def days(self) -> list[Column]:
        """Those of a date in several columns."""
        year, month, day, number = map(self.part, ("year", "month", "day", "day of the year"))
        return [year, month, day] if year and month and day else [year, number] if year and number else []

    def part(self, part: str) -> Column | None:
        """The buoys' tables have MM for the month and then, just after the hour, mm for the minute."""
        for column in self._free:
            name, follows_hour = self._names[column.place], self._names.get(column.place - 1) in ("hh", "hr", "hour")
            if re.fullmatch(_PARTS[part], name) or (name, part, follows_hour) in _BY_PLACE:
                return column
        return None

    def time_of_day(self, day: Column, is_whole: bool) -> list[Column]:
        """The hour, and any minute and second. None go with a column that `is_whole` and has its own."""
        hours = {day_and_hour(cell)[1] for cell in self.sample(day)} - {None} if is_whole else set()
        if hours - {0} or (hours and self._names[day.place] not in ("date", "day")):  # pandas gives a date midnight.
            return []
        hour = self._sheet.find("hour") if self._sheet.is_stated("hour") else self._hour(day)
        return [each for each in (hour, self.part("minute"), self.part("second")) if hour and each]

    def unread(self, used: Iterable[Column] = ()) -> Column | None:
        """One that is not used, and by its name may tell when."""
        places = {each.place for each in used}
        rest = (each for each in self._free if each.place not in places and _TIMELY.search(self._names[each.place]))
        others = (
            each for each in rest if not _OF_SOMETHING_ELSE.search(re.sub("start|end", "", self._names[each.place]))
        )
        return next((each for each in others if any(cell[0].isdigit() for cell in self.sample(each))), None)

    def origin(self, column: Column) -> str:
        """If it counts from a date: how. IODA's dateTime counts as Unix does."""
        if " since " in column.note:
            return column.note
        are_seconds = all(re.fullmatch(r"1[0-7]\d{8}(\.\d*)?", cell) for cell in self.sample(column) or [""])
        is_unix = are_seconds or re.search("(?i)epoch|unix", column.heading) or column.heading == "dateTime"
        return "seconds since 1970-01-01" * bool(is_unix)

    def zones(self) -> Column | None:
        """That which has each row's zone."""
        found = self._sheet.find(
            "", ("tz", "time zone", "utc offset", "gmt offset", "tz cd", "zone"), lambda note: False
        )
        if found and self._names[found.place] == "zone":  # It may as well be a climate's, or a map's.
            return found if all(not cell[0].isdigit() and zone_named(cell) for cell in self.sample(found)) else None
        return found

    def _is_named_for_it(self, column: Column) -> bool:
        name = self._names[column.place]
        return name in _CERTAIN or bool(_LIKELY.fullmatch(name) and (self.has_dates(column) or self.origin(column)))

    def _holds_dates_of_rows(self, column: Column) -> bool:
        """Eight digits alone may be a station's number."""
        cells = [] if _OF_SOMETHING_ELSE.search(self._names[column.place]) else self.sample(column)
        return 2 * sum(looks_like_date(cell) and not (cell.isdigit() and len(cell) < 10) for cell in cells) > len(cells)

    def _hour(self, day: Column) -> Column | None:
        def has_colons(column: Column) -> bool:
            return all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?.{0,6}", cell) for cell in self.sample(column) or [""])

        others = [each for each in self._free if each.place != day.place and not self.has_dates(each)]
        named = [each for each in others if _CLOCK.fullmatch(self._names[each.place])]
        shaped = (
            each
            for each in others
            if not re.search("sun|dur|max|min|peak", self._names[each.place]) and has_colons(each)
        )
        counts = (
            each
            for each in others
            if _MAY_BE_HOURS.fullmatch(self._names[each.place])
            and all(re.fullmatch(r"([01]?\d|2[0-4])(\.0)?[Zz]?", cell) for cell in self.sample(each) or [""])
        )
        return min(
            named or [*shaped, *counts],
            key=lambda each: (is_local(self.zone(each)), not has_colons(each)),
            default=None,
        )
