"""What a table says about its own rows: their stations, their quality flags, and which are passive."""

import re
from fnmatch import fnmatchcase

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.files.cells import CellError, is_missing
from assimilab.engine.files.headings import plain_name
from assimilab.engine.offline.columns.sheet import Column, Sheet, groups
from assimilab.engine.offline.reading import AUTO, listed

STATION: tuple[str, ...] = (
    "station",
    "station id",
    "station identification",
    "station name",
    "stn",
    "stid",
    "station number",
)
STATION += ("platform", "platform number", "wmo", "wmo id", "icao", "buoy", "site", "site id", "name", "id")
_PRIOR = ("preqc",)
_FLAG = (
    *_PRIOR,
    "qc",
    "qc flag",
    "quality flag",
    "quality",
    "flag",
    "qflag",
    "value qc",
    "value flag",
    "status",
    "usage",
)
_WORST_PRIOR = 3
"""DART and JEDI both use an observation up to this mark, which is NCEP's."""
_BAD = re.compile(r"bad|fail(ed)?|reject(ed)?|suspect|suspicious|erroneous|invalid|wrong|blacklist(ed)?")
_PASSIVE = re.compile(r"passive|monitor(ed|ing)?|evaluate(d| only)?|withheld")
_YES = re.compile(r"y(es)?|t(rue)?|1(\.0*)?|x|on|wahr|ja|vrai|oui|✓")
_NO = re.compile(r"n(o|on|ein)?|f(alse|alsch|aux)?|0(\.0*)?|off|active")
_DITTO = ('"', "''", "〃", "”", "„", "ditto")


def stations_of(sheet: Sheet) -> np.ndarray:
    """Empty if it has none. A ditto mark stands for the station above it."""
    free = [each for each in sheet.free if each.place not in sheet.replaced]
    named = (each for name in STATION for each in free if plain_name(each.name) == plain_name(name))
    if (column := sheet.find("station") if sheet.is_stated("station") else next(named, None)) is None:
        return np.full(len(sheet), "", dtype=object)
    cells = np.array(sheet.texts(column), dtype=object)
    is_own = np.array([cell not in _DITTO for cell in cells], bool)
    sheet.say("Stations", column.heading)
    return cells[np.maximum.accumulate(np.where(is_own, np.arange(len(cells)), 0))]


def heed_flags(sheet: Sheet) -> np.ndarray:
    """Leave out the rows that are flagged as bad, and give those that are flagged as passive."""
    is_passive, accepted = np.zeros(len(sheet), bool), listed(sheet.settings.qc.accept)
    named = [each for name in _FLAG for each in sheet.free if plain_name(each.name) == plain_name(name)]
    for rank, column in enumerate(filter(None, [sheet.find("flag")] if sheet.is_stated("flag") else named)):
        is_prior, is_listed = plain_name(column.name) in _PRIOR, sheet.settings.qc.accept != AUTO and not rank
        for (cell,), rows in groups(np.array(sheet.texts(column), dtype=object)):
            word = re.sub(r"\.0*$", "", cell.lower())
            is_passive[rows] |= bool(_PASSIVE.fullmatch(word))
            if is_missing(cell) or _PASSIVE.fullmatch(word):
                continue
            if (
                word not in map(str.lower, accepted)
                if is_listed
                else _BAD.fullmatch(word) or (is_prior and word.isdigit() and int(word[:9]) > _WORST_PRIOR)
            ):
                sheet.leave_out(
                    rows, "flagged as bad", f"Its {column.heading} is {quoted(cell)}; qc.accept names the good flags"
                )
        rule = (
            f"one of {', '.join(accepted)}"
            if is_listed
            else f"at most {_WORST_PRIOR}"
            if is_prior
            else "no word for bad; qc.accept can name the good ones"
        )
        sheet.say("Flags", f"{column.heading} must be {rule}")
    return is_passive


def passive_rows(sheet: Sheet, stations: np.ndarray) -> np.ndarray:
    """By a column, or by the setting qc.passive."""
    found = np.zeros(len(sheet), bool)
    if column := sheet.find("passive", ("passive", "is passive", "evaluate only"), lambda note: False):
        found |= _flags(sheet, column) == 1
    elif not sheet.is_stated("passive") and (column := sheet.find("", ("assimilate",), lambda note: False)):
        found |= _flags(sheet, column) == 0
    if column:
        sheet.replaced.update([column.place] * (column.heading == "passive"))
        sheet.say("Flags", f"{column.heading} marks the passive rows")
    patterns = [each.casefold().replace("[", "[[]") for each in listed(sheet.settings.qc.passive)]
    for names in (sheet.shown["variable"], stations) if patterns else ():
        for (name,), rows in groups(names):
            found[rows] |= bool(name) and any(fnmatchcase(name.casefold(), pattern) for pattern in patterns)
    return found


def _flags(sheet: Sheet, column: Column) -> np.ndarray:
    def read(cell: str) -> float:
        word = cell.lower()
        if _PASSIVE.fullmatch(word):
            return float(plain_name(column.name) != "assimilate")
        if not (is_missing(cell) or _YES.fullmatch(word) or _NO.fullmatch(word)):
            raise CellError(cell, "is neither yes nor no")
        return -1.0 if is_missing(cell) else float(bool(_YES.fullmatch(word)))

    return sheet.accept(sheet.parse(column, read))
