"""Numbers and angles as people write them. A cell that can be read in two ways is never guessed at."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import NamedTuple

from assimilab.engine.core.declaration import quoted

_MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nat", "null", "none", "missing"}
_MISSING |= {"-", "--", "–", "—", "?", "."}
# The weather services' own. In a column of text, M or x could be a name.
_NO_NUMBER = re.compile(r"m{1,4}|x+|nil|miss|msg|n/?d|n\.d\.|n/v|undef|[*/.–—-]+")
PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_SURE = re.compile(rf"(?!{_TWO_READINGS.pattern}\Z)[+-]?\d{{1,30}}(\.\d*)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}((?P=group)\d{3})*((?!(?P=group))(?P<mark>[.,])\d*)?", re.ASCII
)
_SUFFIXED = re.compile(r"([+−-]?[\d.,]*\d\.?(?:[eE][+-]?\d+)?)\s*((?:[^\W\d_]|[*°º%#?])[^,]{0,19})")
_ANGLE = re.compile(
    r"(?P<before>[nsew])? ?(?P<sign>[+-])?(?P<degrees>\d[\d.,]*|[.,]\d+)"
    r"(?:(?: ?[°ºd:] ?|[ -])(?P<minutes>\d\d?(?:[.,]\d+)?)"
    r"(?:(?: ?['′’:] ?|[ -])(?P<seconds>\d\d?(?:[.,]\d+)?) ?(?:[\"″”]|'')?| ?['′’])?| ?(?:[°º]|deg))?"
    r" ?(?P<after>[nsew]|north|south|east|west)?"
)
_PLAINER = str.maketrans("\xa0\u2009\u202f−–－＋．０１２３４５６７８９", "   ---+.0123456789")


class CellError(ValueError):
    """What is wrong with a cell. `cause` ends a sentence that names it, and is the same for all of its kind."""

    def __init__(self, cell: str, cause: str, advice: str = "", is_doubt: bool = False) -> None:
        super().__init__(f"{quoted(cell)} {cause}{advice}")
        self.cause, self.is_doubt = cause, is_doubt
        """Whether the cell is sound, and it is the table's custom that is not known."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def lacks_a_number(cell: str) -> bool:
    return is_missing(cell) or bool(_NO_NUMBER.fullmatch(cell.lower()))


def split_suffix(cell: str) -> tuple[str, str]:
    """A number, and a flag or a unit that follows it."""
    is_whole = cell[-1:].isdigit() and PLAIN.fullmatch(cell.lower().replace(",", "."))
    found = None if is_whole else _SUFFIXED.fullmatch(cell)
    return (found[1], found[2].strip()) if found else (cell, "")


class Marks(NamedTuple):
    """The signs that some cells use beyond doubt."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], until: str = "") -> "Marks":
        """It stops once it has seen `until` as a decimal mark."""
        decimal, grouping = set[str](), set[str]()
        for cell in takewhile(lambda _: until not in decimal, cells):
            if _SURE.fullmatch(cell):
                decimal.update("." * ("." in cell))
            elif _TWO_READINGS.fullmatch(cell := _tidy(cell)):
                continue
            elif grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped["group"])
                decimal.update(grouped["mark"] or "")
            elif PLAIN.fullmatch(cell.replace(",", ".")):
                decimal.update(set(cell) & set(".,"))
        return cls(frozenset(decimal), frozenset(grouping))


class NumberReader:
    """Reads the cells of one column, from which it learns what `1,234` means there. What is missing is NaN."""

    def __init__(self, cells: Iterable[str], delimiter: str, in_file: Callable[[], Marks], decimal: str = "") -> None:
        """`decimal` is the decimal mark, if it is known."""
        self._cells, self._delimiter, self._in_file = cells, delimiter, in_file
        self._meanings: dict[str, str | None] = {mark: "." * (mark == decimal) for mark in ".," if decimal}

    def number(self, cell: str) -> float:
        return float(cell) if _SURE.fullmatch(cell) else self._number(cell, _tidy(cell))

    def angle(self, cell: str, compass: str) -> float:
        """Degrees, perhaps with minutes, seconds and a hemisphere. `compass` has the letters for plus and minus."""
        if _SURE.fullmatch(cell) or not (found := _ANGLE.fullmatch(_tidy(cell))):
            return self.number(cell)
        letters = (found["before"] or "") + (found["after"] or "")[:1]
        minutes, seconds = (float((found[part] or "0").replace(",", ".")) for part in ("minutes", "seconds"))
        degrees, digits = self._number(cell, found["degrees"]), len(found["degrees"].partition(".")[0])
        if (
            letters and digits > 3 and "," not in found["degrees"] and not found["minutes"]
        ):  # As ships write 4530N, 07030W.
            degrees, minutes = divmod(degrees, 100) if digits == 4 + (compass == "ew") else (0, math.inf)
        if letters not in ("", *compass) or (found["sign"] == "-" and letters == compass[0]):
            raise CellError(cell, "has a hemisphere that does not fit")
        if max(minutes, seconds) >= 60 or (found["minutes"] and degrees % 1):
            raise CellError(cell, "is not an angle")
        return (degrees + minutes / 60 + seconds / 3600) * (-1 if found["sign"] == "-" or letters == compass[1] else 1)

    def _number(self, cell: str, words: str) -> float:
        if doubt := _TWO_READINGS.fullmatch(words):
            if (meaning := self._meaning(mark := doubt[1])) is None:
                readings = f": it could be {words.replace(mark, '')} or {words.replace(mark, '.')}; set table.decimal"
                raise CellError(cell, "has two readings", readings, is_doubt=True)
            return float(words.replace(mark, meaning))
        if lacks_a_number(cell):
            return math.nan
        if grouped := _GROUPED.fullmatch(words):
            words = words.replace(grouped["group"], "")
        if not PLAIN.fullmatch(words := words.replace(",", ".")):
            raise CellError(cell, "is not a number")
        if math.isinf(found := float(words.replace("d", "e"))):
            raise CellError(cell, "is too large a number")
        return found

    def _meaning(self, mark: str) -> str | None:
        """For a cell such as 1,234: a point if the mark is a decimal one, nothing if it parts thousands."""
        if mark not in self._meanings:
            self._meanings[mark] = self._learnt(mark, Marks.of(self._cells, mark))
        return self._meanings[mark]

    def _learnt(self, mark: str, column: Marks) -> str | None:
        if mark in column.decimal:
            return "."
        if mark in column.grouping or (mark == self._delimiter and self._in_file().decimal == {"."}):
            return ""
        usual = "." if self._delimiter != ";" else ""
        return "." if not column.decimal and (self._in_file().decimal or set(usual)) == {mark} else None


def _tidy(cell: str) -> str:
    words = cell.lower().lstrip("'")
    return words if words.isascii() else words.translate(_PLAINER)
