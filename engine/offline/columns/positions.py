"""Where each row lies, in the coordinates of the ensemble's grid."""

import re

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.files.cells import is_missing
from assimilab.engine.files.headings import plain_name
from assimilab.engine.files.units import UnitError, conversion, is_unit
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.columns.sheet import Column, Sheet, is_code
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.roles import Role
from assimilab.engine.offline.space import Space

_KEYS = {Role.LATITUDE: "lat", Role.LONGITUDE: "lon", Role.Y: "y", Role.X: "x", Role.SITE: "site"}
_COMPASS = {Role.LATITUDE: ("north", "south"), Role.LONGITUDE: ("east", "west")}
_ANGULAR = re.compile(r"(?i)(°|deg\w*|dd|rad\w*|decimal)?[_ ]?([nsew]|north|south|east|west)?")
_CIRCLE = "of the circle"


def positions_of(sheet: Sheet, ensemble: Ensemble) -> Floats:
    """(row, coordinate)."""
    space = ensemble.space
    spaces = dict.fromkeys([ensemble.space, *(each.space for each in ensemble.variables.values())])
    columns = [
        _column(sheet, role, [each.axes[index].name for each in spaces]) for index, role in enumerate(space.roles)
    ]
    if space.kind == "plane" and not all(columns) and all(pair := [_column(sheet, role, []) for role in _COMPASS]):
        north, east = (_degrees(sheet, column, role) for column, role in zip(pair, _COMPASS, strict=True) if column)
        found = _projected(sheet, space, north, east)
    else:
        found = []
        for column, axis, role in zip(columns, space.axes, space.roles, strict=True):
            if column is None:
                raise sheet.missing(_KEYS[role] if role not in _COMPASS and _is_geographic(axis.name) else axis.name)
            found.append(_degrees(sheet, column, role) if role in _COMPASS else _along(sheet, column, axis, space))
            sheet.replaced.add(column.place)
        sheet.say("Positions", " and ".join(each.heading for each in columns if each))
    sheet.shown |= {axis.name: each for axis, each in zip(space.axes, found, strict=True)}
    positions = np.column_stack(found)
    sheet.leave_out(np.isnan(positions.sum(axis=1)), "no position")
    if space.kind == "sphere":
        sheet.leave_out(np.abs(positions[:, 0]) > 90, "outside the grid: a latitude past the pole")
        sheet.leave_out(np.abs(positions[:, 1]) > 720, "outside the grid: no such longitude")
    return positions


def _column(sheet: Sheet, role: Role, own: list[str]) -> Column | None:
    """`own` are the ensemble's names for it."""
    if role in _COMPASS:
        return sheet.find(
            _KEYS[role], [*(name for name in own if not _is_geographic(name)), *role.names], _ANGULAR.fullmatch
        )
    return sheet.find(
        _KEYS[role], [*(name for name in own if role is Role.SITE or not _is_geographic(name)), *role.names]
    )


def _is_geographic(name: str) -> bool:
    """Such a name means the table's own: a file's `lat` may be a rotated grid's."""
    return any(plain_name(name) in role.names for role in _COMPASS)


def _degrees(sheet: Sheet, column: Column, role: Role) -> Floats:
    """The hemisphere may be in the cell, in the heading, or in a column of its own, as may minutes and seconds."""
    (plus, minus), key = _COMPASS[role], _KEYS[role]
    found = sheet.numbers(column, plus[0] + minus[0])
    found[is_code(found) & (np.abs(found) > (90 if role is Role.LATITUDE else 360))] = np.nan
    if re.fullmatch("(?i)rad(ians?)?", column.note):
        found = np.degrees(found)
    for parts, share in ((("min", "minute", "minutes"), 60), (("sec", "second", "seconds"), 3600)):
        if other := sheet.find(
            "", [f"{name} {part}" for name in (key, column.name) for part in parts], lambda note: False
        ):
            found = np.copysign(np.abs(found) + np.nan_to_num(sheet.numbers(other)) / share, found)
            sheet.say("Positions", f"{other.heading} is added")
    words = set(re.findall("[a-z]+|-", re.sub(r"deg(ree)?s?", " ", f"{column.name} {column.note}".lower())))
    if {minus, minus[0]} & words and not {plus, plus[0], "negative", "neg", "-"} & words:
        has_own = [bool(re.search(r"(?i)[nsew](?![+\d-])|^[nsew]", cell)) for cell in sheet.texts(column)]
        if (found[~np.array(has_own, bool)] < 0).all() and not all(has_own):
            raise sheet.refusal(
                has_own.index(False), column, f"it is negative, and its heading says {minus} too; keep one"
            )
        found = np.where(has_own, found, -found)
        sheet.say("Positions", f"{column.heading} counts to the {minus}")
    if other := _hemispheres(sheet, column, role):
        found = np.where([cell[:1].lower() == minus[0] for cell in sheet.texts(other)], -np.abs(found), found)
        sheet.say("Positions", f"the hemisphere of {column.heading} is in {other.heading or 'the next column'}")
    return found


def _hemispheres(sheet: Sheet, column: Column, role: Role) -> Column | None:
    """A wind's direction has the same letters, so the column must be named for it, or come next."""
    plus, minus = _COMPASS[role]
    for other in (each for each in sheet.free if sheet.table.columns[each.place].dtype == object):
        name = plain_name(other.name)
        is_next = other.place == column.place + 1 and not re.search("wind|^wd|stat|name|id", name)
        if is_next or re.fullmatch(rf"{_KEYS[role]}\w*|{plus[0]}{minus[0]}|{plus}{minus}|hem\w*", name):
            cells = sheet.table.columns[other.place]
            if all(cell.lower() in (plus, minus, plus[0], minus[0]) or is_missing(cell) for cell in cells) and not all(
                map(is_missing, cells)
            ):
                return other
    return None


def _along(sheet: Sheet, column: Column, axis: Axis, space: Space) -> Floats:
    found, (low, high) = sheet.numbers(column), (axis.values.min(), axis.values.max())
    found[is_code(found) & (np.abs(found) >= 999) & ((found < low) | (found > high))] = np.nan
    if column.note == _CIRCLE and (space.kind == "ring" or high > 1 or low < 0):
        if space.kind != "ring":
            raise InputError(
                f"{sheet.table.name} has DART's places on a circle; set grid.ring, if the points form one."
            )
        return found * axis.period + low * (axis.period != 1)
    try:
        change = conversion(column.note if is_unit(column.note) and is_unit(axis.unit) else "", axis.unit)
    except UnitError as error:
        raise InputError(
            f"In {sheet.table.name}, column {quoted(column.heading)}: {error}, which is the ensemble's."
        ) from None
    if change.scale != 1:
        sheet.say("Units", f"{column.name} converted from {column.note} to {axis.unit}")
    return change.of_error(found)


def _projected(sheet: Sheet, space: Space, north: Floats, east: Floats) -> list[Floats]:
    """By the file's own grid mapping."""
    import pyproj

    names = " and ".join(quoted(axis.name) for axis in space.axes)
    lacks = f"{sheet.table.name} has latitudes and longitudes, but the ensemble has only {names}"
    if "grid_mapping_name" not in space.projection:
        raise InputError(f"{lacks}, with no grid mapping. Give the table those columns, or set ensemble.grid.")
    try:
        # Only CF's numbers: a text for PROJ could name files.
        system = pyproj.CRS.from_cf(
            {
                key: each
                for key, each in space.projection.items()
                if key == "grid_mapping_name" or not isinstance(each, str)
            }
        )
        earth = system.source_crs or system
        x, y = pyproj.Transformer.from_crs(earth, system, always_xy=True).transform(east, north)
        scale = conversion("m", space.unit).scale if system.is_projected else 1
    except (pyproj.exceptions.ProjError, KeyError, UnitError) as error:
        raise InputError(f"{lacks}, whose grid mapping cannot be used: {str(error).splitlines()[0][:100]}.") from None
    if not system.is_projected:
        x = (x - space.axes[1].values.min() + 1) % 360 + space.axes[1].values.min() - 1
    sheet.say(
        "Positions", f"latitudes and longitudes, by the ensemble's {space.projection['grid_mapping_name']} mapping"
    )
    return [np.where(np.isinf(each), 1e29, each * scale) for each in (y, x)]
