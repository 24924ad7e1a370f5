"""Levels, and their kinds. A pressure, a height, an altitude, a depth and a model's level are never compared."""

import re
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files.units import Conversion, UnitError, conversion, is_blank, measures
from assimilab.engine.offline.axes import Axis, unit_of
from assimilab.engine.offline.layout.roles import Role, Roles, declared_coordinates
from assimilab.engine.offline.reading import NONE

if TYPE_CHECKING:
    import xarray as xr


class Kind(Enum):
    """In words, for a person."""

    PRESSURE = "pressure"
    HEIGHT = "height above the ground"
    ALTITUDE = "altitude above the sea"
    DEPTH = "depth"
    MODEL = "model level"
    LENGTH = "height, above the ground or the sea"
    UNKNOWN = "level of no stated kind"


SETTABLE = {kind.name.lower(): kind for kind in (Kind.PRESSURE, Kind.HEIGHT, Kind.ALTITUDE, Kind.DEPTH, Kind.MODEL)}
_LENGTHS = (Kind.HEIGHT, Kind.ALTITUDE, Kind.DEPTH, Kind.LENGTH)
_SIGNS = {
    Kind.MODEL: r"hybrid|sigma|model ?lev|level number|\bs coordinate|ocean s\b|\beta\b|bottom top|sleve|ln pressure"
    r"|^s (rho|w)$|generalvertical|index",
    Kind.PRESSURE: r"press|isobaric|^(p|plev|pres|pfull|phalf|prs)\b",
    Kind.DEPTH: r"depth|below|^gdep",
    Kind.ALTITUDE: r"above ?(the )?(mean )?(sea|geo|reference)|altitude|geopotential|\b(m?asl|a?msl|alt|gpm)\b",
    Kind.HEIGHT: r"above ?(the )?(ground|surface)|\bm?agl\b|height|\bhg?h?t\b",
}
_NEAR_THE_SURFACE, _INSTRUMENT_HEIGHT, _INSTRUMENT_REACH = 100.0, 10.0, 1.0
"""In metres. An instrument at 1.5 m observes the temperature at 2 m; one at 10 m does not."""


def kind_in(words: str, unit: str = "") -> Kind:
    """By a name or a description, and a unit, which has the last word."""
    plain = re.sub(r"[_()-]+", " ", words).replace(".", "").lower().strip()
    kinds = [
        kind for kind, signs in _SIGNS.items() if re.search(signs, f"{plain} {unit.lower().replace('.', '')}".strip())
    ]
    if Kind.MODEL in kinds or not unit:
        return next(iter(kinds), Kind.UNKNOWN)
    if measures(unit, "m"):
        return next((kind for kind in kinds if kind in _LENGTHS), Kind.LENGTH)
    return Kind.PRESSURE if measures(unit, "Pa") else next(iter(kinds), Kind.UNKNOWN)


class Levels(Axis):
    def __init__(self, dataset: "xr.Dataset", name: str, stated: str = "") -> None:
        """`stated` is a kind and perhaps a unit, from the setting ensemble.levels."""
        array, (kind, _, unit) = dataset[name], stated.partition(" ")
        unit = unit.strip() or unit_of(array) or "hPa" * ("inhpa" in name.lower())
        super().__init__(name, array.values, "" if is_blank(unit) or unit in ("1", "level", "layer") else unit)
        self.check_distinct()
        self.is_index = name not in dataset.variables
        self.kind = SETTABLE[kind.lower()] if kind else self._kind(array.attrs)
        self._standard_name = array.attrs.get("standard_name")
        self.sign = -1 if self.kind is Kind.DEPTH and self.values.max() <= 0 and self.values.min() < 0 else 1
        """Of its values; -1 if they are depths, counted upwards."""
        is_of_air = measures(self.unit, "Pa") and not re.search("^d(eci)?b", self.unit.lower())
        self.is_logarithmic = is_of_air and bool(stated or unit_of(array)) and self.values.min() > 0
        is_down = str(array.attrs.get("positive")).lower() == "down"
        self._may_be_depths = "positive" not in array.attrs and name.lower().startswith("lev")
        self.counts_downwards = self.sign > 0 and (self.kind in (Kind.PRESSURE, Kind.DEPTH) or is_down)
        self.reach = 0.0
        """How far from a single level an observation may be."""
        if len(self) == 1 and (bounds := array.attrs.get("bounds")) in dataset.variables:
            self.reach = float(np.abs(dataset[bounds].values - self.values[0]).max())
        elif self._is_within(_INSTRUMENT_HEIGHT):
            self.reach = conversion("m", self.unit).of_error(_INSTRUMENT_REACH)

    def describe(self) -> str:
        return f"{super().describe()}, as {self.kind.value}{', counted from 0' * self.is_index}"

    @property
    def is_near_the_surface(self) -> bool:
        return self._is_within(_NEAR_THE_SURFACE)

    def takes(self, kind: Kind) -> bool:
        """Whether levels of that kind can be compared with these."""
        if kind in (self.kind, Kind.UNKNOWN):
            return True
        if self.kind is Kind.UNKNOWN:  # Only its numbers can tell.
            hectopascals = self.values / (100 if self.values.max() > 1100 and self.values.min() >= 100 else 1)
            are_usual = ((hectopascals % 25 == 0) | np.isin(hectopascals, (1, 2, 3, 5, 7, 10, 20, 30, 70))).all()
            if kind is Kind.PRESSURE:
                return not self.unit and bool(are_usual and hectopascals.min() > 0 and hectopascals.max() <= 1100)
            return not (self.unit or (are_usual and np.isin(hectopascals, (700, 850, 925)).any()))
        if kind is Kind.LENGTH:
            return self.kind in _LENGTHS
        return self.kind is Kind.LENGTH and (
            kind in (Kind.HEIGHT, Kind.ALTITUDE) or (kind is Kind.DEPTH and self._may_be_depths)
        )

    def onto(self, main: "Levels") -> Conversion | None:
        """How its values become those of the main levels, for a vertical taper; None if they cannot."""
        if self.name == main.name:
            return Conversion()
        if self.kind is main.kind is Kind.MODEL:
            names = [each.name.removesuffix("_stag") for each in (self, main)]
            if names[0] == names[1] and self.is_index:  # WRF's staggered levels lie half a step below.
                return Conversion(offset=(main.name.endswith("_stag") - self.name.endswith("_stag")) / 2)
            return Conversion() if self._standard_name and self._standard_name == main._standard_name else None
        if self.kind is main.kind or {self.kind, main.kind} in (
            {Kind.LENGTH, Kind.HEIGHT},
            {Kind.LENGTH, Kind.ALTITUDE},
        ):
            try:
                return Conversion(conversion(self.unit, main.unit).scale * self.sign * main.sign)
            except UnitError:
                return None
        if self.is_near_the_surface and main.kind not in (Kind.MODEL, Kind.UNKNOWN):
            nearest = (
                main.values.argmax()
                if main.kind is Kind.PRESSURE and not main.unit.lower().startswith("d")
                else np.abs(main.values).argmin()
            )
            return Conversion(0, main.values[nearest])
        return None

    def _is_within(self, metres: float) -> bool:
        is_single = len(self) == 1 and self.kind in (Kind.HEIGHT, Kind.DEPTH, Kind.LENGTH)
        return (
            is_single
            and (not self.unit or measures(self.unit, "m"))
            and abs(conversion(self.unit, "m").of_error(self.values[0])) <= metres
        )

    def _kind(self, attributes: Mapping) -> Kind:
        if self.is_index or "formula_terms" in attributes:
            return Kind.MODEL
        said = [str(attributes.get(key, "")) for key in ("standard_name", "long_name", "description")]
        kinds = [kind_in(words, self.unit) for words in (*said, self.name)]
        # A plain "height" is above the ground unless other words say more.
        kinds.sort(key=lambda kind: kind is Kind.HEIGHT and not said[0])
        if Kind.MODEL in kinds and not said[0]:
            return Kind.MODEL
        kind = next((each for each in kinds if each not in (Kind.UNKNOWN, Kind.LENGTH)), kinds[0])
        if kind is Kind.LENGTH and (
            str(attributes.get("positive")).lower() == "down" or self.values.max() <= 0 > self.values.min()
        ):
            return Kind.DEPTH
        counts = len(self) > 1 and (
            (np.abs(np.diff(self.values)) == 1).all() or (self.values.min() == 1 and self.values.max() < 200)
        )
        is_share = np.abs(self.values).max() <= 1 and len(self) > 1
        return Kind.MODEL if kind is Kind.UNKNOWN and not self.unit and (counts or is_share) else kind


class LevelFinder:
    """Finds each variable's levels. `stated` is the setting ensemble.levels, by name."""

    def __init__(self, roles: Roles, stated: Mapping[str, str]) -> None:
        self._roles, self._stated, self._made, dataset = roles, stated, dict[str, Levels](), roles.dataset
        for name, words in stated.items():
            if name not in (*dataset.variables, *dataset.dims):
                raise InputError(f"ensemble.levels names {quoted(name)}, which the ensemble does not have.")
            if words.partition(" ")[0].lower() in SETTABLE and not (
                words in dataset.variables and name in dataset.data_vars
            ):
                roles.assign(name, Role.LEVEL)
            elif words == NONE:
                roles.assign(name, None)
            elif words in dataset.variables and name in dataset.data_vars:
                roles.assign(words, Role.LEVEL)
            else:
                raise InputError(f"In ensemble.levels, {quoted(name)} must be {either(SETTABLE)}, not {quoted(words)}.")

    def of(self, array: "xr.DataArray", rest: Iterable[str]) -> list[Levels]:
        """The coordinates that tell its levels, the main one first. `rest` are its dimensions that may be of levels."""
        dataset, roles, name = self._roles.dataset, self._roles, str(array.name)
        long = [dim for dim in rest if array.sizes[dim] > 1]
        shapes = [(dim,) for dim in long or rest] + [()] * (not long)
        fitting = [
            key
            for key, each in dataset.variables.items()
            if each.dims in shapes
            and each.dtype.kind in "iuf"
            and (key in dataset.coords or (long and roles.is_declared(key)))
        ]
        declared = declared_coordinates(array)
        found = [
            key for key in roles.playing(Role.LEVEL, fitting) if dataset[key].ndim or not declared or key in declared
        ]
        found.sort(key=lambda key: (key not in array.dims, not _is_named_for(name, dataset[key])))
        if long and long[0] not in dataset.variables and roles[long[0]] is Role.LEVEL:
            found.append(long[0])
        if len(long) > 1 or (long and not found):
            unknown = next((dim for dim in long if roles[dim] is not Role.LEVEL), long[-1])
            raise InputError(
                f"It has the dimension {quoted(unknown)}, which is not known as members, a position, a level or a "
                "time; ensemble.levels can name it"
            )
        if (own := self._stated.get(name)) is not None and (own in found or not long):
            found = [key for key in found if key == own] or [own] * (own != NONE)
        return [self._levels(key) for key in (found if long else found[:1])]

    def _levels(self, name: str) -> Levels:
        if name not in self._made:
            self._made[name] = Levels(self._roles.dataset, name, self._stated.get(name, ""))
        return self._made[name]


def _is_named_for(variable: str, level: "xr.DataArray") -> bool:
    """Such as t2m and u10."""
    return level.size == 1 and f"{level.values.item():g}" in re.findall(r"\d+", variable)
