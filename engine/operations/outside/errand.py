"""One member's forecast as a piece of work: tried, checked, and only then put in its place."""

import math
import os
import shutil
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import CancelledError, InputError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.files import results
from assimilab.engine.files.chunks import chunks_within
from assimilab.engine.files.gridded_file import MAX_VALUES, soundly
from assimilab.engine.operations.outside.models import OwnForecast, Program

_LAST_LINES, _LAST_BYTES, _VALUES_AT_ONCE, _SPARE_BYTES = 12, 3000, 2**20, 2**20


class Rules(NamedTuple):
    """What holds for all the members of one cycle."""

    model: Program | OwnForecast
    hours: float
    time: str
    """That of the start."""
    seconds: float | None
    retries: int
    needed: list[str]
    """The variables that a forecast must have, if its input has."""
    scratch: Path
    """Once this folder is gone, the work is no longer wanted: Dask cannot stop a piece that has begun."""


class Failure(NamedTuple):
    reason: str
    output: str = ""


def forecast_member(rules: Rules, label: str, analysis: Path, forecast: Path) -> Failure | None:
    """The model gets a copy, which it may spoil. What it prints goes into a file beside the forecast."""
    if not analysis.exists():
        raise InputError(f"A worker cannot see {analysis}. Put the output on storage that all machines share.")

    def heed() -> None:
        check_cancelled()
        if not rules.scratch.exists():
            raise CancelledError("Cancelled.")

    log, reason = forecast.with_suffix(".log"), ""
    for _ in range(1 + rules.retries):
        heed()
        with (
            results.explained(forecast),
            tempfile.TemporaryDirectory(dir=rules.scratch, ignore_cleanup_errors=True) as own,
        ):
            given, made = (Path(own, f"{forecast.stem}-{role}.nc") for role in ("in", "out"))
            shutil.copyfile(analysis, given)
            places = {"in": given, "out": made, "hours": rules.hours, "member": label, "time": rules.time}
            reason = rules.model.run(places, log, rules.seconds, heed) or _fault_of(made, analysis, rules.needed)
            if not reason:
                results.flush(made)
                (_copy if made.is_symlink() else os.replace)(made, forecast)
                return None
            if shutil.disk_usage(own).free < _SPARE_BYTES:  # Then it is no fault of this member's.
                raise InputError(f"The output {forecast} cannot be written: the disk is full.")
    return Failure(reason + f", on the last of {1 + rules.retries} tries" * bool(rules.retries), last_lines(log))


def _copy(link: Path, forecast: Path) -> None:
    with results.replacing(forecast) as draft:
        shutil.copyfile(link, draft)


def last_lines(log: Path) -> str:
    """Without the signs that would command a terminal."""
    if not log.exists():
        return ""
    with open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - _LAST_BYTES))
        lines = [line.rstrip() for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    return "\n".join("".join(each if each.isprintable() else " " for each in line) for line in lines[-_LAST_LINES:])


def _fault_of(forecast: Path, analysis: Path, needed: list[str]) -> str:
    """Empty if it is laid out as its input, and has not blown up."""
    if not forecast.is_file() or not forecast.stat().st_size:
        return "its program wrote no {out}"
    try:
        return soundly(forecast, "its {out}", MAX_VALUES, partial(_difference, forecast, analysis, needed))
    except InputError as error:
        return str(error).rstrip(".")


def _difference(forecast: Path, analysis: Path, needed: list[str]) -> str:
    import netCDF4

    with netCDF4.Dataset(forecast) as new, netCDF4.Dataset(analysis) as old:
        for name in (name for name in needed if name in old.variables):
            if name not in new.variables:
                return f"its {{out}} lacks {quoted(name)}"
            before, after = (dict(zip(each[name].dimensions, each[name].shape, strict=True)) for each in (old, new))
            if before != after:
                return f"its {{out}} has {quoted(name)} along {_shape(after)}, and not {_shape(before)}"
            if lost := _not_finite(new[name], after):
                had, size = _not_finite(old[name], before), math.prod(after.values())
                if not had or 2 * (lost - had) > size - had:  # A mask may move a little, as ice does.
                    return f"it blew up: {lost:,} of the {size:,} values of {quoted(name)} are not finite"
    return ""


def _shape(sizes: Mapping[str, int]) -> str:
    return f"({', '.join(f'{dim}: {size}' for dim, size in sizes.items())})"


def _not_finite(variable: Any, sizes: Mapping[str, int]) -> int:
    if np.dtype(variable.dtype).kind != "f":
        return 0
    variable.set_auto_maskandscale(False)
    steps, found = list(chunks_within(sizes, _VALUES_AT_ONCE).values()), 0
    for corner in np.ndindex(*(-(-size // step) for size, step in zip(sizes.values(), steps, strict=True))):
        block = variable[tuple(slice(n * step, (n + 1) * step) for n, step in zip(corner, steps, strict=True)) or ...]
        found += int(np.count_nonzero(~np.isfinite(block)))
    return found
