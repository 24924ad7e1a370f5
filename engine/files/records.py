"""Lines of text as rows of cells. A quotation mark that opens no quoted cell is text, so no line is ever swallowed.

Python's own reader takes a ditto mark for the start of a cell that runs on to the next one, many rows below.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

_MOST_LINES_IN_A_CELL, _MOST_BROKEN_CELLS = 50, 4
_PADDING = " \t\n\xa0\u200b\ufeff\u202f"


def split(line: str, delimiter: str, quoting: bool = True) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    if not quoting or '"' not in line:
        cells = [each for each in line.split(" ") if each] if delimiter == " " else line.split(delimiter)
        return [cell.strip(_PADDING) for cell in cells]
    cells, position, pattern = [], 0, _cell_pattern(delimiter)
    while found := pattern.match(line, position):
        cells.append(
            (found["plain"] if found["quoted"] is None else found["quoted"].replace('""', '"')).strip(_PADDING)
        )
        if not found["gap"]:
            break
        position = found.end()
    return cells


def records(lines: Sequence[str], start: int, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each row from that line on, with the index of its first line. A whole row has `width` cells."""

    def alone(line: str) -> list[str]:
        cells = split(line, delimiter)
        if len(cells) < width and '"' in line and len(plain := split(line, delimiter, quoting=False)) == width:
            return plain if plain.count('"') > 1 else cells  # Two ditto marks, and not a pair of quotation marks.
        return cells

    def runs_on(index: int) -> tuple[int, list[str]] | None:
        """A cell may hold line breaks; but lines that are whole rows by themselves are rows."""
        ends = range(index + 2, min(len(lines), index + _MOST_LINES_IN_A_CELL) + 1)
        for end in islice((end for end in ends if '"' in lines[end - 1].replace('""', "")), _MOST_BROKEN_CELLS):
            cells = split("\n".join(lines[index:end]), delimiter)
            if (
                len(cells) == width
                and sum(len(split(line, delimiter, False)) >= width for line in lines[index:end]) < 2
            ):
                return (end, cells) if not any("\n" in cell and cell.startswith('"') for cell in cells) else None
        return None

    index = start
    while index < len(lines):
        cells, end = alone(line := lines[index]), index + 1
        opens = line.count('"') % 2 and any(cell.startswith('"') for cell in cells)
        if opens and not (len(cells) == width and '"' in cells):
            end, cells = runs_on(index) or (end, cells)
        yield index, cells
        index = end


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    mark, gap = re.escape(delimiter), " +" if delimiter == " " else re.escape(delimiter)
    padding = "" if delimiter == " " else " *"
    return re.compile(
        rf'(?:{padding}"(?P<quoted>(?:[^"]++|"")*+)"{padding}|(?P<plain>[^{mark}]*))(?:(?P<gap>{gap})|\Z)', re.DOTALL
    )
