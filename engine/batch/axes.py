"""The values that a setting is to take: a list, or a range."""

import math
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np
import param

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import not_a_keyword
from assimilab.engine.core.declaration import as_text, checked, quoted, usage
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS

MAX_CELLS = 100_000
RANGE_FORM = "a list such as 2,4,8, or a rising range FIRST:LAST:STEP such as 1:1.2:0.05 or 2:16:x2"
_USUAL_POINTS = 12


def axis_values(
    key: str, values: Any, keywords: Mapping[str, param.Parameter] | None = None, most: int = MAX_CELLS
) -> list[Any]:
    """Checked and distinct values for a setting, from any iterable or from text. It may be one of `keywords`.

    More than `most` are refused before any range is spelt out.
    """
    setting = declaration_among(key, keywords or {})
    if isinstance(values, str):
        values = _from_text(key, values, isinstance(setting, param.Number), most)
    elif not isinstance(values, Iterable):
        values = [values]
    if isinstance(values, Sized):
        _check_count(key, len(values), most)
    found = [checked(key, setting, value) for value in islice(values, most + 1)]
    _check_count(key, len(found), most)
    if len(set(found)) < len(found):
        ordered = sorted(found)
        twice = next(a for a, b in zip(ordered, ordered[1:], strict=False) if a == b)  # noqa: RUF007
        raise InputError(f"{key} is to take the value {as_text(twice)} twice.")
    return found


def declaration_among(key: str, keywords: Mapping[str, param.Parameter]) -> param.Parameter:
    """That of an experiment's setting, or of one of the `keywords` of a user's functions."""
    if key.startswith(KEYWORDS) and key not in keywords:
        raise not_a_keyword(key, keywords)
    return keywords[key] if key in keywords else Settings.declaration(key)


def usual_values(key: str, settings: Settings) -> list[Any]:
    """About a dozen values across a numeric setting's usual range, with the model of these settings."""
    setting = Settings.declared().get(key) or declaration_among(key, settings.declarations)
    how = usage(setting)
    if own := settings.model_traits.units.get(key, {}).get("usual"):
        return axis_values(key, own)
    if how.usual:
        return in_model_units(key, axis_values(key, how.usual), settings)
    if setting.softbounds is None:
        raise InputError(f"{key} has no usual range; list its values.")
    low, high = setting.softbounds
    if how.logarithmic:
        return in_model_units(
            key, [float(f"{value:.2g}") for value in np.geomspace(low, high, _USUAL_POINTS)], settings
        )
    finest = setting.step or 1
    step = finest * math.ceil((high - low) / finest / _USUAL_POINTS - 1e-9)
    return in_model_units(key, axis_values(key, f"{low}:{high}:{step}", {key: setting}), settings)


def in_model_units(key: str, values: Iterable[Any], settings: Settings) -> list[Any]:
    """Values that suit Lorenz-96, grown as the default of this setting's unit grows with the chosen model."""
    setting = Settings.declared().get(key)
    if setting is None or not (unit := usage(setting).scales_with):
        return list(values)
    growth = Settings.defaults_of(settings.model.kind).get(unit, Settings.default(unit)) / Settings.default(unit)
    grown = (float(f"{value * (growth or 1):.6g}") for value in values)
    return [value for value in grown if setting.bounds[0] <= value <= setting.bounds[1]]


def _from_text(key: str, text: str, numeric: bool, most: int) -> list[Any]:
    """Semicolons part values that hold commas themselves, as sets of sites may."""
    parts = [part.strip() for part in text.split(";" if ";" in text else ",")] if text.strip() else []
    values: list[Any] = []
    for part in parts:
        values += _range(key, part, len(values), most) if numeric and ":" in part else [part]
    return values


def _range(key: str, text: str, so_far: int, most: int) -> list[float]:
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
    _check_count(key, so_far + count, most)
    # Rounded, so that 1 + 3 * 0.02 is the 1.06 that a person would type.
    if geometric:
        return [float(f"{first * step**index:.12g}") for index in range(count)]
    return [round(first + step * index, 11 - math.floor(math.log10(step))) + 0.0 for index in range(count)]


def _check_count(key: str, count: int, most: int) -> None:
    if count == 0:
        raise InputError(f"{key} has 0 values to take; at least 1 is needed.")
    if count > most:
        raise InputError(f"{key} has {count:,} values to take; the limit is {most:,}{' cells' * (most == MAX_CELLS)}.")
