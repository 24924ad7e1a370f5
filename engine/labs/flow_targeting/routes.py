"""The notation for sites on the plane in order (`15/33,11/16`), and for flight tracks (`8/10>8/19;15/30>20/35`)."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Integers
from assimilab.engine.models.barotropic import PLANE_SIDE

PLACES_FORM = "none, or sites as ROW/COLUMN such as 15/33,11/16"
ROUTES_FORM = "none, or tracks as waypoints ROW/COLUMN such as 8/10>8/19;15/30>20/35>20/40"
_PLACE = re.compile(r"(\d{1,9})/(\d{1,9})", re.ASCII)


def normalise_places(value: Any) -> str:
    """From text, or from [row, column] pairs."""
    if isinstance(value, list | tuple):
        value = ",".join(each if isinstance(each, str) else "{}/{}".format(*_pair(each)) for each in value)
    return write_places(read_places(_tidy(value).replace(";", ",")))


def normalise_routes(value: Any) -> str:
    """From text, or from lists of [row, column] pairs."""
    if isinstance(value, list | tuple):
        value = ";".join(normalise_places(route).replace(",", ">") for route in value)
    return write_routes(read_routes(_tidy(value).replace(",", ";")))


def read_places(words: str, mark: str = ",") -> Integers:
    """Their point numbers."""
    points = []
    for part in [] if words == "none" else words.split(mark):
        if not (match := _PLACE.fullmatch(part)):
            raise ValueError
        row, column = map(int, match.groups())
        if max(row, column) >= PLANE_SIDE:
            raise InputError(f"{part} is off the grid: rows and columns are 0 to {PLANE_SIDE - 1}.")
        points.append(row * PLANE_SIDE + column)
    return np.array(points, dtype=np.int64)


def read_routes(words: str) -> list[Integers]:
    routes = [] if words == "none" else [read_places(route, ">") for route in words.split(";")]
    if not all(map(len, routes)):
        raise ValueError
    return routes


def write_places(points: Iterable[int], mark: str = ",") -> str:
    return mark.join("{}/{}".format(*divmod(point, PLANE_SIDE)) for point in points) or "none"


def write_routes(routes: Iterable[Iterable[int]]) -> str:
    return ";".join(write_places(route, ">") for route in routes) or "none"


def _pair(value: Any) -> tuple[Any, Any]:
    row, column = value
    return row, column


def _tidy(value: Any) -> str:
    return re.sub(r"\s*([/,;>])\s*", r"\1", str(value).strip().lower()) or "none"
