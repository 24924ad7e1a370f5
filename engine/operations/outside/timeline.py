"""The times of a cycle's analyses. The cycle keeps the clock, so a model need not advance it."""

import math
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import remark
from assimilab.engine.core.types import Floats
from assimilab.engine.files.cells import CellError
from assimilab.engine.files.dates import as_dates, duration_hours
from assimilab.engine.files.gridded_file import Gridded
from assimilab.engine.offline.axes import unit_of
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.clocks import Clock, hours_a_unit, hours_of

if TYPE_CHECKING:
    import xarray as xr

_SLACK, _LONGEST_HOURS = 1e-6, 1e7


def hours_in(span: Any, name: str, plain_unit: float = 1) -> float:
    """Of words such as 6h or 30min, of a timedelta, or of a plain number of so many hours."""
    try:
        if isinstance(span, timedelta | np.timedelta64):
            hours = float(np.timedelta64(span) / np.timedelta64(1, "h"))
        else:
            hours = plain_unit * float(span)
    except (ValueError, TypeError):
        try:
            hours = duration_hours(str(span).strip())
        except CellError:
            hours = math.nan
    if not 0 < hours <= _LONGEST_HOURS or isinstance(span, bool):
        raise InputError(f"{name} must be a length of time such as 6h, 30min or 2d, not {quoted(span)}.")
    return hours


class Timeline:
    """Cycle 1 is at the first ensemble's own time. One that has none begins at hour 0."""

    def __init__(self, first: Ensemble, every: float) -> None:
        import xarray as xr

        if first.clock and len(first.clock) > 1:
            raise InputError(
                f"A cycle begins from one time, but the ensemble has {first.clock.describe()}. Select one."
            )
        self.every, self._has_remarked = every, False
        counted = Clock(xr.DataArray([0], name="time", attrs={"units": "hours"}))
        self.timing = first.timing if first.clock else first.timing._replace(clocks=[counted])
        # Beside a valid time, a forecast's lead stays as it is, and its start moves on.
        names = [each.name for each in first.clocks if not each.is_lead] or [each.name for each in first.clocks]
        is_stated = first.clock and first.clock.name not in first.dataset.variables and not first.timing.start
        self._first = {
            name: _of_one_member(first, name)
            for name in (*names, first.timing.start)
            if name in first.dataset.variables and not is_stated and first.dataset[name].dtype.kind not in "SU"
        }
        self._coordinates = self._first.keys() & first.dataset.coords.keys()

    def hours(self, number: int) -> float:
        return (number - 1) * self.every

    def label(self, number: int) -> str:
        """A date as ISO 8601 has it, or a number in the clock's own unit."""
        clock = self.timing.clocks[0]
        value = clock.values[0] + self.hours(number) / (clock.hours_a_unit or 1)
        return as_dates([value], clock.calendar)[0].replace(" ", "T") if clock.calendar else f"{value:.12g}"

    def nearest(self, hours: Floats) -> Floats:
        """The number of the cycle that takes each. One halfway between two goes to the earlier."""
        return np.ceil(hours / self.every - 0.5 - _SLACK) + 1

    def at_its_time(self, file: Gridded, number: int) -> Gridded:
        """A forecast for that cycle, with that cycle's time in it."""
        dataset, stored = file.dataset.copy(), dict(file.stored)
        for name, first in self._first.items():
            wanted, own = _later(first, self.hours(number)), file.dataset.variables.get(name)
            if not set(first.dims) <= set(dataset.dims) or (own is not None and _is_at(own, wanted)):
                continue
            if own is not None and not (self._has_remarked or _is_at(own, _later(first, self.hours(number - 1)))):
                self._has_remarked = True
                remark(f"{file.name} has another {name} than {self.label(number)}, which it is taken for.")
            dataset = dataset.drop_vars(name, errors="ignore").assign({name: wanted})
            dataset = dataset.set_coords(self._coordinates & {name})
            stored.pop(name, None)
        return file._replace(dataset=dataset, stored=stored)


def _of_one_member(ensemble: Ensemble, name: str) -> "xr.Variable":
    return (
        ensemble.dataset.variables[name].isel({ensemble.member_dim: 0}, missing_dims="ignore").to_base_variable().load()
    )


def _later(variable: "xr.Variable", hours: float) -> "xr.Variable":
    """What was stored in whole units stays so only if it can."""
    values, step = variable.values, timedelta(hours=hours)
    counted = hours / (hours_a_unit(variable.encoding.get("units", unit_of(variable))) or 1)
    is_whole = counted == round(counted)
    if values.dtype.kind in "iuf":
        found = variable.copy(data=np.asarray(values + round(counted) if is_whole else values.astype(float) + counted))
    else:
        found = variable.copy(data=np.asarray(values + (step if values.dtype.hasobject else np.timedelta64(step))))
    if not is_whole:
        found.encoding["dtype"] = np.dtype(float)
    return found


def _is_at(one: "xr.Variable", other: "xr.Variable") -> bool:
    import xarray as xr

    own, wanted = (hours_of(xr.DataArray(each)) for each in (one, other))
    is_alike = own is not None and wanted is not None and one.dims == other.dims
    return bool(is_alike and np.allclose(own, wanted, rtol=0, atol=_SLACK))  # type: ignore[arg-type]
