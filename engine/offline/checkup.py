"""The innovations in a report of a user's observations, and the doctor's advice in the settings for files."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.diagnostics.doctor import remedies
from assimilab.engine.diagnostics.doctor.findings import BIAS, OUTLIER, SPREAD, STATION, Finding
from assimilab.engine.diagnostics.doctor.sample import Innovations, Sample
from assimilab.engine.diagnostics.innovations import Fit
from assimilab.engine.files.headings import plain_name
from assimilab.engine.offline import placed
from assimilab.engine.offline.columns import marks
from assimilab.engine.offline.reading import NONE, listed, paired

if TYPE_CHECKING:
    import pandas as pd

NUMBERS = ("value", "error", "background", "background_spread", "analysis", "analysis_spread", "departure")
_IN_ORDER = ("variable", *NUMBERS[:-1], "reason")
_NO_PLACE = ("file", "row", "variable", "time", "cycle")
_GROSS, _LONGEST_ADVICE = 4.0, 160


def innovations_in(report: "pd.DataFrame", name: str = "The report") -> Innovations:
    """Of the rows that were used, or rejected as outliers. A column `cycle` before `value` tells several apart."""
    import pandas as pd

    headings = list(map(str, report.columns))
    if lacking := [each for each in _IN_ORDER if each not in headings]:
        raise InputError(f"{name} is not the report of an analysis: it lacks the column {lacking[0]}.")
    if not (
        np.diff([headings.index(each) for each in _IN_ORDER]) > 0
    ).all():  # What stands before `value` is a position.
        raise InputError(f"{name} must keep its columns in the order in which they were written.")
    reasons, ours = report["reason"].fillna(""), headings[: headings.index("value")]
    rows = report[(reasons == "") | (reasons == placed.OUTLIER)]

    def numbers(heading: str) -> np.ndarray:
        return pd.to_numeric(rows[heading], errors="coerce").to_numpy(float)

    value, error, background, spread, analysis, analysis_spread = map(numbers, NUMBERS[:-1])
    with np.errstate(all="ignore"):  # A departure has the prior inflation in it, which the spread has not.
        inflated = ((value - background) / (numbers("departure") if "departure" in headings else 0)) ** 2 - error**2
    prior = np.where(np.isfinite(inflated) & (np.abs(value - background) > 1e-3 * error), inflated.clip(0), spread**2)
    coordinates = [each for each in ours if each not in _NO_PLACE]
    place = np.column_stack([np.empty((len(rows), 0)), *map(numbers, coordinates)])
    cycle = numbers("cycle") if "cycle" in ours else np.ones(len(rows))
    variable, variables = pd.factorize(_texts(rows["variable"]))
    station, stations = pd.factorize(_stations(rows, headings[len(ours) :], coordinates))
    return Innovations(
        Fit(value, error**2, background, prior, analysis, analysis_spread**2),
        np.nan_to_num(cycle).astype(np.int64),
        variable.astype(np.int64),
        station.astype(np.int64),
        place,
        (reasons[rows.index] == "").to_numpy(),
        list(variables),
        list(stations),
    )


def with_stations(report: "pd.DataFrame", stations: np.ndarray) -> "pd.DataFrame":
    """In a column that `innovations_in` finds, whatever the table called it."""
    return report.assign(station=stations) if (stations != "").any() else report


def _texts(cells: "pd.Series") -> "pd.Series":
    """Without the apostrophe that keeps a spreadsheet from taking one for a formula."""
    return cells.fillna("").astype(str).str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)


def _stations(rows: "pd.DataFrame", passed_on: list[str], coordinates: list[str]) -> "pd.Series":
    """If the table names none, each place is one."""
    for heading in (each for name in marks.STATION for each in passed_on if plain_name(each) == plain_name(name)):
        return (names := _texts(rows[heading])).where(names != "")
    names = _texts(rows["variable"]).str[:0] + "the one at"
    for heading in (each for each in coordinates if each != "level"):
        names += f" {heading} " + rows[heading].map(lambda cell: f"{cell:g}" if isinstance(cell, float) else str(cell))
    return names


@dataclass(frozen=True)
class FileRemedy:
    settings: Mapping[str, Any]
    """Empty if they are not known, as for a report alone. The advice is then from the defaults."""
    adaptive_factors: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, finding: Finding, sample: Sample) -> Finding:
        if finding.kind == STATION:
            return self._passive(finding)
        if finding.kind == OUTLIER:
            limit = self.settings.get("qc.outlier", 0)
            return remedies.advised(finding, {"qc.outlier": _GROSS if not 0 < limit <= _GROSS else limit * 0.75})
        if finding.kind == SPREAD:
            return remedies.of_inflation(finding, sample, self.settings, self.adaptive_factors.get(finding.variable, 1))
        if finding.kind == BIAS:
            wanted = self._with("table.bias", finding, lambda old: float(old or 0) + finding.estimate)
            return remedies.advised(finding, wanted, "If it is the instruments, run it with")
        factor = math.sqrt(remedies.safe_ratio(finding))
        return remedies.advised(finding, self._with("table.error_scale", finding, lambda old: float(old or 1) * factor))

    def _with(self, key: str, finding: Finding, changed: Any) -> dict[str, str]:
        """The setting, with what it says of other variables kept."""
        stated = paired(self.settings.get(key, NONE))
        old = next((stated.pop(name) for name in list(stated) if name.casefold() == finding.variable.casefold()), None)
        stated[finding.variable] = f"{remedies.rounded(changed(old or stated.get(''))):g}"
        return {key: ",".join(f"{name}={value}".removeprefix("=") for name, value in stated.items())}

    def _passive(self, finding: Finding) -> Finding:
        if finding.stations[0].startswith("the one at"):
            return finding._replace(advice="Mark those rows in a column named passive, so that they are only scored.")
        patterns = [re.sub(r"[,;*]", "?", name) for name in finding.stations]
        found = remedies.advised(
            finding, {"qc.passive": ",".join([*listed(self.settings.get("qc.passive", NONE)), *patterns])}
        )
        return (
            found
            if len(found.advice) < _LONGEST_ADVICE
            else found._replace(advice="Name those stations in qc.passive.")
        )
