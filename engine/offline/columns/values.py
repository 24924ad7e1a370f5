"""Each row's value and error variance, in the unit of the variable that it observes."""

import re
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.headings import ERROR, VALUE, VARIANCE
from assimilab.engine.files.units import Conversion, UnitError, conversion, is_blank, is_unit, measures
from assimilab.engine.offline.columns.sheet import HUGE, Column, Parsed, Sheet, groups, is_code
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.variables import Variable
from assimilab.engine.offline.reading import AUTO, listed, paired

CODE = "a code for a missing value"
_HARMLESS_FLAGS = set("*eEABCDFGHV")
"""In NOAA's and Canada's tables: derived, estimated, summed over so many reports, or variable."""
_NO_UNIT = re.compile(
    r"(?i)\b(obs|observed|measured|raw|std\.?( ?dev\.?)?|standard deviation|sd|rms|(1 ?-?)?(sigma|σ))(?!\w)|±|\+/-"
)


class Measured(NamedTuple):
    value: Floats
    variance: Floats
    may_be_code: np.ndarray
    error_may_be_code: np.ndarray
    """As they were written. Only the background can tell whether 99.0 is a humidity."""
    column: Column
    """That of the errors."""


def measured(sheet: Sheet, ensemble: Ensemble, which: Integers) -> Measured:
    """`which` is each row's variable."""
    if (column := sheet.find("value", VALUE)) is None:
        raise sheet.missing("value")
    parsed, variables = sheet.parse_numbers(column, suffixed=True), list(ensemble.variables.values())
    given = sheet.accept(parsed)
    sheet.leave_out(np.isnan(given), "no value")
    sheet.leave_out(np.abs(given) > HUGE, CODE)
    units = _units(sheet, parsed, variables, which, sheet.find("unit", ("unit", "units", "value unit", "obs unit")), "")
    scale, offset = _conversions(sheet, column, variables, which, units, "values")
    variance, written = _variances(sheet, variables, which, units, scale)
    sheet.leave_out(np.isnan(variance) & is_code(given) & (given < 0), CODE)
    sheet.leave_out(np.isnan(variance), "no error")
    sheet.replaced.add(column.place)
    bias, factor = (_corrections(sheet, variables, *each)[which] for each in (("bias", 0), ("error_scale", 1)))
    return Measured(
        given * scale + offset - bias,
        variance * factor**2,
        is_code(given),
        is_code(written),
        sheet.find("error", ERROR) or sheet.find("variance", VARIANCE) or column,
    )


def _corrections(sheet: Sheet, variables: list[Variable], name: str, usual: float) -> Floats:
    """For each variable, and last for rows that have none."""
    stated = _stated(sheet.settings[f"table.{name}"], variables, f"table.{name}")
    if any(stated):
        sheet.say("Units", f"corrected by table.{name} = {sheet.settings[f'table.{name}']}")
    return np.array([*(float(each or usual) for each in stated), usual])


def _stated(words: str, variables: list[Variable], key: str) -> list[str]:
    """A setting's words for each variable."""
    stated = {name.casefold(): each for name, each in paired(words).items()}
    if unknown := stated.keys() - {"", "level", *(each.name.casefold() for each in variables)}:
        raise InputError(f"{key} names {quoted(min(unknown))}, which is not a variable of the ensemble.")
    return [stated.get(each.name.casefold(), stated.get("", "")) for each in variables]


def _units(
    sheet: Sheet,
    parsed: Parsed,
    variables: list[Variable],
    which: Integers,
    own: Column | None,
    usual: np.ndarray | str,
) -> np.ndarray:
    """For each row: the setting's, or that in its cell, or in a column of units, or in the heading; or the `usual`."""
    units = np.broadcast_to(
        np.array(_NO_UNIT.sub("", parsed.column.note).strip(" ,;") or usual, dtype=object), which.shape
    ).copy()
    if own is not None:
        sheet.replaced.add(own.place)
        for (cell,), rows in groups(np.array(sheet.texts(own), dtype=object)):
            units[rows] = units[rows] if is_blank(cell) else cell
    for (index, suffix), rows in groups(which, parsed.suffixes) if parsed.suffixes is not None else ():
        is_long = len(suffix) > 1 or suffix in ("K", "m", "%", "°")
        if is_unit(suffix) and (is_long or (index >= 0 and measures(suffix, variables[index].unit))):
            units[rows] = suffix
        elif suffix:
            accepted = sheet.settings.qc.accept
            if suffix in (_HARMLESS_FLAGS if accepted == AUTO else listed(accepted)):
                sheet.say("Flags", f"numbers with the flag {suffix} are used")
            else:
                sheet.leave_out(rows, "a flagged value", f"Its flag is {quoted(suffix)}; qc.accept can allow it")
    for index, unit in enumerate(_stated(sheet.settings.table.units, variables, "table.units")):
        if unit:
            units[which == index] = unit
    return units


def _conversions(
    sheet: Sheet, column: Column, variables: list[Variable], which: Integers, units: np.ndarray, what: str
) -> Floats:
    """(scale or offset, row). For variances, a unit may be the variable's or its square."""
    found, faults = np.array([np.ones(len(which)), np.zeros(len(which))]), []
    for (index, unit), rows in groups(which, units):
        if index < 0 or not sheet.is_live[rows].any():
            continue
        name, wanted = variables[index].name, variables[index].unit
        try:
            change = _of_variance(unit, wanted) if what == "variances" else conversion(unit, wanted)
        except UnitError as error:
            problem = f"{error}, and the ensemble's {quoted(name)} is in {quoted(wanted)}"
            problem += "; table.units or ensemble.units can say more"
            if unit in column.note:
                raise InputError(f"In {sheet.table.name}, column {quoted(column.heading)}: {problem}.") from None
            faults.append((rows, problem))
            continue
        found[:, rows] = np.array(change)[:, None]
        if change.scale != 1 or (change.offset and what == "values"):
            sheet.say(
                "Units",
                f"{plural(len(rows), what[:-1])} of {name} converted from {unit} to {wanted}"
                + " squared" * (what == "variances"),
            )
        elif what == "values" and is_blank(unit):
            sheet.say("Units", f"none given for {name}, so taken as {wanted or 'in the ensemble'}")
        elif what == "values":
            sheet.say(
                "Units",
                f"{name} in {unit}, "
                + ("but the ensemble gives none to compare" if is_blank(wanted) else "as in the ensemble"),
            )
    sheet.reject(faults, column, "a unit that cannot be converted")
    return found


def _of_variance(unit: str, wanted: str) -> Conversion:
    root = re.sub(r"^(?:\((.*)\)|((?:deg )?[^ /^*]+))(?:\^|\*\*)?[2²]$| squared$", r"\1\2", unit)
    try:
        return Conversion(conversion(root, wanted).scale ** 2)
    except UnitError:
        return conversion(unit, wanted, power=2)


def _variances(sheet: Sheet, variables: list[Variable], which: Integers, units: np.ndarray, scale: Floats) -> Floats:
    """(the variance, or the error as it was written; row). An error with no unit of its own has the value's."""
    columns = {"errors": sheet.find("error", ERROR), "variances": sheet.find("variance", VARIANCE)}
    usual = np.array(
        [*(float(each or "nan") for each in _stated(sheet.settings.table.error, variables, "table.error")), np.nan]
    )
    if not any(columns.values()) and np.isnan(usual).all():
        raise sheet.missing("error", ", a standard deviation, or one named 'variance', or the setting table.error")
    found, written = np.full((2, len(which)), np.nan)
    for what, column in ((what, column) for what, column in columns.items() if column is not None):
        parsed = sheet.parse_numbers(column, suffixed=True)
        given = sheet.accept(parsed)
        given[(is_code(given) & (given < 0)) | ((np.abs(given) > HUGE) & (np.abs(given) < 1e40))] = np.nan
        bad = [(given <= 0, "more than zero"), ((given < 1e-100) | (given > 1e100), "from 1e-100 to 1e+100")]
        faults = [
            (np.array([row]), f"it must be {rule}, not {given[row]:g}")
            for rows, rule in bad
            for row in np.flatnonzero(rows & sheet.is_live)
        ]
        sheet.reject(faults, column, "an error that is not more than zero, or is out of range")
        own = _units(sheet, parsed, variables, which, sheet.find("", ("error unit", "error units")), units)
        variance = (
            np.where((given > 0) & (given <= 1e100), given, np.nan)
            * _conversions(sheet, column, variables, which, own, what)[0]
        )
        variance = variance**2 if what == "errors" else variance
        clash = np.abs(variance - found) > 0.02 * variance
        sheet.reject(
            [(clash, "it is not the square of the error; give only one of them")],
            column,
            "an error and a variance that differ",
        )
        found, written = np.where(np.isnan(found), [variance, given], [found, written])
        sheet.replaced.add(column.place)
    return np.array([np.where(np.isnan(found), (usual[which] * scale) ** 2, found), written])
