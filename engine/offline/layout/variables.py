"""Which of a file's variables are analysed, each on its grid and levels; and why the others are left as they are."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files import encodings
from assimilab.engine.files.units import Conversion, is_unit, measures
from assimilab.engine.offline.axes import is_same_along, unit_of
from assimilab.engine.offline.layout.clocks import hours_of, times_of
from assimilab.engine.offline.layout.grids import GridFinder
from assimilab.engine.offline.layout.levels import LevelFinder, Levels
from assimilab.engine.offline.layout.members import Members
from assimilab.engine.offline.layout.roles import TIMES, Role, Roles
from assimilab.engine.offline.reading import ReadingSettings, ends_of, listed, paired
from assimilab.engine.offline.space import Space

if TYPE_CHECKING:
    import xarray as xr

_CLASSES = re.compile(r"(?i)mask|class|type|flag|categor|index|land.?use|\blsm\b|code table")


class Variable(NamedTuple):
    name: str
    unit: str
    space: Space
    verticals: list[Levels]
    """The coordinates that tell its levels, the main one first."""
    timed: bool
    """Whether it has each of the ensemble's times, rather than one value for all."""
    dims: tuple[str, ...]
    """In the order of `Ensemble.values`."""
    bounds: encodings.Bounds
    first: int = 0
    """Its fields follow from this one, by time and then by level."""
    upright: Conversion = Conversion()
    """From its own levels to those of the whole ensemble."""

    @property
    def levels(self) -> Levels | None:
        return self.verticals[0] if self.verticals else None

    @property
    def depth(self) -> int:
        return len(self.levels) if self.levels else 1


class Contents:
    def __init__(self, members: Members, settings: ReadingSettings) -> None:
        self._members, self._dataset, self._member_dim, self._settings = members, members.dataset, members.dim, settings
        self.passed_on = dict.fromkeys(
            map(str, members.dataset.data_vars),
            "It is the same in all files" if members.are_in_files else "It has no members",
        )
        """The variables that are left as they are, each with the reason."""
        self.variables = self._variables()

    def _stated(self, key: str) -> dict[str, str]:
        """A setting's words, by the variables that it names."""
        words, found = self._settings[f"ensemble.{key}"], {}
        for name, value in (dict.fromkeys(listed(words), "") if key == "variables" else paired(words)).items():
            if name and not named(name, self.passed_on):
                raise InputError(f"ensemble.{key} names {quoted(name)}, which is not a variable of the ensemble.")
            found[name and named(name, self.passed_on)] = value
        return found

    def _variables(self) -> dict[str, Variable]:
        chosen, roles = self._settings.ensemble, Roles(self._dataset)
        units, bounds = self._stated("units"), self._stated("bounds")
        arrays = sorted(self._candidates(roles), key=lambda each: -each.size)
        self.timing = times_of(roles, arrays[0], self._members, chosen.time)
        other_dims = [
            self._member_dim,
            *(str(dim) for dim in self._dataset.dims if roles[dim] in TIMES and dim != self._member_dim),
            *self.timing.dims,
        ]
        levels = LevelFinder(roles, paired(chosen.levels))
        grids = GridFinder(roles, other_dims, paired(chosen.grid), self._settings.grid.ring)
        found = {}
        for name, array in ((str(each.name), each) for each in arrays):
            try:
                space, time_dim = grids.of(array), self._time_dim(array, other_dims)
                rest = [str(dim) for dim in array.dims if dim not in (self._member_dim, time_dim, *space.dims)]
                verticals = levels.of(array, [dim for dim in rest if dim not in other_dims])
            except InputError as error:
                self.passed_on[name] = str(error)
                continue
            if {"scale_factor", "add_offset"} & array.attrs.keys():
                raise InputError(f"The variable {quoted(name)} is still packed; open it with mask_and_scale=True.")
            dims = (*[str(time_dim)] * bool(time_dim), *rest, self._member_dim, *space.dims)
            stated = bounds.get(name, bounds.get(""))
            held = encodings.Bounds(*ends_of(stated)) if stated else encodings.bounds_of(array.variable)
            found[name] = Variable(
                name, units.get(name, units.get("", unit_of(array))), space, verticals, bool(time_dim), dims, held
            )
        # If the largest cannot be placed, nor can those that are like it, and what is left is not what was meant.
        if not found or (
            arrays[0].name not in found
            and not any(each.size * 20 > arrays[0].size for each in arrays if each.name in found)
        ):
            raise InputError(
                f"The variable {quoted(arrays[0].name)} cannot be analysed. {self.passed_on[str(arrays[0].name)]}."
            )
        in_order = {name: found[name] for name in self.passed_on if name in found}
        self.passed_on = {name: reason for name, reason in self.passed_on.items() if name not in found}
        return in_order

    def _candidates(self, roles: Roles) -> list["xr.DataArray"]:
        asked, found, whole = self._stated("variables"), [], []
        for name, array in (
            (str(name), each) for name, each in self._dataset.data_vars.items() if self._member_dim in each.dims
        ):
            if array.dtype.kind not in "iuf" or not array.size:
                self.passed_on[name] = "It holds no numbers to update"
            elif asked and name not in asked:
                self.passed_on[name] = "It is not in ensemble.variables"
            elif (
                not asked and roles[name] in (Role.LATITUDE, Role.LONGITUDE) and is_same_along(array, self._member_dim)
            ):
                self.passed_on[name] = "It is a coordinate"
            elif not asked and _holds_classes(array, self._member_dim):
                self.passed_on[name] = "It holds whole numbers, as a mask or classes do; ensemble.variables can name it"
                whole += [array] * (not _CLASSES.search(f"{name} {' '.join(map(str, array.attrs))}"))
            else:
                found.append(array)
        if not (found or whole):
            why = [
                f" {quoted(name)}: {reason.lower()}." for name, reason in self.passed_on.items() if "whole" in reason
            ]
            raise InputError(
                f"No variable of the ensemble has numbers to update along {quoted(self._member_dim)}.{''.join(why[:1])}"
            )
        return found or whole

    def _time_dim(self, array: "xr.DataArray", other_dims: Sequence[str]) -> str | None:
        """A second dimension of time counts as the first if it has the same times."""
        for dim in (str(dim) for dim in array.dims if dim in other_dims[1:] and dim not in self.timing.dims):
            hours = hours_of(self._dataset[dim]) if dim in self._dataset.variables else None
            if hours is not None and any(np.array_equal(hours, clock.values) for clock in self.timing.clocks):
                return dim if self.timing.dim else None
            if array.sizes[dim] > 1 or (hours is not None and self.timing.clocks):
                raise InputError(f"It has times of its own, along {quoted(dim)}")
        return self.timing.dim if self.timing.dim in array.dims else None


def named(name: str, among: Iterable[str]) -> str:
    """Empty if there is none."""
    alike = [each for each in among if each.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else ""


def _holds_classes(array: "xr.DataArray", member_dim: str) -> bool:
    """Whole numbers of kelvin are a temperature; and a mask may be stored as floats."""
    unit = unit_of(array)
    if {"flag_values", "flag_masks", "flag_meanings"} & array.attrs.keys():
        return True
    if encodings.is_whole(array.variable):
        return not is_unit(unit) or measures(unit, "1") or measures(unit, "s") or is_same_along(array, member_dim)
    words = " ".join(
        map(str, [array.name, unit, *(array.attrs.get(key, "") for key in ("standard_name", "long_name"))])
    )
    return bool(_CLASSES.search(words)) and not (array.data % 1 > 0).any()
