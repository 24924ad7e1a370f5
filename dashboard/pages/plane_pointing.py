"""Choosing sites, boxes and tracks by pointing at a map of the periodic square."""

from collections.abc import Callable

import numpy as np

from assimilab.engine.core.types import Integers
from assimilab.engine.models.barotropic import PLANE_SIDE as SIDE

_GRIP = 1.5  # How near to a box's edge, in cells, a drag takes hold of it.
_WAYPOINT_CELLS = 2  # Nearer waypoints would spend the track on the hand's jitter.


def point_at(x: float, y: float) -> int:
    """Past an edge, the map goes on from the other."""
    return round(y) % SIDE * SIDE + round(x) % SIDE


def is_on_map(x: float, y: float) -> bool:
    return 0 <= round(x) < SIDE and 0 <= round(y) < SIDE


def drag_box(region: Integers, x: float, y: float) -> Callable[[float, float], str]:
    """A drag from a box's edge resizes it, from inside moves it, and from elsewhere draws a new one."""
    rows, columns = (np.unique(each) for each in np.divmod(region, SIDE))
    spans = [_span(each) for each in (rows, columns)]
    starts, is_box = (y, x), len(rows) * len(columns) == len(region) < SIDE**2 and None not in spans
    held = [span and _hold(*span, at) for span, at in zip(spans, starts, strict=True)]

    def follow(x: float, y: float) -> str:
        lines = []
        for span, grip, start, now in zip(spans, held, starts, (y, x), strict=True):
            shift = round(now - start)
            if not (is_box and span and all(held)):
                first, last = sorted(min(max(round(end), 0), SIDE - 1) for end in (start, now))
            elif set(held) == {"inside"}:
                first, last = span[0] + shift, span[1] + shift
            else:
                first, last = sorted((span[0] + shift * (grip == "first"), span[1] + shift * (grip == "last")))
            lines.append("all" if last - first >= SIDE - 1 else f"{first % SIDE}-{last % SIDE}")
        return "/".join(lines).replace("all/all", "all")

    return follow


def drag_track(x: float, y: float, most: int) -> Callable[[float, float], list[int]]:
    """The waypoints so far. Drawing stops where a track of `most` points would."""
    kept = [np.array([round(x), round(y)])]

    def follow(x: float, y: float) -> list[int]:
        room = most - 1 - sum(np.abs(leg).max() for leg in np.diff(kept, axis=0))
        leg = np.array([round(x), round(y)]) - kept[-1]
        cells = np.abs(leg).max()
        end = [kept[-1] + np.round(leg * min(1, room / cells)).astype(int)] if cells and room else []
        waypoints = [point_at(*place) for place in kept + end]
        if cells >= _WAYPOINT_CELLS:
            kept.extend(end)
        return waypoints

    return follow


def _span(lines: Integers) -> tuple[int, int] | None:
    """The first and the last of a run of rows or columns; the last may be past the edge. None if there are gaps."""
    starts = [0] if len(lines) == SIDE else np.setdiff1d(lines, (lines + 1) % SIDE)
    return (int(starts[0]), int(starts[0]) + len(lines) - 1) if len(starts) == 1 else None


def _hold(first: int, last: int, at: float) -> str:
    along, grip = (at - first + 0.5 + _GRIP) % SIDE - _GRIP, min(_GRIP, (last - first + 1) / 4)
    if along < grip:
        return "first"
    beyond = along - (last - first + 1)
    return "inside" if beyond < -grip else "last" if beyond < _GRIP else ""
