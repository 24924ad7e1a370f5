"""What is understood of a user's ensemble: its members, fields, levels, times and points; and the way back."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.gridded_file import as_dataset
from assimilab.engine.models.base import OVERFLOW
from assimilab.engine.offline import names
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.space import Space

if TYPE_CHECKING:
    import xarray as xr

MAX_MEMBERS, MAX_FIELDS = 1000, 20_000
_PACKING = ("scale_factor", "add_offset", "dtype", "_Unsigned", "_FillValue", "missing_value")
_RANGES = ("valid_range", "valid_min", "valid_max")


class Variable(NamedTuple):
    name: str
    unit: str
    levels: Axis | None
    timed: bool
    """Whether it has each of the ensemble's times, rather than one value for all."""
    first: int
    """Its fields follow from this one, by time and then by level."""
    dims: tuple[str, ...]
    """In the order of `Ensemble.values`."""

    @property
    def depth(self) -> int:
        return len(self.levels) if self.levels else 1


class Ensemble:
    """A field is one variable at one level and time. A value is masked unless every member has it."""

    def __init__(self, source: Any, ring: bool = False) -> None:
        self.dataset = dataset = as_dataset(source, "ensemble")
        self.member_dim = _member_dimension(dataset)
        self.members = dataset.sizes[self.member_dim]
        arrays = [
            each for each in dataset.data_vars.values() if self.member_dim in each.dims and each.dtype.kind in "iuf"
        ]
        if not arrays or not any(each.size for each in arrays):
            raise InputError(f"No variable of the ensemble has numbers along {quoted(self.member_dim)}.")
        dims = [dim for dim in map(str, max(arrays, key=lambda each: each.size).dims) if dim != self.member_dim]
        self._time_dim, self.clocks = _times(dataset, dims)
        self.space = Space.of(dataset, [dim for dim in dims if dim not in _time_dimensions(dataset, dims)], ring)
        self.variables: dict[str, Variable] = {}
        times: list[int] = []
        levels: list[float] = []
        for array in (each for each in arrays if set(self.space.dims) <= set(each.dims) and each.size):
            variable = self.variables[str(array.name)] = self._variable(array, len(times))
            for time in range(len(self.clocks[0])) if variable.timed else [-1]:
                times += [time] * variable.depth
                levels += list(variable.levels.values) if variable.levels else [math.nan]
            if len(times) > MAX_FIELDS:
                raise InputError(
                    f"The ensemble has more than {MAX_FIELDS:,} fields: variables times levels times times."
                )
        self.times: Integers = np.array(times)
        """Of each field, the index of its time; -1 if it has none."""
        self.levels: Floats = np.array(levels)
        self.values = np.concatenate([self._fields(each) for each in self.variables.values()])
        """(field, member, point)."""
        self.valid = np.concatenate([self._unmasked(each) for each in self.variables.values()])
        if not self.valid.any():
            raise InputError("Every value of the ensemble is masked, or missing in at least one member.")

    @classmethod
    def of(cls, source: Any, ring: bool) -> "Ensemble":
        if isinstance(source, cls):
            return source if (source.space.kind == "ring") == ring else cls(source.dataset, ring)
        return cls(source, ring)

    @property
    def clock(self) -> Axis | None:
        """Its times: as dates, if it has them."""
        return self.clocks[0] if self.clocks else None

    def variable(self, name: str) -> Variable:
        """In any letter case, unless only that tells two apart."""
        alike = [each for each in self.variables if each.casefold() == name.casefold()]
        if name in self.variables or len(alike) == 1:
            return self.variables[name if name in self.variables else alike[0]]
        known = either(map(quoted, list(self.variables)[:12]))
        raise InputError(f"{quoted(name)} is not a variable of the ensemble, which has {known}")

    def field(self, variable: Variable, time: int, level: int) -> int:
        return variable.first + time * variable.timed * variable.depth + level

    def variable_of(self, field: int) -> Variable:
        return [each for each in self.variables.values() if each.first <= field][-1]

    def name_of(self, field: int) -> str:
        variable, time = self.variable_of(field), self.times[field]
        level = f" at {self.levels[field]:g} {variable.levels.unit}".rstrip() if variable.levels else ""
        when = f", {self.clocks[0].labels()[time]} {self.clocks[0].unit}".rstrip() if time >= 0 else ""
        return f"{variable.name}{level}{when}"

    def members_of(self, field: int, values: np.ndarray | None = None) -> Floats:
        """(member, point), in double precision and zero where masked."""
        return np.where(self.valid[field], (self.values if values is None else values)[field], 0).astype(float)

    def description(self) -> dict[str, str]:
        """What was understood, for a person to check."""
        variables = self.variables.values()
        levels = dict.fromkeys(each.levels.describe() for each in variables if each.levels)
        others = [str(name) for name in self.dataset.data_vars if name not in self.variables]
        return {
            "Members": f"{self.members}, along {self.member_dim}",
            "Variables": ", ".join(each.name + f" ({each.unit})" * bool(each.unit) for each in variables),
            "Points": self.space.describe(),
            "Levels": "; ".join(levels) or "none",
            "Times": self.clock.describe() if self.clock else "none",
            "Masked": f"{np.count_nonzero(~self.valid):,} of {self.valid.size:,} values",
            **({"Left as they are": ", ".join(others)} if others else {}),
        }

    def with_values(self, values: np.ndarray) -> "xr.Dataset":
        """The user's dataset with these in place of its own. What was packed is not: it might no longer fit."""
        dataset = self.dataset.copy()
        for variable in self.variables.values():
            old = self.dataset[variable.name].variable
            shaped = values[self._span(variable)].reshape([old.sizes[dim] for dim in variable.dims])
            new = old.copy(
                data=shaped.transpose([variable.dims.index(str(dim)) for dim in old.dims]).astype(_floating(old))
            )
            if _is_packed(old):
                new.encoding = {key: value for key, value in old.encoding.items() if key not in _PACKING}
                new.attrs |= {key: _unpacked(old, old.attrs[key]) for key in _RANGES if key in old.attrs}
            elif "_FillValue" in new.encoding and "missing_value" in new.encoding:  # xarray writes only one.
                new.attrs["missing_value"] = new.encoding.pop("missing_value")
            dataset[variable.name] = new
        return dataset

    def on_grid(self, values: np.ndarray, leading: Sequence[str] = ()) -> "xr.DataArray":
        """Values (..., point) with the file's own coordinates."""
        import xarray as xr

        space = self.space
        coordinates = {axis.name: self.dataset[axis.name].variable for axis in space.axes}
        return xr.DataArray(values.reshape(*values.shape[:-1], *space.shape), coordinates, (*leading, *space.dims))

    def _variable(self, array: "xr.DataArray", first: int) -> Variable:
        dataset, timed = self.dataset, self._time_dim in array.dims
        rest = [str(dim) for dim in array.dims if dim not in (self.member_dim, self._time_dim, *self.space.dims)]
        long, scalars = (
            [dim for dim in rest if array.sizes[dim] > 1],
            [each for each in array.coords if not array[each].ndim],
        )
        if len(long) > 1 or long != names.LEVEL.find(dataset, long):
            raise InputError(
                f"The variable {quoted(array.name)} has the dimension "
                f"{quoted(long[-1] if len(long) > 1 else long[0])}, "
                "which is not known as members, a position, a level or a time. Rename it, or select one of its values."
            )
        level = long or [
            name for name in names.LEVEL.find(dataset, [*rest, *scalars]) if dataset[name].dtype.kind in "iuf"
        ]
        dims = (*[str(self._time_dim)] * timed, *rest, self.member_dim, *self.space.dims)
        levels = Axis(dataset[level[0]]).checked() if level else None
        return Variable(str(array.name), str(array.attrs.get("units", "")), levels, timed, first, dims)

    def _span(self, variable: Variable) -> slice:
        return slice(variable.first, variable.first + variable.depth * (len(self.clocks[0]) if variable.timed else 1))

    def _fields(self, variable: Variable) -> np.ndarray:
        array = self.dataset[variable.name].variable
        if {"scale_factor", "add_offset"} & array.attrs.keys():
            raise InputError(f"The variable {quoted(variable.name)} is still packed; open it with mask_and_scale=True.")
        ordered = np.asarray(array.transpose(*variable.dims).values, _floating(array))
        return ordered.reshape(-1, self.members, self.space.size)

    def _unmasked(self, variable: Variable) -> np.ndarray:
        """Also masked are the library's own fill value, and what the file's attributes put out of range."""
        array, values = self.dataset[variable.name].variable, self.values[self._span(variable)]
        ranges = {key: _unpacked(array, array.attrs[key]) for key in _RANGES if key in array.attrs}
        low, high = np.sort(
            ranges.get("valid_range", (ranges.get("valid_min", -np.inf), ranges.get("valid_max", np.inf)))
        )[[0, -1]]
        valid = (np.abs(values) < OVERFLOW) & (values >= low) & (values <= high)
        for code in (array.attrs[key] for key in ("_FillValue", "missing_value") if key in array.attrs):
            valid &= ~np.isin(values, code)
        return valid.all(axis=1)


def _floating(array: "xr.Variable") -> Any:
    return np.float32 if array.dtype == np.float32 else np.float64


def _is_packed(array: "xr.Variable") -> bool:
    return np.dtype(array.encoding.get("dtype", array.dtype)).kind in "iu"


def _unpacked(array: "xr.Variable", bound: Any) -> Any:
    bound = np.asarray(bound)
    if bound.dtype.kind not in "iuf" or bound.size not in (1, 2):
        raise InputError("A variable's valid_range, valid_min or valid_max is not numbers.")
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    return (bound * scale + offset if bound.dtype.kind in "iu" else bound).astype(float).squeeze()[()]


def _member_dimension(dataset: "xr.Dataset") -> str:
    found = sorted(names.MEMBER.find(dataset, dataset.dims), key=lambda dim: dataset.sizes[dim] < 2)
    if not found and not names.MEMBER.find(dataset, dataset.coords):
        listed = ", ".join(map(quoted, list(dataset.dims)[:10])) or "none"
        raise InputError(f"The ensemble needs a dimension named {either(names.MEMBER.names[:5])}; it has {listed}.")
    count = dataset.sizes[found[0]] if found else 1
    if not 2 <= count <= MAX_MEMBERS:
        raise InputError(f"The ensemble has {count:,} member{'s' * (count != 1)}; it needs from 2 to {MAX_MEMBERS:,}.")
    return found[0]


def _is_time(array: "xr.DataArray") -> bool:
    return array.dtype.kind in "Mm" or (array.dtype == object and hasattr(np.ravel(array.values)[0], "calendar"))


def _time_dimensions(dataset: "xr.Dataset", dims: Sequence[str]) -> list[str]:
    named = names.TIME.find(dataset, dims) + names.LEAD.find(dataset, dims)
    return [dim for dim in dims if dim in named or _is_time(dataset[dim])]


def _times(dataset: "xr.Dataset", dims: Sequence[str]) -> tuple[str | None, list[Axis]]:
    """The dimension along which time runs, if any; and the coordinates that tell it, the valid time first."""
    long = [dim for dim in _time_dimensions(dataset, dims) if dataset.sizes[dim] > 1]
    if len(long) > 1:
        raise InputError(
            f"The ensemble has times along both {' and '.join(map(quoted, long))}; select one value of either."
        )
    count, among = dataset.sizes[long[0]] if long else 1, [*dataset.coords, *long]
    named = dict.fromkeys([*names.TIME.find(dataset, among), *long, *names.LEAD.find(dataset, among)])
    along = [dataset[name] for name in named if set(long) <= set(dataset[name].dims) and dataset[name].size == count]
    clocks = [Axis(each).checked() for each in along if each.dtype.kind in "iuf" or _is_time(each) or each.name in long]
    return long[0] if long else None, clocks
