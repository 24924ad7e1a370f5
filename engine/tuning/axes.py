"""The values that a setting is to take: a list, or a range."""

import math
from collections.abc import Iterable, Sized
from itertools import islice
from typing import Any

import numpy as np
import param

from assimilab.engine.errors import InputError
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import as_text, checked, quoted, usage

MAX_CELLS = 100_000
RANGE_FORM = "a list such as 2,4,8, or a rising range FIRST:LAST:STEP such as 1:1.2:0.05 or 2:16:x2"
_USUAL_POINTS = 12
# Where a slider's whole range would waste the map, or there is no slider.
_USUAL = {
    "inflation.factor": "1:1.22:0.02",
    "localization.scale": "1:12:1",
    "members": "3,4,5,6,7,8,10,12,14,16,20,24",
    "model.size": "10:80:10",
    "model.step": "0.005,0.01,0.025,0.05",
    "inflation.floor": "0.8:1:0.02",
}


def axis_values(key: str, values: Any) -> list[Any]:
    """Checked and distinct values for a setting, from any iterable or from text."""
    setting = Settings.declaration(key)
    if isinstance(values, str):
        values = _from_text(key, values, isinstance(setting, param.Number))
    elif not isinstance(values, Iterable):
        values = [values]
    if isinstance(values, Sized):
        _check_count(key, len(values))
    found = [checked(key, setting, value) for value in islice(values, MAX_CELLS + 1)]
    _check_count(key, len(found))
    if len(set(found)) < len(found):
        ordered = sorted(found)
        twice = next(a for a, b in zip(ordered, ordered[1:], strict=False) if a == b)  # noqa: RUF007
        raise InputError(f"{key} is to take the value {as_text(twice)} twice.")
    return found


def usual_values(key: str) -> list[Any]:
    """About a dozen values across a numeric setting's usual range."""
    if key in _USUAL:
        return axis_values(key, _USUAL[key])
    setting = Settings.declaration(key)
    low, high = setting.softbounds
    if usage(setting).logarithmic:
        return [float(f"{value:.2g}") for value in np.geomspace(low, high, _USUAL_POINTS)]
    finest = setting.step or 1
    step = finest * math.ceil((high - low) / finest / _USUAL_POINTS - 1e-9)
    return axis_values(key, f"{low}:{high}:{step}")


def _from_text(key: str, text: str, numeric: bool) -> list[Any]:
    """Semicolons part values that hold commas themselves, as sets of sites may."""
    parts = [part.strip() for part in text.split(";" if ";" in text else ",")] if text.strip() else []
    values: list[Any] = []
    for part in parts:
        values += _range(key, part, len(values)) if numeric and ":" in part else [part]
    return values


def _range(key: str, text: str, so_far: int) -> list[float]:
    """LAST is included if a step lands on it. A step `x2` multiplies."""
    try:
        first_text, last_text, step_text = text.lower().split(":")
        geometric = step_text.strip().startswith("x")
        first, last, step = float(first_text), float(last_text), float(step_text.strip().removeprefix("x"))
        if not math.isfinite(first + last + step) or step <= geometric or (geometric and min(first, last) <= 0):
            raise ValueError
        steps = math.log(last / first, step) if geometric else (last - first) / step
        count = max(0, math.floor(steps + 1e-9) + 1)
    except (ValueError, OverflowError):
        raise InputError(f"The values of {key} must be {RANGE_FORM}, not {quoted(text)}.") from None
    if count == 0:
        raise InputError(f"The range {quoted(text)} of {key} is empty: it has 0 values, and at least 1 is needed.")
    _check_count(key, so_far + count)
    # Rounded, so that 1 + 3 * 0.02 is the 1.06 that a person would type.
    if geometric:
        return [float(f"{first * step**index:.12g}") for index in range(count)]
    return [round(first + step * index, 11 - math.floor(math.log10(step))) + 0.0 for index in range(count)]


def _check_count(key: str, count: int) -> None:
    if count == 0:
        raise InputError(f"{key} has 0 values to take; at least 1 is needed.")
    if count > MAX_CELLS:
        raise InputError(f"{key} has {count:,} values to take; the limit is {MAX_CELLS:,} cells.")
