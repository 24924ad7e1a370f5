"""A cycle's folder. A cycle is whole once its `statistics.json` is there, and nothing is removed before that.

cycle.json                       the format's version, the settings, the forecast, and a checksum of the ensemble
record.nc                        all cycles' statistics and the latest innovations, in one file
cycles/0007/statistics.json      for every cycle
cycles/0007/observations.csv     for every cycle
cycles/0007/analysis.nc          for as many as are kept, with inflation.nc if that is adaptive
cycles/0007/members/             for the last: what the model is given
cycles/0008/forecasts/           for the next: those that are finished, and what each program printed
"""

import json
import shutil
from pathlib import Path
from typing import Any

from assimilab.engine.core.errors import InputError
from assimilab.engine.files import results
from assimilab.engine.files.text import read_bounded

FORMAT_VERSION = 1
WORK, RECORD, CYCLES = "cycle", "record.nc", "cycles"
_LONGEST_STATISTICS = 2**25
_KEYS = {"cycle", "time", "hours", "members", "left_out", "used", "skipped", "variables", "observations_checksum"}


class CycleFiles:
    def __init__(self, folder: Path, number: int) -> None:
        self.folder = own = folder / CYCLES / f"{number:04}"
        self.statistics, self.observations = own / "statistics.json", own / "observations.csv"
        self.analysis, self.inflation = own / "analysis.nc", own / "inflation.nc"
        self.members, self.forecasts = own / "members", own / "forecasts"

    def member(self, label: str) -> Path:
        return self.members / f"member{label}.nc"

    def forecast(self, label: str) -> Path:
        return self.forecasts / f"member{label}.nc"


def saved_settings(folder: Path) -> dict[str, Any]:
    if not (path := folder / f"{WORK}.json").exists():
        raise InputError(f"{folder} is not the folder of a cycle: it has no {path.name}.")
    try:
        saved = json.loads(read_bounded(path, "file", _LONGEST_STATISTICS))
        if saved["format_version"] == FORMAT_VERSION:
            return dict(saved["settings"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not Assimilab's.") from None
    raise InputError(f"{folder} holds a cycle in another format than {FORMAT_VERSION}, which this release reads.")


def finished_cycles(folder: Path) -> list[dict[str, Any]]:
    """The statistics of each."""
    found: list[dict[str, Any]] = []
    while (path := CycleFiles(folder, len(found) + 1).statistics).exists():
        try:
            found.append(json.loads(read_bounded(path, "file", _LONGEST_STATISTICS)))
            is_sound = found[-1].keys() >= _KEYS and not any(
                "/" in each or "\\" in each for each in found[-1]["members"]
            )
        except (ValueError, TypeError, AttributeError, RecursionError):
            is_sound = False
        if not is_sound:
            raise InputError(f"{path} is damaged, or is not Assimilab's.")
    return found


def has_any_forecast(folder: Path) -> bool:
    second = CycleFiles(folder, 2)
    return second.statistics.exists() or any(second.forecasts.glob("*.nc"))


def tidy(folder: Path, done: int, keep: int | None, since: int = 1) -> None:
    """Remove what no later cycle needs, and all ensembles but the last `keep`. Cycles before `since` are tidy."""
    with results.explained(folder):
        for number in range(max(1, since), done + 1):
            files = CycleFiles(folder, number)
            for each in (files.forecasts, *[files.members] * (number < done)):
                shutil.rmtree(each, ignore_errors=True)
        for number in range(max(1, since - (keep or 0)), done - keep + 1) if keep else ():
            for each in (CycleFiles(folder, number).analysis, CycleFiles(folder, number).inflation):
                each.unlink(missing_ok=True)
