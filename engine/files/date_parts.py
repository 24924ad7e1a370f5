"""Dates that a table has in several columns, put together as words that a `DateReader` reads."""

import re
from datetime import date, timedelta

from assimilab.engine.files.cells import lacks_a_number
from assimilab.engine.files.dates import day_and_hour


def day_of(*parts: str) -> str:
    """From a year, and a month and a day, or a day of the year."""
    year, *rest = (re.sub(r"\.0*$", "", each) for each in parts)
    if any(map(lacks_a_number, (year, *rest))):
        return ""
    if len(year) == 2 and year.isdigit():
        year = ("19" if int(year) > 68 else "20") + year
    if len(rest) == 1 and re.fullmatch(r"[12]\d{3} [0-3]?\d?\d", f"{year} {rest[0]}"):
        return str(date(int(year), 1, 1) + timedelta(int(rest[0]) - 1))
    return "-".join([year, *rest])


def with_clocks(days: list[str], clocks: list[str], *finer: list[str]) -> list[str]:
    """Dates with their times of day. Where any is written as 1230, the column's 30 is half past midnight."""
    digits = {cell: found for cell in set(clocks) if (found := re.fullmatch(r"(\d{1,6})(\.\d*)?( ?[A-Za-z]+)?", cell))}
    longest = max((len(found[1]) for found in digits.values() if not re.fullmatch("9{3,}", found[1])), default=0)
    width = 2 if longest < 3 else 4 if longest < 5 else 6
    spelt = {}
    for cell, found in digits.items():
        whole, share = found[1].zfill(width), float("0" + (found[2] or ""))
        if not share or (width == 2 and found[2] in (".5", ".25", ".75", ".50")):  # 12.30 could be either.
            parts = [whole[:2], whole[2:4] or f"{round(60 * share):02}" * (bool(share) or not finer), whole[4:]]
            spelt[cell] = ":".join(filter(None, parts)) + (found[3] or "")
    bare = {cell: day_and_hour(cell)[0] for cell in set(days)}

    def join(day: str, clock: str, *rest: str) -> str:
        if lacks_a_number(day) or lacks_a_number(clock):
            return ""
        more = [
            each.removesuffix(".0").zfill(2) if each[:1].isdigit() else "00"
            for each in rest
            if ":" not in spelt.get(clock, clock)
        ]
        return f"{bare[day]} {':'.join([spelt.get(clock, clock), *more])}"

    return list(map(join, days, clocks, *finer))
