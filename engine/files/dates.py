"""Dates, times of day and durations as people write them, in any calendar."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache

from assimilab.engine.files.cells import PLAIN, CellError, lacks_a_number
from assimilab.engine.files.zones import zone_named

EPOCH = "hours since 1970-01-01"
_EXAMPLE = "; write it as 2017-01-31 12:00"
_ZONE = (
    r" ?(?P<zone>(?:(?:utc|gmt) ?)?[+−-]\d[\d:.]*|etc/gmt[+-]\d+|\(?[a-z][a-z_/ ]*\)?)?(?: ?[(\[][\w/ +-]*[)\]]| utc)?"
)
_SECONDS = r"(?P<second>\d\d(?:[.,]\d+)?)"
_CLOCK = (
    rf"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::{_SECONDS})?)?(?: ?h(?:rs)?\b)? ?(?:(?P<half>[ap])\.?m\b\.?)?{_ZONE}"
)
_ISO_DAY = r"(?P<year>\d{4})(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<date>\d\d?)"
_COMPACT_DAY = r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<date>\d\d)"
_COMPACT_CLOCK = rf"(?P<hour>\d\d)(?P<minute>\d\d)?{_SECONDS}?(?P<half>){_ZONE}"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?P<day>\d{4}[-/.]\d\d?[-/.]\d\d?)[t_ ,:]+" + _CLOCK,
        r"(?P<day>\d{4}[-/.]\d\d?[-/.]\d\d?)[t_ ]+" + _COMPACT_CLOCK,
        r"(?P<day>[12]\d{7})(?:[t_ /-]?)" + _COMPACT_CLOCK,
        r"(?P<day>[12]\d{7})[t_ ]+" + _CLOCK,
        r"(?P<day>\d{4}[-/.]\d\d?[-/.]\d\d?|[12]\d{7})(?P<hour>)(?P<minute>)(?P<second>)(?P<half>)" + _ZONE,
        r"(?P<day>.*?[^ ,])(?:,? at | ?, ?|[ t])(?=\d\d?(?:[:h]\d\d| ?[ap]\.?m\b| ?z$| utc$))" + _CLOCK,
    )
]
_CLOCK_FIRST = re.compile(r"(\d\d?(?::\d\d)* ?(?:z|utc|gmt)),? (.*)|(\w{3} \w{3} +\d+) ([\d:]+ .*?) ?(\d{4})")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/])(\d\d?)\2\d\d(\d\d)?\b", re.ASCII)
_LOOKS_LIKE_DATE = re.compile(
    rf"(?i){_ISO_DAY}(?!\d)|\d\d?([-/.])\d\d?\5(\d\d){{1,2}}\b|(19|20)\d\d[01]\d[0-3]\d(t?(\d\d){{1,3}})?z?$"
    r"|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*\b(19|20)\d\d\b"
)


def looks_like_date(cell: str) -> bool:
    return bool(_LOOKS_LIKE_DATE.match(cell[:80]))


def day_and_hour(cell: str) -> tuple[str, float | None]:
    """The words for its day; and its hour, if it has one."""
    words, found = _taken_apart(cell)
    return (
        (found["day"], int(found["hour"]) + bool(int(found["minute"] or 0)) / 2 if found["hour"] else None)
        if found
        else (words, None)
    )


def _taken_apart(cell: str) -> tuple[str, re.Match[str] | None]:
    words = _clock_last(" ".join(cell[:100].lower().lstrip("'").split()))
    return words, next(filter(None, (form.fullmatch(words) for form in _FORMS)), None)


class DateReader:
    """Reads the cells of one column as hours since 1970, in UTC. What is missing is NaN."""

    def __init__(self, cells: Iterable[str], calendar: str, day_first: bool | None = None) -> None:
        """Unless told, whether days or months come first is learnt from the cells."""
        self._calendar, self._day = calendar, cache(self._read_day)
        pairs = {(int(found[1]), int(found[3])) for cell in cells if (found := _DAY_AND_MONTH.match(cell))}
        shown = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
        self.day_first = shown.pop() if day_first is None and len(shown) == 1 else day_first
        self.zones: set[str] = set()
        """Those that the cells themselves have named."""

    def hours(self, cell: str, zone: str = "", for_unknown: str = "") -> float:
        """`zone` holds unless the cell names one; `for_unknown` stands in for a name that is unknown."""
        words, found = _taken_apart(cell)
        if found is None and lacks_a_number(cell):
            return math.nan
        try:
            day, midnight = self._day(found["day"] if found else words)
            clock = _since_midnight(found) if found else 0.0
            if own := (found and found["zone"]) or "":
                self.zones.add(own)
            named = (own or zone).strip("()")
            known = (zone_named(named) or (for_unknown and zone_named(for_unknown))) if named else UTC
            if not known:
                raise CellError(
                    "", "has an unknown time zone, or one that several places share", "; set table.zone", True
                )
            return midnight + clock - _offset(known, day, clock)
        except CellError as error:
            raise CellError(cell, error.cause, str(error).partition(error.cause)[2], error.is_doubt) from None

    def _read_day(self, words: str) -> tuple[tuple[int, int, int], float]:
        import cftime

        if found := re.fullmatch(_ISO_DAY, words) or re.fullmatch(_COMPACT_DAY, words):
            day = int(found["year"]), int(found["month"]), int(found["date"])
        elif PLAIN.fullmatch(words.replace(",", ".")):
            raise CellError("", "is a bare number, but the ensemble has dates", _EXAMPLE)
        else:
            day = self._spelt_day(words)
        try:
            return day, float(cftime.date2num(cftime.datetime(*day, calendar=self._calendar), EPOCH, self._calendar))
        except ValueError:
            raise CellError("", f"is not a day of the ensemble's calendar, {self._calendar}") from None

    def _spelt_day(self, words: str) -> tuple[int, int, int]:
        from dateutil import parser

        either_way = _DAY_AND_MONTH.match(words)
        if either_way and int(either_way[1]) != int(either_way[3]) and self.day_first is None:
            raise CellError("", "could have the day or the month first", "; set table.dates", is_doubt=True)
        # With points, or with the month's name, no custom puts the month's number first.
        day_first = bool(self.day_first) if either_way else not re.match(r"\d{4}", words)
        try:
            first, second = (
                parser.parse(words, dayfirst=day_first, default=datetime(year, month, month, month), ignoretz=True)
                for year, month in ((2000, 1), (2004, 3))
            )
        except (ValueError, ArithmeticError):
            raise CellError("", "is not a date", _EXAMPLE) from None
        if first.date() != second.date():
            raise CellError("", "lacks the year, the month or the day")
        if first.hour == second.hour or (either_way and first.day != int(either_way[1 if day_first else 3])):
            raise CellError("", "is not a date", _EXAMPLE)  # The parser has found an hour, or swapped two numbers.
        return first.year, first.month, first.day


def _clock_last(words: str) -> str:
    """From `12z 13 jan 2017`, and from `fri jan 13 12:00:00 cet 2017`."""
    found = _CLOCK_FIRST.fullmatch(words)
    return words if not found else f"{found[2]} {found[1]}" if found[1] else f"{found[3]} {found[5]} {found[4]}".strip()


def _since_midnight(found: re.Match[str]) -> float:
    hour = int(found["hour"] or 0)
    minute = int(found["minute"] or 0)
    second = (found["second"] or "0").replace(",", ".")
    if hour > (12 if found["half"] else 24) or minute >= 60 or float(second) >= 61:
        raise CellError("", "is not a date", _EXAMPLE)
    hour = hour % 12 + 12 * (found["half"] == "p") if found["half"] else hour
    return hour + (60 * minute + float(second)) / 3600


def _offset(zone: tzinfo, day: tuple[int, int, int], clock: float) -> float:
    if (offset := zone.utcoffset(None)) is None:
        try:
            moment = datetime(*day) + timedelta(hours=clock)
        except (ValueError, OverflowError):
            raise CellError("", "is not a day that its time zone has") from None
        if (offset := zone.utcoffset(moment)) != zone.utcoffset(moment.replace(fold=1)) or offset is None:
            raise CellError("", "falls in the hour when the clocks are changed")
    return offset.total_seconds() / 3600


def duration_hours(cell: str) -> float:
    """Such as `12h`, `1 days 06:00:00` or `06:30`."""
    import pandas as pd

    if lacks_a_number(cell):
        return math.nan
    try:
        if not re.search("[a-z:]", cell.lower()):
            raise ValueError
        return (
            pd.Timedelta(f"{cell}:00" if re.fullmatch(r"\d+:\d\d", cell) else cell[:60].lower()).total_seconds() / 3600
        )
    except (ValueError, OverflowError):
        raise CellError(cell, "is not a duration such as 12h, as others in its column are") from None


def as_dates(hours: Iterable[float], calendar: str) -> list[str]:
    """To the second; empty where there is none."""
    import cftime

    @cache
    def day(number: int) -> str:
        return str(cftime.num2date(24 * number, EPOCH, calendar)).partition(" ")[0]

    def spelt(seconds: int) -> str:
        return f"{day(seconds // 86400)} {seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    return [spelt(round(3600 * each)) if abs(each) < 1e9 else "" for each in hours]
