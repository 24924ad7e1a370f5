"""What DART's types and IODA's variables measure, and the names that models give to the same quantities."""

import re
from typing import NamedTuple

from assimilab.engine.files.headings import plain_name

_AT_SEA = "argo|float|drifter|glider|mooring|bottle|s?ctd|[dx]?[mx]bt|x?ctd|apb|std|adcp|seawater|water|ocean"
_ANOTHER = "(?!.*(potential|virtual|brightness|dewpoint|soil|skin|snow|ice|leaf|ion$|electron|wetbulb))"


class Quantity(NamedTuple):
    pattern: str
    """Of an observation's name, without its case and its underscores."""
    standard_names: tuple[str, ...]
    names: tuple[str, ...]
    """Of a model's variable, the likeliest first."""
    dart_unit: str
    is_at_sea: bool = False
    is_at_surface: bool = False


_AIR = ("t", "ta", "temp", "temperature", "tmp", "air", "air temperature")
_SEA = ("sea_water_temperature", "sea_water_potential_temperature")
_SALT = ("sea_water_salinity", "sea_water_practical_salinity")
_QUANTITIES = (
    Quantity(".*(seasurfacetemperature|sst)", ("sea_surface_temperature",), ("sst", "tos"), "degC", True, True),
    Quantity(f"({_AT_SEA}).*temperature", _SEA, ("thetao", "temp", "votemper", "temperature", "t"), "degC", True),
    Quantity(".*salinity", _SALT, ("so", "salt", "salinity", "vosaline"), "kg/kg", True),
    Quantity(
        ".*temperature(at)?2m(eter)?|.*sfctemperature",
        ("air_temperature",),
        ("t2m", "t2", "tas", *_AIR),
        "K",
        False,
        True,
    ),
    Quantity(f"{_ANOTHER}.*temperature", ("air_temperature",), _AIR, "K"),
    Quantity(
        ".*(u10meterwind|sfcuwindcomponent|eastwardat10m)", ("eastward_wind",), ("u10", "uas"), "m/s", False, True
    ),
    Quantity(
        ".*(v10meterwind|sfcvwindcomponent|northwardat10m)", ("northward_wind",), ("v10", "vas"), "m/s", False, True
    ),
    Quantity(".*uwindcomponent|windeastward|eastwardwind", ("eastward_wind",), ("u", "ua", "uwnd", "ugrd"), "m/s"),
    Quantity(".*vwindcomponent|windnorthward|northwardwind", ("northward_wind",), ("v", "va", "vwnd", "vgrd"), "m/s"),
    Quantity(".*specifichumidity", ("specific_humidity",), ("q", "hus", "spfh", "shum"), "kg/kg"),
    Quantity(".*(sfc|surface|station)pressure", ("surface_air_pressure",), ("sp", "ps", "psfc"), "Pa", False, True),
    Quantity("rawstatevariable", (), ("state",), ""),
)


def quantity_of(name: str) -> Quantity | None:
    return next((each for each in _QUANTITIES if re.fullmatch(each.pattern, plain_name(name))), None)
