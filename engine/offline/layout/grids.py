"""The coordinates that place each variable's points. A file may have several grids, as a staggered model's has."""

import difflib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.offline.axes import is_same_along, unit_of, without
from assimilab.engine.offline.layout.roles import Role, Roles, declared_coordinates
from assimilab.engine.offline.space import Space

if TYPE_CHECKING:
    import xarray as xr

_PAIRS = ((Role.LATITUDE, Role.LONGITUDE), (Role.Y, Role.X))
_SETTABLE = {"lat": Role.LATITUDE, "lon": Role.LONGITUDE, "y": Role.Y, "x": Role.X, "site": Role.SITE}


class GridFinder:
    def __init__(self, roles: Roles, other_dims: Sequence[str], stated: Mapping[str, str], ring: bool) -> None:
        """`other_dims` are those of the members and then of times; `stated` is the setting ensemble.grid, by role."""
        self._roles, self._other_dims, self._ring = roles, other_dims, ring
        self._made: dict[tuple[str, ...], Space] = {}
        self._stated = {_SETTABLE.get(key.lower()): name for key, name in stated.items()}
        if stated and set(self._stated) not in (*map(set, _PAIRS), {Role.SITE}, {Role.X}):
            raise InputError("ensemble.grid must name lat and lon, y and x, or site, such as lat=TLAT,lon=TLONG.")
        for role, name in self._stated.items():
            if name not in (*roles.dataset.variables, *roles.dataset.dims):
                raise InputError(f"ensemble.grid names {quoted(name)}, which the ensemble does not have.")
            roles.assign(name, role)

    def of(self, array: "xr.DataArray") -> Space:
        """The first that is asked for decides the kind of space for all."""
        main = next(iter(self._made.values()), None)
        dims = [str(dim) for dim in array.dims if dim not in self._other_dims]
        fitting = [
            name
            for name in dict.fromkeys(map(str, (*self._roles.dataset.variables, *dims)))
            if name != array.name and not self._is_of_the_state(name) and set() < set(self._own_dims(name)) <= set(dims)
        ]
        wanted = [
            pair
            for pair in _PAIRS
            if (tuple(main.roles) == pair if main else not self._stated or set(pair) == set(self._stated))
        ]
        for pair in wanted:
            if names := self._pair(array, fitting, pair):
                return self._space(array, names, pair)
        if main is not None and set(main.dims) <= set(dims):
            return main
        if main is None and len(self._stated) == 2:
            raise InputError(f"What ensemble.grid names does not lie along the dimensions of {quoted(array.name)}")
        if main is None or (len(main.axes) == 1 and self._roles[main.axes[0].name] is Role.X):
            name = self._line(dims, fitting)
            if main is None or (self._roles[name] is Role.X and name in self._roles.dataset.variables):
                return self._space(array, [name], (Role.SITE,))
        raise InputError("It has no positions" + f" like {' and '.join(axis.name for axis in main.axes)}")

    def _is_of_the_state(self, name: str) -> bool:
        """A variable in which the members differ is no coordinate, whatever its name."""
        dataset, member_dim = self._roles.dataset, self._other_dims[0]
        if name not in dataset.data_vars or member_dim not in dataset[name].dims:
            return False
        return self._roles[name] not in _SETTABLE.values() or not is_same_along(dataset[name], member_dim)

    def _own_dims(self, name: str) -> list[str]:
        variables = self._roles.dataset.variables
        return [
            str(dim) for dim in (variables[name].dims if name in variables else [name]) if dim not in self._other_dims
        ]

    def _pair(self, array: "xr.DataArray", fitting: list[str], pair: tuple[Role, Role]) -> list[str]:
        declared, stated = declared_coordinates(array), self._stated.values()

        def rank(name: str) -> tuple[bool, bool, bool, int]:
            return (
                name not in stated,
                not self._roles.is_declared(name),
                name not in declared,
                -len(self._own_dims(name)),
            )

        norths, easts = (sorted(self._roles.playing(role, fitting), key=rank) for role in pair)
        if not (norths and easts):
            return []

        def partner(north: str) -> list[str]:
            alike = [east for east in easts if len(self._own_dims(east)) == len(self._own_dims(north))] or easts
            likeness = {east: difflib.SequenceMatcher(None, north, east).ratio() for east in alike}
            return [north, min(alike, key=lambda east: (rank(east), -likeness[east]))]

        best = partner(norths[0])
        # Axes are read better than a mesh that only repeats them.
        axes = [partner(name) for name in norths if len(self._own_dims(name)) < len(self._own_dims(best[0]))]
        variables = self._roles.dataset.variables
        for names in (names for names in axes if best[0] not in stated and set(names) <= set(variables)):
            if all(
                np.allclose(variables[one] - variables[other], 0, atol=1e-4)
                for one, other in zip(names, best, strict=True)
            ):
                return names
        return best

    def _line(self, dims: list[str], fitting: list[str]) -> str:
        dataset = self._roles.dataset
        if stated := [name for name in self._stated.values() if name in fitting]:
            return stated[0]
        long = [dim for dim in dims if dataset.sizes[dim] > 1] or dims
        flat = [dim for dim in long if self._roles[dim] is not Role.LEVEL] or long
        if len(flat) != 1:
            raise InputError(
                "Its positions must be one coordinate, x and y, or latitude and longitude; it has "
                f"{', '.join(map(quoted, flat)) or 'none'}, and ensemble.grid can name them"
            )
        along = [
            name
            for role in (Role.SITE, Role.X)
            for name in self._roles.playing(role, fitting)
            if self._own_dims(name) == flat
        ]
        return flat[0] if flat[0] in dataset.variables or not along else along[0]

    def _space(self, array: "xr.DataArray", names: list[str], roles: Sequence[Role]) -> Space:
        if tuple(names) not in self._made:
            dataset, main = self._roles.dataset, next(iter(self._made.values()), None)
            arrays = [without(dataset[name], self._other_dims, ", and a grid that moves is not read") for name in names]
            # DART says so of the circle on which its small models lie.
            is_circle = len(names) == 1 and not self._stated and arrays[0].attrs.get("short_name") == "loc1d"
            period = main.axes[0].period if main and main.kind == "ring" else 1.0 if is_circle else None
            if (
                main
                and any(unit_of(each) != axis.unit for each, axis in zip(arrays, main.axes, strict=True))
                and main.kind != "sphere"
            ):
                raise InputError("Its positions are in another unit than those of the other variables")
            mapping = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping", "")).partition(":")[0]
            projection = dataset[mapping].attrs if mapping in dataset.variables else {}
            self._made[tuple(names)] = Space(arrays, roles, self._ring or is_circle, period, projection)
        return self._made[tuple(names)]
