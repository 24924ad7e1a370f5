"""The usual names of coordinates, in files and in tables, and the units that are easily confused."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from assimilab.engine.files.table_file import plain_name

if TYPE_CHECKING:
    import xarray as xr


class Role(NamedTuple):
    names: tuple[str, ...]
    attributes: tuple[tuple[str, str], ...] = ()
    """Any one of these also marks it, as the CF conventions have it."""

    def find(self, dataset: "xr.Dataset", among: Iterable[Hashable]) -> list[str]:
        """Those that play it, the likeliest first."""
        known = list(map(str, among))
        named = [each for name in self.names for each in known if plain_name(each) == name]
        marked = [
            each
            for each in known
            for key, value in self.attributes
            if each in dataset.variables and str(dataset[each].attrs.get(key)).lower() == value
        ]
        return list(dict.fromkeys(named + marked))


def _degrees(name: str, letter: str, direction: str) -> tuple[tuple[str, str], ...]:
    units = [f"{degree}{way}" for degree in ("degree", "degrees") for way in (f"_{direction}", f"_{letter}", letter)]
    return ("standard_name", name), *(("units", unit) for unit in units)


MEMBER = Role(
    ("member", "number", "ens", "ensemble", "realization", "members", "realisation", "ensemble member", "member id"),
    (("standard_name", "realization"),),
)
LATITUDE = Role(
    ("latitude", "lat", "lats", "latitudes", "nav lat", "xlat", "lat 0"), _degrees("latitude", "n", "north")
)
LONGITUDE = Role(
    ("longitude", "lon", "long", "lng", "lons", "longitudes", "nav lon", "xlong", "lon 0"),
    _degrees("longitude", "e", "east"),
)
X = Role(("x", "easting"), (("standard_name", "projection_x_coordinate"), ("axis", "x")))
Y = Role(("y", "northing"), (("standard_name", "projection_y_coordinate"), ("axis", "y")))
SITE = Role(("site", "x", "position"))
LEVEL = Role(
    (
        "level",
        "lev",
        "levels",
        "plev",
        "pressure level",
        "isobaricinhpa",
        "isobaric",
        "pressure",
        "layer",
        "height",
        "depth",
        "altitude",
        "z",
        "hybrid",
        "model level",
        "bottom top",
    ),
    (("axis", "z"), ("positive", "up"), ("positive", "down"), ("units", "hpa"), ("units", "pa")),
)
TIME = Role(
    ("valid time", "time", "datetime", "date time", "timestamp", "date", "times", "t"),
    (("axis", "t"), ("standard_name", "time")),
)
LEAD = Role(
    ("step", "lead", "lead time", "leadtime", "forecast period", "forecast time", "forecast hour", "hour", "cycle"),
    (("standard_name", "forecast_period"),),
)
VARIABLE = ("variable", "variable name", "field", "parameter", "param", "shortname", "var")

_UNITS = {
    "K": ("k", "kelvin", "degk"),
    "°C": ("c", "°c", "degc", "deg c", "celsius", "degree celsius", "degrees celsius", "degrees c"),
    "°F": ("f", "°f", "degf", "fahrenheit"),
    "Pa": ("pa",),
    "hPa": ("hpa", "mb", "mbar", "millibar", "millibars"),
    "mm": ("mm",),
    "m": ("m", "metre", "metres", "meter", "meters"),
    "km": ("km",),
    "m/s": ("m/s", "m s-1", "m s**-1"),
    "knots": ("kt", "kts", "knot", "knots"),
    "km/h": ("km/h",),
    "%": ("%", "percent"),
}


def units_differ(first: str, second: str) -> bool:
    """Only if both are known: units have too many spellings to refuse every pair that is unlike."""
    known = {unit for each in (first, second) for unit, spellings in _UNITS.items() if plain_name(each) in spellings}
    return len(known) > 1
