"""The small notation for sets of sites (`0-19,25`), and for values by site (`0-9:0.25,20:4`).

On a plane, a part may also be `ROWS/COLUMNS`: `15/33` is a site and `8-20/10-40` a box. There, a falling range runs
over the periodic edge.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import as_text, text
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers

SITES_FORM = "all, none, or sites and rising ranges such as 0-19, 0,3,7 or every-2; on a plane also ROWS/COLUMNS"
SEQUENCE_FORM = "none, or sites and ranges such as 7,3,39-30 or every-2"
VARIANCE_BOUNDS = (1e-8, 1e8)
VARIANCES_FORM = "none, or sites with a variance from 1e-08 to 1e+08 such as 0-9:0.25,20:4"
_PART = re.compile(r"all|every-(?P<stride>[1-9]\d{0,8})|(?P<first>\d{1,9})(?:-(?P<last>\d{1,9}))?", re.ASCII)
Grid = int | tuple[int, ...]
"""The size of a ring, or the shape of any grid."""


def normalise_sites(value: Any) -> str:
    """The tidy text of a set of sites, from text, a number or a list; ValueError if it is not one."""
    if isinstance(value, list | tuple | range):
        value = ",".join(map(str, value)) or "none"
    words = _tidy(value)
    if words != "none":
        for part in words.split(","):
            _check_part(part)
    return words


def normalise_sequence(value: Any) -> str:
    """Likewise for sites in an order, whose ranges may fall."""
    words = normalise_sites(value) if isinstance(value, list | tuple | range) else _tidy(value)
    for part in [] if words == "none" else words.split(","):
        _as_slice(_rising(part)[0])
    return words


def normalise_variances(value: Any) -> str:
    """Likewise for variances by site, from text, a table of sites, or a list with one for each site."""
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        value = ",".join(f"{sites}:{as_text(variance)}" for sites, variance in value.items()) or "none"
    words = _tidy(value)
    for sites, variance in _pairs(words):
        _check_part(sites)
        if not VARIANCE_BOUNDS[0] <= variance <= VARIANCE_BOUNDS[1]:
            raise ValueError
    return words


def site_list(default: str, label: str, doc: str) -> Any:
    """Declares a setting that names sites."""
    return text(default, label, doc, form=SITES_FORM, normalise=normalise_sites)


def site_indices(key: str, words: str, grid: Grid, why: str = "") -> Integers:
    """The sites named, in rising order and each once. A refusal says `why` there are no more."""
    named = np.zeros(grid, dtype=bool).ravel()
    for part in [] if words == "none" else words.split(","):
        named[_within(key, part, grid, why)] = True
    return np.flatnonzero(named)


def site_sequence(key: str, words: str, size: int) -> Integers:
    """All sites, each once: first those named, in the order in which they are, and then the rest."""
    parts = (_rising(part) for part in words.split(",") if part != "none")
    named = [np.arange(size)[_within(key, part, size)][::step] for part, step in parts]
    sites = np.concatenate([*named, np.arange(size)])
    return sites[np.sort(np.unique(sites, return_index=True)[1])]


def describe_sequence(sites: Integers) -> str:
    runs: list[list[int]] = []
    for site in sites.tolist():
        if runs and abs(site - runs[-1][-1]) == 1:  # No site comes twice, so a run cannot turn back.
            runs[-1].append(site)
        else:
            runs.append([site])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs) or "none"


def values_by_site(key: str, words: str, grid: Grid, otherwise: float | Floats) -> Floats:
    values = np.full(np.prod(grid), otherwise)
    for sites, value in _pairs(words):
        values[_within(key, sites, grid)] = value
    return values


def describe_sites(sites: Integers, size: int) -> str:
    """The inverse of `site_indices`."""
    sites = np.unique(sites)
    return "all" if len(sites) == size else describe_sequence(sites)


def toggle_site(words: str, site: int, grid: Grid) -> str:
    return describe_sites(np.setxor1d(site_indices("sites", words, grid), [site]), int(np.prod(grid)))


def _tidy(value: Any) -> str:
    words = re.sub(r"[–−]", "-", str(value).lower()).replace(";", ",").strip().strip("[]")
    return ",".join(re.sub(r" ?([-:/]) ?", r"\1", " ".join(part.split())) for part in words.split(","))


def _pairs(words: str) -> list[tuple[str, float]]:
    parts = [] if words == "none" else [part.split(":") for part in words.split(",")]
    return [(sites, float(value)) for sites, value in parts]


def _rising(part: str) -> tuple[str, int]:
    """The part with its ends in rising order, and the step that gives its own order back."""
    match = _PART.fullmatch(part)
    if match and match["last"] and int(match["last"]) < int(match["first"]):
        return f"{match['last']}-{match['first']}", -1
    return part, 1


def _check_part(part: str) -> None:
    if "/" in part:
        rows, columns = part.split("/")
        _as_slice(_rising(rows)[0]), _as_slice(_rising(columns)[0])
    else:
        _as_slice(part)


def _as_slice(part: str) -> slice:
    match = _PART.fullmatch(part)
    if match is None:
        raise ValueError
    if match["first"] is None:
        return slice(0, None, int(match["stride"] or 1))
    first, last = int(match["first"]), int(match["last"] or match["first"])
    if last < first:
        raise ValueError
    return slice(first, last + 1)


def _within(key: str, part: str, grid: Grid, why: str = "") -> slice | Integers:
    shape = grid if isinstance(grid, tuple) else (grid,)
    if "/" in part:
        if len(shape) != 2:
            raise InputError(f"{key} names rows and columns ({part}), but this model's sites are only numbered.")
        rows, columns = (_along(key, *each) for each in zip(("row", "column"), part.split("/"), shape, strict=True))
        return (rows[:, None] * shape[1] + columns).ravel()
    sites, size = _as_slice(part), math.prod(shape)
    if sites.stop is not None and sites.stop > size:
        raise InputError(f"{key} names site {sites.stop - 1}, but {why}sites are 0 to {size - 1}.")
    return sites


def _along(key: str, axis: str, part: str, length: int) -> Integers:
    rising, step = _rising(part)
    lines = _as_slice(rising)
    if lines.stop is not None and lines.stop > length:
        raise InputError(f"{key} names {axis} {lines.stop - 1}, but {axis}s are 0 to {length - 1}.")
    return np.arange(length)[lines] if step > 0 else np.arange(lines.stop - 1, lines.start + length + 1) % length
