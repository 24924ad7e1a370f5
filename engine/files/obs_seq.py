"""DART's observation sequence, in its text form, as a table."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.files.quantities import quantity_of
from assimilab.engine.files.table import Table, check_rows

_START = re.compile(r"(?m)^ *OBS +(\d+) *$")
_VERTICALS = {-1: "surface elevation (m)", 1: "model level (from 1)", 2: "pressure (Pa)", 3: "altitude (m)"}
_DEPTH, _UNDEFINED, _MISSING = "depth (m)", -2, -888888.0
_TIME = "time (days since 1601-01-01)"


def is_obs_seq(text: str) -> bool:
    return text[:200].split()[:1] == ["obs_sequence"]


def parse_obs_seq(text: str, name: str, most_rows: int) -> Table:
    """Its rows are numbered as its OBS lines are."""
    head, *parts = _START.split(text)
    sequence = _Sequence(head, name)
    check_rows(name, len(parts) // 2, most_rows)
    if len(parts) // 2 < sequence.count:
        raise InputError(f"{name} is cut off: it has {len(parts) // 2:,} of its {sequence.count:,} observations.")
    rows, faults = [], {}
    with stage("Reading rows", len(parts) // 2) as advance:
        for index, body in enumerate(parts[1::2]):
            try:
                rows.append(sequence.row([line for line in map(str.strip, body.split("\n")) if line]))
            except (ValueError, IndexError, OverflowError) as error:
                cause = str(error) if isinstance(error, InputError) else "is not laid out as DART writes it"
                rows.append({})
                faults[index] = "an observation that cannot be read", f"{cause}."
            advance(1)
    if faults and len(faults) == len(rows):
        raise InputError(f"In {name}, observation {parts[0]} {faults[0][1]}")
    if len(rows) - 1 in faults and not text.endswith("\n"):
        raise InputError(f"{name} is cut off, in its last observation.")
    header = list(dict.fromkeys(["variable", "value", "variance", *(key for row in rows for key in row)]))
    columns = [_column([row.get(key) for row in rows]) for key in header]
    return Table(name, header, columns, np.array(parts[::2], dtype=np.int64), "DART's obs_seq", faults=faults)


def _column(cells: list[Any]) -> np.ndarray:
    if any(isinstance(cell, str) for cell in cells):
        return np.array([cell or "" for cell in cells], dtype=object)
    numbers = np.array(cells, dtype=float)
    return np.where(numbers == _MISSING, np.nan, numbers)


class _Sequence:
    def __init__(self, head: str, name: str) -> None:
        found = re.search(r"num_copies: *(\d+) +num_qc: *(\d+)\s+num_obs: *(\d+).*\n((?s:.*))first:", head)
        if found is None:
            raise InputError(f"{name} begins as DART's obs_seq, but its header is damaged or cut off.")
        copies, flags, self.count = map(int, found.groups()[:3])
        labels = [line.strip() for line in found[4].split("\n")][: copies + flags]
        self._types = {int(code): kind for code, kind in re.findall(r"(?m)^ *(\d+) +(\w+)", head[: found.start()])}
        self._quantities = {kind: quantity_of(kind) for kind in self._types.values()}
        values = [index for index, label in enumerate(labels[:copies]) if "observation" in label.lower()]
        if not values:
            held = f"only {', '.join(map(quoted, labels[: min(5, copies)]))}" if copies else "only places and times"
            raise InputError(f"{name} is DART's obs_seq, but has no copy of observed values: it holds {held}.")
        # DART's own verdict on an earlier run says nothing of the observation itself.
        incoming = [index for index in range(copies, len(labels)) if "dart" not in labels[index].lower()]
        places = {"value": values, "truth": [labels.index("truth")] if "truth" in labels else [], "PreQC": incoming}
        self._kept = {name: own[0] for name, own in places.items() if own}
        self._numbers = copies + flags

    def row(self, lines: list[str]) -> dict[str, Any]:
        form, place, word, code = lines[self._numbers + 2 : self._numbers + 6]
        if (lines[self._numbers + 1], word) != ("obdef", "kind"):
            raise ValueError
        # A negative kind is an index into the state, and so of whatever variable lies there.
        kind = "" if int(code) < 0 else self._types.get(int(code), f"type {code}")
        quantity, (seconds, days) = self._quantities.get(kind), map(int, lines[-2].split())
        found: dict[str, Any] = {"variable": kind, "unit": quantity.dart_unit if quantity else ""}
        found |= dict(self._place(form, list(map(_number, place.split())), bool(quantity and quantity.is_at_sea)))
        found |= {key: _number(lines[index]) for key, index in self._kept.items()}
        return found | {_TIME: days + seconds / 86400, "variance": _number(lines[-1])}

    @staticmethod
    def _place(form: str, numbers: list[float], is_at_sea: bool) -> Iterator[tuple[str, float]]:
        if form == "loc1d":
            yield "location (of the circle)", numbers[0]
            return
        if form != "loc3d":
            raise InputError(f"has a location of the form {quoted(form)}; loc1d and loc3d are read")
        if len(numbers) != 4:
            raise InputError(f"has a location of {plural(len(numbers), 'number')}, and not of 4")
        yield from (("longitude", math.degrees(numbers[0])), ("latitude", math.degrees(numbers[1])))
        if (vertical := int(numbers[3])) != _UNDEFINED:
            if vertical not in _VERTICALS:
                raise InputError(f"has a level of DART's kind {vertical}, which is not read")
            yield _DEPTH if is_at_sea and vertical == 3 else _VERTICALS[vertical], numbers[2]


def _number(words: str) -> float:
    return float(words.lower().replace("d", "e"))
