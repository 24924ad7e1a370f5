"""When a file's fields are valid. A forecast's start and its lead are other things, and their sum is its valid time."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files.cells import CellError
from assimilab.engine.files.dates import EPOCH, DateReader, as_dates, looks_like_date
from assimilab.engine.files.headings import plain_name
from assimilab.engine.files.table import as_texts
from assimilab.engine.files.units import conversion, measures
from assimilab.engine.offline.axes import Axis, is_same_along, unit_of, without
from assimilab.engine.offline.layout.members import Members
from assimilab.engine.offline.layout.roles import TIMES, Role, Roles, holds_times
from assimilab.engine.offline.reading import AUTO, NONE

if TYPE_CHECKING:
    import xarray as xr

GREGORIAN = "proleptic_gregorian"
_HALF_A_SECOND = 1 / 7200
_LEADS_FROM_TIME = ("step", "lead", "leadtime")
"""Beside a lead of such a name, a plain `time` is the start, as cfgrib has it."""


class Clock(Axis):
    """Dates, which count as hours since 1970; or durations; or plain numbers."""

    def __init__(self, array: "xr.DataArray", is_lead: bool = False) -> None:
        super().__init__(str(array.name), array.values, unit_of(array))
        self.calendar, self.is_lead = str(array.attrs.get("calendar", "")), is_lead
        self.hours_a_unit = hours_a_unit(self.unit)
        """Zero unless it is a duration."""
        if self.calendar or self.hours_a_unit:
            self.slack = max(self.slack, _HALF_A_SECOND / (self.hours_a_unit or 1))
        self.check_distinct()

    def labels(self) -> list[str]:
        return (
            [each.removesuffix(":00") for each in as_dates(self.values, self.calendar)]
            if self.calendar
            else super().labels()
        )

    def number(self, words: str) -> float:
        return DateReader([words], self.calendar).hours(words) if self.calendar else float(words)

    def is_like(self, other: "Clock") -> bool:
        """Whether their values can be compared."""
        calendars = {
            GREGORIAN if each.calendar in ("standard", "gregorian") else each.calendar for each in (self, other)
        }
        return len(calendars) == 1


class Times(NamedTuple):
    dim: str | None
    """Along which time runs, if there are several."""
    dims: list[str]
    """All dimensions of time."""
    clocks: list[Clock]
    """The coordinates that tell the times, the valid one first."""
    start: str = ""
    """The name of the coordinate that is the forecast's start."""
    remark: str = ""

    def describe(self) -> str:
        return self.clocks[0].describe() + self.remark if self.clocks else "none" + self.remark


def times_of(roles: Roles, largest: "xr.DataArray", members: Members, chosen: str) -> Times:
    """Those of the largest variable. `chosen` is the setting ensemble.time."""
    is_named = chosen in (*roles.dataset.variables, *roles.dataset.dims)
    if is_named:
        roles.assign(chosen, Role.TIME)
    dims = _time_dims(roles, [str(dim) for dim in largest.dims if dim != members.dim])
    long = [dim for dim in dims if roles.dataset.sizes[dim] > 1]
    if len(long) > 1:
        both = " and ".join(map(quoted, long))
        raise InputError(f"The ensemble has times along both {both}; select one value of either.")
    dim = long[0] if long else None
    if chosen != AUTO and not is_named:
        return Times(dim, dims, _stated(chosen, dim), remark=", as ensemble.time has it")
    told = _coordinates(roles, dims, long, members.dim)
    if is_named and not (chosen in told and set(long) <= set(told[chosen].dims)):
        raise InputError(f"ensemble.time names {quoted(chosen)}, which does not hold the times of its variables.")
    start, lead = (next((told[name] for name in roles.playing(role, told)), None) for role in (Role.START, Role.LEAD))
    valid, start, remark = ([told[chosen]], start, "") if is_named else _valid_times(roles, told, start, lead, dim)
    clocks: list[Clock] = []
    for array in (each for each in (*valid, lead) if each is not None and set(long) <= set(each.dims)):
        if members.dim in array.dims and not is_same_along(array, members.dim):
            if not clocks and (members.are_in_files or lead is not None or long):
                raise InputError(
                    f"The members are valid at different times: they differ in {quoted(array.name)}. If that is meant, "
                    "set ensemble.time to none."
                )
            remark = remark if clocks else f"; the members differ in {array.name}, as snapshots of a climate do"
            continue
        try:
            clocks.append(Clock(without(array, [members.dim], ""), array is lead))
        except InputError as error:
            if not clocks:
                raise InputError(f"{error}.") from None
    return Times(dim, dims, clocks, "" if start is None else str(start.name), remark)


def _time_dims(roles: Roles, own: list[str]) -> list[str]:
    """Those named for it, and those that have only a coordinate of time."""
    lines = {name: each.dims[0] for name, each in roles.dataset.variables.items() if each.ndim == 1}
    timed = {dim for name, dim in lines.items() if roles[name] in TIMES and name in roles.dataset.coords}
    timed -= {dim for name, dim in lines.items() if roles[name] in (Role.LATITUDE, Role.X)}
    return [dim for dim in own if roles[dim] in TIMES or (dim in timed and roles[dim] is None and len(own) > 1)]


def _valid_times(
    roles: Roles,
    told: dict[str, "xr.DataArray"],
    start: "xr.DataArray | None",
    lead: "xr.DataArray | None",
    dim: str | None,
) -> tuple[list["xr.DataArray"], "xr.DataArray | None", str]:
    """The coordinates that tell them, the best first; the forecast's start; and a remark on how they were found."""
    valid = [told[name] for name in roles.playing(Role.TIME, told)]
    valid.sort(key=lambda each: (dim is not None and dim not in each.dims, "calendar" not in each.attrs))
    if start is None and lead is not None:
        start = next((each for each in valid if _is_start(each, lead, roles)), None)
        valid = [each for each in valid if each is not start]
    if start is None or valid:
        return valid, start, "" if start is None else f"; {start.name} is the start"
    if lead is not None and "calendar" in start.attrs and (hours := hours_a_unit(unit_of(lead))):
        summed = (start + hours * lead).rename("valid_time").drop_attrs().assign_attrs(start.attrs)
        return [summed], start, f", as the start {start.name} plus the lead {lead.name}"
    return (
        ([start], start, ", which is a start, with no lead to add")
        if lead is None or dim in start.dims
        else ([], start, "")
    )


def _is_start(time: "xr.DataArray", lead: "xr.DataArray", roles: Roles) -> bool:
    if "calendar" not in time.attrs or plain_name(time.name) == "validtime":
        return False
    runs_along = {dim for dim in lead.dims if lead.sizes[dim] > 1}
    if runs_along - set(time.dims):
        return True
    is_plain = not roles.is_declared(time.name) or time.attrs.get("standard_name") != "time"
    return is_plain and not runs_along and plain_name(lead.name) in _LEADS_FROM_TIME


def _coordinates(roles: Roles, dims: list[str], long: list[str], member_dim: str) -> dict[str, "xr.DataArray"]:
    """All that tell of time, as numbers. Dates have the attribute calendar."""
    dataset, found = roles.dataset, {}
    for name in dict.fromkeys(map(str, (*dataset.variables, *long))):
        array = dataset[name].reset_coords(drop=True)
        if roles[name] not in TIMES or name == member_dim or not set(array.dims) <= {*dims, member_dim}:
            continue
        if roles[member_dim] in TIMES and member_dim in array.dims:  # Its times serve as the members.
            continue
        numbers = _as_numbers(array.drop_vars(array.coords))
        is_mere_number = name in dataset.data_vars and not (
            roles.is_declared(name) or numbers is None or "calendar" in numbers.attrs
        )
        if numbers is not None and not (
            is_mere_number and (plain_name(name) not in ("time", "validtime") or not array.ndim)
        ):
            found[name] = numbers
    if long and not any(long[0] in each.dims for each in found.values()):
        found[long[0]] = (
            dataset[long[0]].copy(data=np.arange(dataset.sizes[long[0]])).drop_vars(dataset[long[0]].coords)
        )
        roles.assign(long[0], Role.TIME)
    return found


def hours_of(array: "xr.DataArray") -> np.ndarray | None:
    """Its times as a clock counts them."""
    numbers = _as_numbers(array)
    return None if numbers is None else np.ravel(numbers.values)


def _as_numbers(array: "xr.DataArray") -> "xr.DataArray | None":
    import cftime

    def counted(hours: np.ndarray, **attributes: str) -> "xr.DataArray":
        kept = {key: value for key, value in array.attrs.items() if key == "standard_name"}
        return array.copy(data=np.reshape(hours, array.shape)).drop_attrs().assign_attrs(kept | attributes)

    raw = np.ravel(array.values)
    if raw.dtype.kind == "M":
        return counted((raw - np.datetime64(0, "s")) / np.timedelta64(1, "h"), calendar=GREGORIAN)
    if raw.dtype.kind == "m":
        return counted(raw / np.timedelta64(1, "h"), units="hours")
    if holds_times(array):
        return counted(np.array(cftime.date2num(list(raw), EPOCH, raw[0].calendar), float), calendar=raw[0].calendar)
    if raw.dtype.kind in "iuf":
        return counted(raw, units=unit_of(array))
    texts = as_texts(raw)  # As WRF has them.
    try:
        reader = DateReader(texts, GREGORIAN)
        return (
            counted(np.array(list(map(reader.hours, texts))), calendar=GREGORIAN) if looks_like_date(texts[0]) else None
        )
    except CellError:
        return None


def _stated(chosen: str, dim: str | None) -> list[Clock]:
    import xarray as xr

    if dim is not None:
        raise InputError(
            f"The ensemble has several times, along {quoted(dim)}; ensemble.time must name their coordinate."
        )
    try:
        hours = [] if chosen == NONE else [DateReader([chosen], GREGORIAN).hours(chosen)]
    except CellError:
        raise InputError(f"ensemble.time must be none, a coordinate's name or a date, not {quoted(chosen)}.") from None
    return [Clock(xr.DataArray(each, name="time", attrs={"calendar": GREGORIAN})) for each in hours]


def hours_a_unit(unit: str) -> float:
    unit = unit.partition(" since ")[0]
    return conversion(unit, "hour").scale if measures(unit, "hour") and not unit.startswith(("month", "year")) else 0
