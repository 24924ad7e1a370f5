"""Maps of the globe."""

from functools import cache
from typing import Any

import numpy as np
from bokeh.models import FixedTicker

from assimilab.dashboard.plots.maps import FieldMap, contours
from assimilab.engine.core.sphere import Sphere, wrapped
from assimilab.engine.core.types import Floats

_DEGREES_A_WIND = 0.45


def latitude_text(degrees: float) -> str:
    return f"{abs(degrees):.0f}°{'N' if degrees >= 0.5 else 'S' if degrees <= -0.5 else ''}"


def longitude_text(degrees: float) -> str:
    east = (degrees + 180) % 360 - 180
    return f"{abs(east):.0f}°{'' if round(east) % 180 == 0 else 'E' if east > 0 else 'W'}"


def place_text(position: Floats) -> str:
    return f"{latitude_text(position[0])} {longitude_text(position[1])}"


def degree_ticks(axis: Any, limit: int, step: int) -> None:
    ticks, name = list(range(-limit, limit + 1, step)), latitude_text if limit <= 90 else longitude_text
    axis.update(ticker=FixedTicker(ticks=ticks), major_label_overrides={each: name(each) for each in ticks})


@cache
def _lattice(rows: int, edges: bool) -> Floats:
    """The centres of a picture's cells, or their corners."""
    steps = (np.arange(2 * rows + edges) + 0.5 * (not edges)) * 180 / rows
    return np.stack(np.meshgrid(steps[: rows + edges] - 90, steps - 180, indexing="ij"), axis=-1)


def _grid_of(field: Floats) -> Sphere:
    return _sphere(round((len(field) / 2) ** 0.5))


_sphere = cache(Sphere)


class WorldMap(FieldMap):
    """A `large` one has finer cells."""

    _where = "at latitude $y{0}, longitude $x{0}"

    def __init__(self, kind: str, value: str, large: bool = False, bar: bool = False) -> None:
        super().__init__(kind, value, large, bar)
        self._rows = 96 if large else 64
        self._frame(-180, 180, -90, 90)
        degree_ticks(self.figure.xaxis[0], 180, 60)
        degree_ticks(self.figure.yaxis[0], 90, 30)

    def places(self, positions: Floats) -> dict[str, Floats]:
        found = super().places(positions)
        return found | {"x": wrapped(found["x"])}

    def show_wind(self, east: Floats, north: Floats) -> None:
        places = _lattice(12, False)[1:-1].reshape(-1, 2)
        tail = places[:, 1] + 1j * places[:, 0]
        arrow = _DEGREES_A_WIND * (_grid_of(east).sampled(east, places) + 1j * _grid_of(east).sampled(north, places))
        tip, barb = tail + arrow / 2, 0.28 * arrow * np.exp(2.7j * np.array([[1], [-1]]))
        line = np.column_stack([tip - arrow, tip, tip + barb[0], tip, tip + barb[1], np.nan * tip]).ravel()
        self._draw("wind", np.column_stack([line.real, line.imag]))

    def _show(self, field: Floats, limits: tuple[float, float] | None) -> None:
        cell, picture = 180 / self._rows, _grid_of(field).sampled(field, _lattice(self._rows, False), 3)
        picture = picture.clip(field.min(), field.max())  # A spline overshoots, and the colour bar would say so.
        self._map.update(picture, cell / 2 - 180, cell / 2 - 90, (cell, cell), limits)

    def _contours(self, field: Floats, levels: Any, smooth: bool) -> Floats:
        corners = _lattice(self._rows * 2 // 3 if smooth else self._rows, True)
        values = _grid_of(field).sampled(field, corners, 3 if smooth else 0)
        return contours(corners[0, :, 1], corners[:, 0, 0], values, levels)
