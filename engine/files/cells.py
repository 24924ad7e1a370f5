"""Numbers and dates as people write them. A cell that can be read in two ways is refused, never guessed."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from assimilab.engine.core.declaration import quoted

_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#nv",
    "<na>",
    "nat",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}((?P=group)\d{3})*((?!(?P=group))(?P<mark>[.,])\d*)?", re.ASCII
)
_ISO = re.compile(
    r"(\d{4})([-/.])(\d\d?)\2(\d\d?)(?:[t_ ]+(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?)? ?(?:z|utc|gmt)?", re.ASCII
)
_COMPACT = re.compile(r"([12]\d{3})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)?(\d\d)?)?z?", re.ASCII)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/])(\d\d?)\2\d\d(\d\d)?\b", re.ASCII)


class CellError(ValueError):
    """What is wrong with this cell, as the end of a sentence that names it."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(f"{quoted(cell)} {cause}")
        self.cell = cell


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


class Marks(NamedTuple):
    """The signs that some cells use beyond doubt."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Marks":
        decimal, grouping = set[str](), set[str]()
        for cell in map(_tidy, cells):
            if _TWO_READINGS.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped["group"])
                decimal.update(grouped["mark"] or "")
            elif _PLAIN.fullmatch(cell.replace(",", ".")):
                decimal.update(set(cell) & set(".,"))
        return cls(frozenset(decimal), frozenset(grouping))


def read_numbers(
    cells: Iterable[str], delimiter: str, in_file: Callable[[], Marks], compass: str = ""
) -> dict[str, float]:
    """Each distinct cell of a column; NaN if it is missing. `compass` has the letters for plus and minus."""
    signed = {cell: _without_compass(cell, compass) for cell in cells}
    own: Marks | None = None
    found = {}
    for cell, (words, sign) in signed.items():
        if is_missing(cell):
            found[cell] = float("nan")
            continue
        if doubt := _TWO_READINGS.fullmatch(words):
            own = own or Marks.of(words for words, _ in signed.values())
            words = words.replace(doubt[1], _meaning(cell, doubt[1], delimiter, own, in_file()))
        elif grouped := _GROUPED.fullmatch(words):
            words = words.replace(grouped["group"], "")
        if not _PLAIN.fullmatch(words := words.replace(",", ".")):
            raise CellError(cell, "is not a number")
        found[cell] = sign * float(words.replace("d", "e"))
        if abs(found[cell]) == float("inf"):
            raise CellError(cell, "is too large a number")
    return found


def _tidy(cell: str) -> str:
    words = cell.lower().lstrip("'")
    return words if words.isascii() else re.sub("[\u2009\u202f]", " ", re.sub("[−–]", "-", words))


def _without_compass(cell: str, compass: str) -> tuple[str, int]:
    words = _tidy(cell)
    if compass and (found := re.fullmatch(rf"([\d.,]+) ?[°º]? ?([{compass}])", words)):
        return found[1], -1 if found[2] == compass[1] else 1
    return words.rstrip("°º ") if compass else words, 1


def _meaning(cell: str, mark: str, delimiter: str, column: Marks, file: Marks) -> str:
    """For a cell such as 1,234: a point if the mark is a decimal one, nothing if it parts thousands."""
    if mark in column.decimal:
        return "."
    if mark in column.grouping or (mark == delimiter and file.decimal == {"."}):
        return ""
    usual = "." if delimiter != ";" else ""
    if not column.decimal and (file.decimal or set(usual)) == {mark}:
        return "."
    readings = f"{cell.replace(mark, '')} or {cell.replace(mark, '.')}"
    raise CellError(cell, f"could be {readings}; write it with more or fewer than three decimals, or with no mark")


class Date(NamedTuple):
    """In UTC, and in any calendar."""

    year: int
    month: int
    day: int
    seconds: float


def read_dates(cells: Iterable[str]) -> Mapping[str, Date | None]:
    """Each distinct cell of a column. Whether days or months come first is learnt from the whole column."""
    cells = list(cells)
    pairs = [(int(found[1]), int(found[3])) for cell in cells if (found := _DAY_AND_MONTH.match(cell))]
    day_first = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
    return {cell: None if is_missing(cell) else _date(cell, day_first) for cell in cells}


def _date(cell: str, day_first: set[bool]) -> Date:
    words = cell.lower().lstrip("'")
    if found := _ISO.fullmatch(words) or _COMPACT.fullmatch(words):
        year, month, day, hour, minute, second = (
            float((part or "0").replace(",", ".")) for part in found.groups() if part not in ("-", "/", ".")
        )
        if not (1 <= month <= 12 and 1 <= day <= 31 and hour <= 24 and minute < 60 and second < 61):
            raise CellError(cell, "is not a date")
        return Date(int(year), int(month), int(day), 3600 * hour + 60 * minute + second)
    if _PLAIN.fullmatch(words.replace(",", ".")):
        raise CellError(cell, "is a bare number, but the ensemble has dates; write one such as 2017-01-31 12:00")
    either_way = _DAY_AND_MONTH.match(words)
    if either_way and int(either_way[1]) != int(either_way[3]) and len(day_first) != 1:
        raise CellError(cell, "could have the day or the month first; write it as 2017-01-31")
    # With points, or with the month's name, no custom puts the month's number first.
    return _spelt_date(cell, day_first == {True} if either_way else not re.match(r"\d{4}", words))


def _spelt_date(cell: str, day_first: bool) -> Date:
    from dateutil import parser

    try:
        first, second = (
            parser.parse(cell.lstrip("'")[:80], dayfirst=day_first, default=datetime(year, month, month), tzinfos=_zone)
            for year, month in ((2000, 1), (2004, 3))
        )
    except (ValueError, ArithmeticError):
        raise CellError(cell, "is not a date, or has an unknown time zone; write it as 2017-01-31 12:00") from None
    if first != second:
        raise CellError(cell, "lacks the year, the month or the day")
    since_midnight = timedelta(hours=first.hour, minutes=first.minute, seconds=first.second + first.microsecond / 1e6)
    return Date(
        first.year, first.month, first.day, (since_midnight - (first.utcoffset() or timedelta())).total_seconds()
    )


def _zone(name: str | None, offset: int | None) -> int | None:
    """The parser alone would pass over a name that it does not know."""
    if name and offset is None:
        raise ValueError(name)
    return offset
