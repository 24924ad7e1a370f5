"""Which of the ensemble's variables each row observes."""

import re
from fnmatch import fnmatchcase

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Integers
from assimilab.engine.files.cells import is_missing
from assimilab.engine.files.headings import plain_name
from assimilab.engine.files.quantities import quantity_of
from assimilab.engine.offline.columns.sheet import Column, Sheet, groups
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.reading import NONE, paired

_NAMES = ("variable", "variable name", "field", "parameter", "param", "shortname", "var")
_LOOSE_NAMES = ("element", "quantity", "obs type", "type", "kind")
"""These may as well tell the instrument, so they count only if their cells name variables."""
_SOMETHING_ELSE = re.compile(r"(?i)potential|perturbation|virtual|anomal|dew|\b[xy][-_ ]wind")


def variables_of(sheet: Sheet, ensemble: Ensemble) -> Integers:
    """For each row, an index into the ensemble's variables; -1 if it has none."""
    known, stated = list(ensemble.variables), paired(sheet.settings.table.variables)
    for name in (name for name in stated.values() if name != NONE):
        try:
            ensemble.variable(name)
        except InputError as error:
            raise InputError(f"In table.variables, {error}.") from None
    only = stated.pop("", known[0] * (len(known) == 1))
    column = sheet.find("variable", _NAMES, lambda note: False) or _loosely_named(sheet, ensemble, stated)
    if column is None and not only:
        raise sheet.missing("variable", f", as the ensemble has {len(known)}; or set table.variables to one")
    found, shown, faults = np.full(len(sheet), -1), np.full(len(sheet), "", dtype=object), []
    for (cell,), rows in groups(np.array(sheet.texts(column), dtype=object) if column else shown):
        is_blank = cell not in known and is_missing(cell)
        try:
            name = only if is_blank else _meant(cell, ensemble, stated)
        except InputError as error:
            faults.append((rows, f"{error}; table.variables can say which it is"))
            shown[rows] = cell
            continue
        if name in ("", NONE):
            sheet.leave_out(rows, "not in table.variables" if name else "no variable")
            continue
        found[rows] = known.index(name := ensemble.variable(name).name)
        shown[rows] = name
        if not is_blank and cell.casefold() != name.casefold():
            sheet.say("Variables", f"{cell} is {name}")
    if column:
        sheet.reject(faults, column, "not a variable that is analysed", rest=bool((found >= 0).any()))
        sheet.replaced.update([column.place] * ("Variables" not in sheet.said or column.heading == "variable"))
    sheet.shown["variable"] = shown
    return found


def _loosely_named(sheet: Sheet, ensemble: Ensemble, stated: dict[str, str]) -> Column | None:
    def is_known(cell: str) -> bool:
        try:
            return bool(_meant(cell, ensemble, stated))
        except InputError:
            return quantity_of(cell) is not None

    fitting = (each for each in sheet.free if plain_name(each.name) in map(plain_name, _LOOSE_NAMES))
    columns = () if sheet.is_stated("variable") else fitting
    return next((each for each in columns if any(map(is_known, list(dict.fromkeys(sheet.texts(each)))[:50]))), None)


def _meant(cell: str, ensemble: Ensemble, stated: dict[str, str]) -> str:
    """By the user's word, by its name, by CF's standard name, or by what DART and IODA mean by it."""
    for pattern, name in stated.items():
        if fnmatchcase(cell.casefold(), pattern.casefold().replace("[", "[[]")):
            return name
    try:
        return ensemble.variable(cell).name
    except InputError:
        if any(cell.casefold() == name.casefold() for name in ensemble.passed_on) or not (
            name := _by_meaning(cell, ensemble)
        ):
            raise
    return name


def _by_meaning(cell: str, ensemble: Ensemble) -> str:
    attributes = {name: ensemble.dataset[name].attrs for name in ensemble.variables}
    standard = {name: str(each.get("standard_name", "unknown")) for name, each in attributes.items()}
    quantity = quantity_of(cell)
    if quantity is None:
        alike = [
            name
            for name, each in attributes.items()
            if plain_name(cell) in (plain_name(standard[name]), plain_name(each.get("long_name")))
        ]
        return alike[0] if len(alike) == 1 else ""

    def fits(name: str) -> bool:
        words = " ".join(str(attributes[name].get(key, "")) for key in ("long_name", "description"))
        if standard[name] != "unknown":
            return standard[name] in quantity.standard_names
        return quantity.is_at_sea or not _SOMETHING_ELSE.search(words)

    usual = [
        name
        for each in (*quantity.names, cell)
        for name in attributes
        if plain_name(name) == plain_name(each) and fits(name)
    ]
    declared = [name for name in attributes if standard[name] in quantity.standard_names]
    return next(iter(usual or declared * (len(declared) == 1)), "")
