"""What a user says of her model's variables, places, bounds, parameters and noise, checked and put in one form."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.fingerprint import uncompiled
from assimilab.engine.core.names import is_name
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable, bounds_of, part_named, parts_of
from assimilab.engine.models.own import THE_TIME

MAX_NAMES = 100
MAX_NOISE_MATRIX = 2000
_TIMES = ("t", "time")


def numbers(value: Any) -> Floats:
    """As a new array; NaN if it is not numbers."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.array(np.nan)


def as_parameters(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError("A model's parameters must be a dict of names and numbers, such as {'beta': 2.5}.")
    _check_names("parameter", list(given))
    for name, value in given.items():
        if numbers(value).ndim or not abs(numbers(value)) <= 1e30:
            raise InputError(f"The parameter {name} must be one finite number, not {quoted(value)}.")
    return {name: float(value) for name, value in given.items()}


def further_arguments(function: Callable[..., Any], leading: int, parameters: list[str]) -> tuple[int, ...]:
    """What the function takes after its `leading` arguments: the parameters by name, and the time as `t` or `time`."""
    try:
        arguments = list(inspect.signature(uncompiled(function)).parameters.values())
    except ValueError:  # One written in C may not say what it takes.
        return tuple(range(len(parameters)))
    found: list[int] = []
    for each in arguments[leading:]:
        if each.kind is each.VAR_POSITIONAL:
            found += [number for number in range(len(parameters)) if number not in found]
        elif each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD):
            break
        elif each.name in parameters:
            found.append(parameters.index(each.name))
        elif each.default is not each.empty:
            break
        elif each.name in _TIMES:
            found.append(THE_TIME)
        else:
            raise InputError(
                f"Your model needs a value for {each.name}: give parameters={{{each.name!r}: ...}}. "
                "The state comes first, and an argument called t or time gets the time."
            )
    if unused := [name for number, name in enumerate(parameters) if number not in found]:
        raise InputError(
            f"Your model's function must take its parameter {unused[0]} by that name, after the state, "
            "and before any star or other argument with a default."
        )
    return tuple(found)


def as_variables(given: Any, size: int) -> tuple[Variable, ...]:
    """From names, which share the state equally; from `Variable`s; or from a dict of counts, slices or ranges."""
    if given is None:
        return (Variable("x", size),)
    listed = given.replace(",", " ").split() if isinstance(given, str) else given
    if isinstance(listed, Mapping):
        found = _in_order(listed, size)
    elif isinstance(listed, Sequence) and listed:
        found = [each if isinstance(each, Variable) else Variable(each, size // len(listed)) for each in listed]
    else:
        raise InputError("A model's variables must be a list of names, or a dict such as {'u': 8, 'v': 256}.")
    _check_names("variable", [each.name for each in found])
    sizes = [each.size for each in found]
    if not all(isinstance(each, int | np.integer) and each > 0 for each in sizes) or sum(sizes) != size:
        raise InputError(f"A model's variables must share out the {size:,} values of its start, not {quoted(sizes)}.")
    return tuple(found)


def placed(
    variables: tuple[Variable, ...], positions: Any, ring: bool, period: Any
) -> tuple[tuple[Variable, ...], Any]:
    """The variables with their positions, and the period. Unless told, each is spread over the sites of the first.

    Variables that are all single values are sites of their own, and a single value beside fields has no place.
    """
    if period is not None and not (numbers(period).ndim == 0 and 0 < numbers(period) < math.inf):
        raise InputError(f"A model's period must be a positive number, not {quoted(period)}.")
    parts, size = parts_of(variables), sum(each.size for each in variables)
    sites = next((each.size for each in variables if each.size > 1), size)
    told = {each.name: each.positions for each in variables if each.positions is not None}
    if isinstance(positions, Mapping):
        told |= {_known("positions", name, list(parts)): own for name, own in positions.items()}
    elif positions is not None:
        told = {name: _as_positions(positions, size, "the state")[part] for name, part in parts.items()}
    if ring and told and period is None:
        raise InputError("A ring with positions needs its period: the way round it.")
    period = float(period) if period is not None else sites if ring else None
    if not told and sites == size and period in (None, size):
        return variables, period
    length, found = sites if period is None else period, []
    for each in variables:
        usual = np.arange(each.size) * length / each.size if each.size > 1 else [np.nan]
        own = told.get(each.name, np.arange(size)[parts[each.name]] * length / size if sites == size else usual)
        found.append(replace(each, positions=_as_positions(own, each.size, each.name)))
    return tuple(found), period


def bounded(
    variables: tuple[Variable, ...], given: Any, start: Floats, parameters: Mapping[str, float]
) -> tuple[tuple[Variable, ...], dict[str, tuple[float, float]]]:
    """The variables with their bounds, and the parameters' bounds. `given` is one pair for the state, or a dict."""
    parts = parts_of(variables)
    if isinstance(given, Mapping):
        named = {_known("bounds", name, [*parts, *parameters]): pair for name, pair in given.items()}
    else:
        whole = None if given is None else _as_bounds(given, len(start), "the state")
        named = {} if whole is None else {name: [end[part] for end in whole] for name, part in parts.items()}
    found = tuple(
        replace(each, bounds=_as_bounds(named.get(each.name, each.bounds), each.size, each.name)) for each in variables
    )
    of_parameters = {name: np.ravel(_as_bounds(named[name], 1, name)) for name in parameters if name in named}
    checked = [(each.name, start[parts[each.name]], bounds_of([each])) for each in found]
    checked += [(name, np.array([parameters[name]]), ends[:, None]) for name, ends in of_parameters.items()]
    for name, values, ends in checked:
        for index in np.flatnonzero((values < ends[0]) | (values > ends[1]))[:1] if ends.size else ():
            which = f"{name}[{index}]" if len(values) > 1 else name
            raise InputError(
                f"The start breaks a bound: {which} is {values[index]:g}, "
                f"and must be from {ends[0, index]:g} to {ends[1, index]:g}."
            )
    return found, {name: (float(low), float(high)) for name, (low, high) in of_parameters.items()}


def as_noise(given: Any, variables: tuple[Variable, ...]) -> tuple[float, Floats | None]:
    """Its mean variance per unit time, and its shape: from a variance, one by variable or by value, or a covariance."""
    size = sum(each.size for each in variables)
    if isinstance(given, Mapping):
        found = np.zeros(size)
        for name, variance in given.items():
            found[part_named("noise", str(name), variables)] = numbers(variance) if np.ndim(variance) == 0 else np.nan
    else:
        found = numbers(given)
    variances = found.diagonal() if found.ndim == 2 else found
    if found.shape not in ((), (size,), (size, size)) or not np.isfinite(found).all() or (variances < 0).any():
        raise InputError(
            f"A model's noise must be a variance, a dict of them by variable, {size:,} of them, or a covariance "
            "matrix; and no variance can be negative."
        )
    mean = float(variances.mean())
    if found.ndim == 0 or mean == 0:
        return mean, None
    if found.ndim == 1:
        return mean, np.sqrt(found / mean)
    if size > MAX_NOISE_MATRIX:
        raise InputError(f"A model's noise can be a matrix for at most {MAX_NOISE_MATRIX:,} values.")
    values, vectors = np.linalg.eigh(found / mean)
    if not np.allclose(found, found.T, atol=1e-9 * mean) or values[0] < -1e-9 * values[-1]:
        raise InputError("A model's noise is no covariance: it must be symmetric, with no negative eigenvalue.")
    kept = values > 1e-12 * values[-1]
    return mean, np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept])).T)


def _check_names(what: str, names: list[Any]) -> None:
    if len(names) > MAX_NAMES:
        raise InputError(f"A model can name at most {MAX_NAMES} {what}s.")
    for name in names:
        if not is_name(name) or name.lower() in ("all", "none"):
            raise InputError(f"A {what}'s name must be one word, other than all or none, not {quoted(name)}.")
        if sum(name.lower() == str(other).lower() for other in names) > 1:
            raise InputError(f"Two {what}s are called {name.lower()}; capitals do not tell them apart.")


def _known(argument: str, name: Any, known: list[str]) -> str:
    if name not in known:
        raise InputError(f"The model's {argument} name {quoted(name)}, which is not {either(known)}.")
    return str(name)


def _in_order(given: Mapping[Any, Any], size: int) -> list[Variable]:
    found, reached = [], 0
    for name, part in given.items():
        if isinstance(part, slice | range | list | tuple | np.ndarray):
            indices = np.arange(size)[part] if isinstance(part, slice) else np.ravel(part)
            if not np.array_equal(indices, reached + np.arange(len(indices))):
                raise InputError(
                    f"The variable {name} must be consecutive values from {reached} on, after those before it."
                )
            part = len(indices)
        found.append(replace(part, name=name) if isinstance(part, Variable) else Variable(name, part))
        reached += found[-1].size if isinstance(found[-1].size, int | np.integer) else 0
    return found


def _as_positions(given: Any, size: int, name: str) -> Floats:
    found = np.full(size, np.nan) if given is None else numbers(given)
    if found.shape != (size,) or np.isinf(found).any():
        raise InputError(f"The positions of {name} must be a flat list of {size:,} numbers along a line or a ring.")
    return found


def _as_bounds(given: Any, size: int, name: str) -> tuple[Floats, Floats]:
    try:
        low, high = given
        ends = (-math.inf if low is None else low, math.inf if high is None else high)
        least, most = (np.broadcast_to(numbers(end), size) for end in ends)
    except (TypeError, ValueError):
        least = most = np.array(np.nan)
    if not (least < most).all():
        raise InputError(
            f"The bounds of {name} must be a pair such as (0, None), the lower first, not {quoted(given)}."
        )
    return least, most
