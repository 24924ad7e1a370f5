"""The settings by which a user overrules what was understood of her files, and controls their quality."""

import math
import re
from collections.abc import Callable
from typing import Any, ClassVar

import param

from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, flag, number, text
from assimilab.engine.files.text import encoding_named
from assimilab.engine.files.zones import zone_named

AUTO, NONE = "auto", "none"
USUAL_OUTLIER = 3.0
"""While `qc.outlier` is off, the report names the rows beyond this."""


def listed(words: str) -> list[str]:
    """Of a setting such as `t, q`."""
    return [] if words in (AUTO, NONE) else [each.strip() for each in re.split("[,;]", words) if each.strip()]


def paired(words: str) -> dict[str, str]:
    """Of a setting such as `t=K, q=g/kg`. What has no name is under the empty one."""
    return {name.strip(): value.strip() for name, _, value in (each.rpartition("=") for each in listed(words))}


def ends_of(words: str) -> tuple[float, float]:
    """Of a range such as `0:1`, `0:` or `none`."""
    low, high = ("", "") if words == NONE else words.replace("−", "-").split(":")
    if not float(low or -math.inf) <= float(high or math.inf):
        raise ValueError(words)
    return float(low or -math.inf), float(high or math.inf)


def _overrule(label: str, doc: str, form: str, check: Callable[[str], object] = str, default: str = AUTO) -> Any:
    """`check` raises ValueError."""

    def normalise(value: Any) -> str:
        if isinstance(value, dict):
            value = [f"{name}={each}" for name, each in value.items()]
        words = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip()
        if words.lower() in ("", default):
            return default
        check(words)
        return NONE if words.lower() == NONE else words

    return text(default, label, doc, form=f"{default}, or {form}", normalise=normalise)


def _is_zone(words: str) -> None:
    if zone_named(words) is None:
        raise ValueError(words)


def _are_errors(words: str) -> None:
    if not all(0 < float(each) < math.inf for each in paired(words).values()):
        raise ValueError(words)


def _are_numbers(words: str) -> None:
    if not all(math.isfinite(float(each)) for each in paired(words).values()):
        raise ValueError(words)


class Grid(param.Parameterized):
    ring = flag(False, "The points form a ring", "For one coordinate: its last point lies one step before its first.")


class OfEnsemble(param.Parameterized):
    members = _overrule("Members are along", "The dimension that counts the members.", "a dimension's name")
    leave_out = _overrule(
        "Members to leave out",
        "They take no part, and are saved as they were. A failed one cannot be read, "
        "lacks most of a field, or has blown up.",
        "the word failed, or members' labels or files' names, such as 3,104",
        default=NONE,
    )
    variables = _overrule("Variables to update", "The others are saved as they were.", "their names, such as t,u,v")
    grid = _overrule(
        "Positions",
        "The coordinates that place the points.",
        "words such as lat=TLAT,lon=TLONG; y=j,x=i; or site=station",
    )
    levels = _overrule(
        "Levels",
        "What a coordinate measures: pressure, height (above the ground), altitude (above the sea), depth or model. "
        "For a variable, the coordinate that is its level.",
        "words such as lev=pressure hPa; z=altitude m; band=model; or tas=none",
    )
    time = _overrule(
        "Valid time",
        "The coordinate that tells when the fields are valid. With none, a file of one time takes every row.",
        "a coordinate's name, a date or none",
    )
    units = _overrule("Ensemble's units", "For variables whose own are missing or wrong.", "words such as t=K,q=g/kg")
    bounds = _overrule(
        "Bounds",
        "The analysis is held within them. Unless told, they are those of valid_range, valid_min and valid_max.",
        "words such as q=0:,ice=0:1,t=none",
        lambda words: [ends_of(each) for each in paired(words).values()],
    )


class OfTable(param.Parameterized):
    columns = _overrule(
        "Columns",
        "The column for any of: value, error, variance, variable, unit, lat, lon, x, y, site, time, date, hour, "
        "lead, level, pressure, height, altitude, depth, model, station, flag and passive.",
        "words such as value=TEMP,time=valid,level=none",
    )
    variables = _overrule(
        "Rows observe",
        "The ensemble's variable for each name in the table, where * stands for any letters; or one for all rows.",
        "words such as *_TEMPERATURE=t,dewpoint=none",
    )
    units = _overrule(
        "Table's units",
        "Those of its values and errors, whatever it says itself: of all, or by the ensemble's variable; and "
        "of its levels.",
        "words such as degC; or t=degF,u=knots,level=Pa",
    )
    error = _overrule(
        "Error, where none is given",
        "A standard deviation, in the unit of the table's values.",
        "words such as 0.5; or t=0.5,u=2",
        _are_errors,
        NONE,
    )
    error_scale = _overrule(
        "Factor on the errors",
        "It multiplies each row's error, a standard deviation: of all rows, or by the ensemble's variable.",
        "words such as 1.5; or t=2,u=0.8",
        _are_errors,
        NONE,
    )
    bias = _overrule(
        "Bias of the values",
        "It is taken off each row's value, in the ensemble's unit: of all rows, or by the ensemble's variable.",
        "words such as 0.3; or t=0.3,u=-1",
        _are_numbers,
        NONE,
    )
    zone = _overrule(
        "Time zone",
        "That of times that name none. Unless told, it is the one in their heading, or UTC.",
        "words such as UTC+2, EST or Europe/Berlin",
        _is_zone,
    )
    dates = choice(
        AUTO,
        "01/02/2017 has",
        "Unless told, another date of the column must show it.",
        options={AUTO: "As the table shows", "day-first": "The day first", "month-first": "The month first"},
    )
    decimal = choice(
        AUTO,
        "Decimal mark",
        "It tells what 1,234 and 1.234 mean. Unless told, other numbers of the table must show it.",
        options={AUTO: "As the table shows", "point": "A point", "comma": "A comma"},
    )
    missing = _overrule(
        "Codes for a missing value",
        "Beyond the usual ones, in any column of numbers.",
        "words such as -1,255",
        lambda words: list(map(float, listed(words))),
        NONE,
    )
    encoding = _overrule(
        "Text encoding",
        "Unless told, it is Unicode, or the likeliest of cp1252, cp1250 and cp1251.",
        "words such as cp1250, latin-1 or shift_jis",
        encoding_named,
    )


class Quality(param.Parameterized):
    outlier = number(
        0.0,
        "Outlier limit",
        "A row is rejected if it lies more than this many of its expected deviations from the background; 0 for none. "
        f"The report then still names those beyond {USUAL_OUTLIER:g}.",
        bounds=(0, 1e6),
        slider=(0, 10),
        step=0.5,
        off=0,
        unit="deviations",
    )
    passive = _overrule(
        "Passive rows",
        "They are scored, and not assimilated. A column named passive marks further ones.",
        "names of variables or stations, such as q,Buoy*",
        default=NONE,
    )
    accept = _overrule(
        "Good flags",
        "Rows with any other flag are skipped. Unless told, a PreQC must be below 4, and a word must not say bad.",
        "words such as 1,2,E",
    )


class ReadingSettings(Configuration):
    sections: ClassVar = {"grid": Grid, "ensemble": OfEnsemble, "table": OfTable, "qc": Quality}

    grid: Grid
    ensemble: OfEnsemble
    table: OfTable
    qc: Quality

    def of_the_ensemble(self) -> dict[str, Any]:
        """Those that decide how its file is understood."""
        return {key: value for key, value in self.items() if key.startswith(("grid.", "ensemble."))}
