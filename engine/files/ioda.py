"""JEDI's observation files, as a table: NetCDF with IODA's groups, or any table with IODA's names for its columns."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.files.headings import Heading
from assimilab.engine.files.quantities import quantity_of
from assimilab.engine.files.soundness import UnsoundError
from assimilab.engine.files.table import MAX_COLUMNS, Table, as_printed, as_texts, check_rows

_VALUES, _METADATA = "ObsValue", "MetaData"
_OF_VARIABLES = (_VALUES, "ObsError", "PreQC")
_PROPER = {name.lower(): name for name in (*_OF_VARIABLES, _METADATA)}
_GROUPS = "|".join(_PROPER)
_NAME = re.compile(rf"(?i)/?(?P<group>{_GROUPS})/(?P<name>.+)|(?P<older_name>.+)@(?P<older_group>{_GROUPS})")
_MEANINGS = {"height": "altitude", "geopotentialheight": "altitude", "depthbelowwatersurface": "depth"}
"""IODA's heights are above the sea."""
_USUAL_UNITS = {"pressure": "Pa", "air_pressure": "Pa", "altitude": "m", "depth": "m"}


def group_of(heading: str) -> str:
    """Of a name such as ObsValue/airTemperature, or airTemperature@ObsValue; empty if it is no such name."""
    return _parts(Heading.of(heading).name)[0]


def _parts(name: str) -> tuple[str, str]:
    found = _NAME.fullmatch(name)
    return (
        (_PROPER[(found["group"] or found["older_group"]).lower()], found["name"] or found["older_name"])
        if found
        else ("", name)
    )


def holds_observations(file: Any) -> bool:
    """Of an open netCDF4.Dataset."""
    return _VALUES in file.groups or any(_parts(name)[0] == _VALUES for name in file.variables)


def read_ioda(path: Path, name: str, most_rows: int) -> Table:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        if not holds_observations(file):
            raise UnsoundError(f"it is NetCDF, but has no group {_VALUES}, as IODA's observations have")
        found = {
            f"{group}/{key}": each
            for group in (_METADATA, *_OF_VARIABLES)
            for key, each in (file[group].variables.items() if group in file.groups else ())
        } | {key: each for key, each in file.variables.items() if group_of(key)}
        observed = [each for key, each in found.items() if group_of(key) == _VALUES]
        if not (by_location := [each for each in observed if each.ndim == 1]):
            what = f"{quoted(observed[0].name)} has channels or layers" if observed else "it holds no values"
            raise UnsoundError(f"{what}; only one value for each location is read")
        check_rows(name, len(by_location[0]) * len(by_location), most_rows)
        columns = {}
        for key, each in list(found.items())[:MAX_COLUMNS]:
            is_text = each.dtype == "S1" and each.ndim == 2 and each.shape[1] <= 256
            if each.dimensions[:1] == by_location[0].dimensions and (each.ndim == 1 or is_text):
                unit = str(getattr(each, "units", ""))
                columns[key + f" ({unit})" * bool(unit) * (each.dtype != str)] = _cells(each[:], is_text)
        table = Table.of_columns(name, columns, "IODA's NetCDF")
        left = [each.name for each in observed if each.ndim != 1]
        return replace(table, form=table.form + f"; not read, as they have channels: {', '.join(left)}" * bool(left))


def _cells(values: Any, is_text: bool) -> np.ndarray:
    if is_text and values.ndim == 2:
        return as_texts(b"".join(row).rstrip(b"\0") for row in np.ma.filled(values, b""))
    if values.dtype.kind not in "iuf":
        return as_texts(values)
    return np.where(np.ma.getmaskarray(values), np.nan, as_printed(np.ma.getdata(values)))


def by_observation(table: Table, most_rows: int) -> Table:
    """IODA has a row for each location, and columns for each variable. Any other table is left as it is."""
    headings = [Heading.of(each) for each in table.header]
    places = {_parts(heading.name): index for index, heading in enumerate(headings)}
    variables = [name for group, name in places if group == _VALUES]
    if not variables:
        return table
    check_rows(table.name, len(table) * len(variables), most_rows)

    def note(index: int) -> str:
        return headings[index].note or table.notes.get(index, "")

    def repeated(words: list[str]) -> np.ndarray:
        return np.repeat(np.array(words, dtype=object), len(table))

    columns = {"variable": repeated(variables)}
    for group in (group for group in _OF_VARIABLES if any((group, name) in places for name in variables)):
        own = [places.get((group, name)) for name in variables]
        columns[group] = _joined(table, own)
        if group != "PreQC" and any(units := ["" if index is None else note(index) for index in own]):
            columns["unit" if group == _VALUES else "error unit"] = repeated(units)
    quantities = [quantity_of(name) for name in variables]
    is_at_sea = all(each and each.is_at_sea for each in quantities)
    for (group, name), index in places.items():
        if group not in _OF_VARIABLES:
            meant = _MEANINGS.get(name.lower(), name) if group and not (is_at_sea and name == "height") else name
            meant = name if ("", meant) in places or (_METADATA, meant) in places or meant in columns else meant
            unit = note(index) or _USUAL_UNITS.get(meant.lower(), "") * bool(group)
            # Beside what is measured at the surface, a pressure is the station's, and no level.
            own = [
                None if meant.lower() in _USUAL_UNITS and each and each.is_at_surface else index for each in quantities
            ]
            columns.setdefault(meant + f" ({unit})" * bool(unit), _joined(table, own))
    starts = len(table) * np.arange(len(variables))
    faults = {int(start) + index: fault for start in starts for index, fault in table.faults.items()}
    rows = np.tile(table.rows, len(variables))
    return replace(table, header=list(columns), columns=list(columns.values()), rows=rows, faults=faults, notes={})


def _joined(table: Table, columns: list[int | None]) -> np.ndarray:
    if all(index is None or table.columns[index].dtype != object for index in columns):
        return np.concatenate(
            [np.full(len(table), np.nan) if each is None else table.columns[each] for each in columns]
        )
    return np.array(
        [cell for each in columns for cell in ([""] * len(table) if each is None else table.texts(each))], object
    )
