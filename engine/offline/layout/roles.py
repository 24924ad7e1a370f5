"""What each coordinate of a file is. CF's attributes decide, by cf_xarray's criteria; only without them does a name."""

import re
from collections.abc import Hashable, Iterable
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.files.headings import plain_name
from assimilab.engine.files.units import measures

if TYPE_CHECKING:
    import xarray as xr


class Role(Enum):
    """With the names that it has in tables too, beyond those that cf_xarray knows; the likeliest first."""

    MEMBER = (
        "member",
        "number",
        "ens",
        "ensemble",
        "realization",
        "members",
        "realisation",
        "ensemble member",
        "member id",
    )
    LATITUDE = ("latitude", "lat", "lats", "latitudes", "nav lat", "xlat", "lat 0", "station lat", "station latitude")
    LONGITUDE = (
        "longitude",
        "lon",
        "long",
        "lng",
        "lons",
        "longitudes",
        "nav lon",
        "xlong",
        "lon 0",
        "station lon",
        "station longitude",
    )
    Y = ("y", "northing")
    X = ("x", "easting")
    SITE = ("site", "x", "position", "location")
    LEVEL = ("level", "lev", "levels", "vertical", "vert", "z", "plev", "layer", "hybrid", "model level")
    TIME = ("valid time", "time", "datetime", "timestamp", "date", "times", "t", "xtime")
    START = ("forecast reference time", "reference time", "reftime", "init time", "initial time", "init", "base time")
    LEAD = ("step", "lead", "lead time", "forecast period", "forecast time", "forecast hour", "hour", "cycle", "fhr")

    @property
    def names(self) -> tuple[str, ...]:
        return self.value


TIMES = (Role.TIME, Role.START, Role.LEAD)
_OF_CF = {"latitude": Role.LATITUDE, "longitude": Role.LONGITUDE, "Z": Role.LEVEL, "vertical": Role.LEVEL}
_OF_CF |= {"T": Role.TIME, "Y": Role.Y, "X": Role.X}
_STANDARD_NAMES = {"realization": Role.MEMBER, "forecast_reference_time": Role.START, "forecast_period": Role.LEAD}
_STANDARD_NAMES |= {"sea_water_pressure": Role.LEVEL}
# As models dress a name: XLAT_U, TLONG, lat_rho, geolon, latCell.
_DRESSED = re.compile(r"(?:[xtuv]|geo|grid_?)?(lat|lon)(?:g|itude|gitude)?(?:_\w{1,4}|cell|edge|vertex|[htuvq])?")
_LAYERED = re.compile(r".*(layers?|levels?)(_stag|_\d)?|[iz]lev|s_(rho|w)|z_\w+|st_ocean|n?[kz]|pfull|phalf|theta")


class Roles:
    def __init__(self, dataset: "xr.Dataset") -> None:
        self.dataset = dataset
        self._found = {str(name): self._role(str(name)) for name in (*dataset.dims, *dataset.variables)}
        levels = {each.attrs.get("GRIB_typeOfLevel") for each in dataset.data_vars.values()}
        for name in (name for name in map(str, dataset.dims) if name.rstrip("_0123456789") in levels):
            self._found[name] = Role.LEVEL, True

    def __getitem__(self, name: Hashable) -> Role | None:
        return self._found[str(name)][0]

    def is_declared(self, name: Hashable) -> bool:
        """Whether it has its role by its attributes."""
        return self._found[str(name)][1]

    def assign(self, name: str, role: Role | None) -> None:
        """On the user's word."""
        self._found[name] = role, True

    def playing(self, role: Role, among: Iterable[Hashable]) -> list[str]:
        """The likeliest first."""
        usual = [*map(plain_name, role.names)]

        def rank(name: str) -> tuple[bool, int]:
            return not self.is_declared(name), [*usual, plain_name(name)].index(plain_name(name))

        return sorted((name for name in dict.fromkeys(map(str, among)) if self[name] is role), key=rank)

    def _role(self, name: str) -> tuple[Role | None, bool]:
        variable, named = self.dataset.variables.get(name), role_of_name(name)
        if variable is None:
            return named, False
        declared, unit = _declared(variable.attrs), str(variable.attrs.get("units", ""))
        is_plain_axis = declared in (Role.X, Role.Y) and "standard_name" not in variable.attrs
        if named in (Role.LATITUDE, Role.LONGITUDE) and (declared is None or is_plain_axis):
            if unit and not unit.lower().startswith("deg") and measures(unit, "m"):
                return Role.Y if named is Role.LATITUDE else Role.X, True
            return named, is_plain_axis
        if declared is Role.TIME and named in TIMES and variable.attrs.get("standard_name") != "time":
            return named, True  # An axis T may be a start or a lead.
        if declared is not None:
            return declared, True
        if variable.attrs.get("standard_name") and name in self.dataset.data_vars:
            return None, True
        if holds_times(variable):
            return Role.LEAD if variable.dtype.kind == "m" else Role.START if named is Role.START else Role.TIME, False
        if name in self.dataset.coords and unit and named in (None, *TIMES) and measures(unit, "Pa"):
            return Role.LEVEL, True
        return named, False


def _declared(attributes: dict[Hashable, Any]) -> Role | None:
    from cf_xarray.criteria import coordinate_criteria

    said = {key: str(value).strip().lower() for key, value in attributes.items() if isinstance(value, str)}
    if (standard := said.get("standard_name")) in _STANDARD_NAMES:
        return _STANDARD_NAMES[standard]
    for key in ("standard_name", "units", "axis", "cartesian_axis", "_CoordinateAxisType", "positive"):
        for name, role in _OF_CF.items():
            if said.get(key, "") in map(str.lower, coordinate_criteria[name].get(key, ())):
                return role
    return Role.MEMBER if said.get("axis") == "e" or said.get("_CoordinateAxisType") == "ensemble" else None


def role_of_name(name: str) -> Role | None:
    from cf_xarray.criteria import regex

    plain, lower = plain_name(name), name.lower()
    if exact := [role for role in Role if plain in map(plain_name, role.names)]:
        return exact[0]
    if dressed := _DRESSED.fullmatch(lower):
        return Role.LATITUDE if dressed[1] == "lat" else Role.LONGITUDE
    guesses = [role for key, role in _OF_CF.items() if key in regex and regex[key].fullmatch(lower)]
    if re.match("time|valid_?time", lower) or lower.endswith("_time"):
        return Role.TIME
    if re.fullmatch(r"(lat|lon)[a-z]{3,}\d*|z[a-z]{3,}", lower):  # Its patterns take latent for a latitude.
        return None
    return next((role for role in guesses if role is not Role.TIME), Role.LEVEL if _LAYERED.fullmatch(lower) else None)


def holds_times(variable: "xr.Variable | xr.DataArray") -> bool:
    is_of_calendar = variable.dtype == object and variable.size and hasattr(np.ravel(variable.values)[0], "calendar")
    return variable.dtype.kind in "Mm" or bool(is_of_calendar)


def declared_coordinates(array: "xr.DataArray") -> list[str]:
    """Those that its attribute `coordinates` names."""
    return str(array.encoding.get("coordinates") or array.attrs.get("coordinates", "")).replace(",", " ").split()
