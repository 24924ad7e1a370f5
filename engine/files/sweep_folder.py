"""A sweep's folder: what the sweep is, each run as it finishes, and the results.

`sweep.json` holds the definition, and `finished.jsonl` is the journal.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from assimilab.engine.errors import InputError
from assimilab.engine.files import results
from assimilab.engine.files.journal import Journal, claimed, open_journal
from assimilab.engine.tuning.sweep import Sweep
from assimilab.engine.tuning.trial import BATCHES, SCORES, Status, Trial

FORMAT_VERSION = 1
DEFINITION, JOURNAL, NETCDF, CSV, PLOT = "sweep.json", "finished.jsonl", "sweep.nc", "sweep.csv", "sweep.html"
_MAX_DEFINITION_BYTES = 2**25


class SweepFolder:
    def __init__(self, path: Path, sweep: Sweep, journal: Journal) -> None:
        self.path, self._sweep, self._journal = path, sweep, journal

    def note(self, cell: int, seed: int, trial: Trial) -> None:
        numbers = {"status": int(trial.status), "means": trial.means, "batches": trial.batches}
        self._journal.note({"cell": cell, "seed": seed, **numbers})

    def write_results(self) -> None:
        import pandas as pd

        results.write_netcdf(self._sweep.to_dataset(), self.path / NETCDF)
        table = pd.DataFrame([row.pop("settings") | row for row in self._sweep.rows()])
        results.write_text(table.to_csv(index=False, lineterminator="\n"), self.path / CSV)


@contextmanager
def open_sweep_folder(path: Path, sweep: Sweep) -> Iterator[SweepFolder]:
    """Claim the folder for this sweep, and put into the sweep's table the runs that it already holds."""
    results.prepare_folder(path)
    _is_begun(path, sweep)  # Before the lock too, so that a refused folder is left untouched.
    for name in (JOURNAL, NETCDF, CSV, PLOT):
        results.check_writable(path / name)
    with claimed(path, "sweep"):
        if not _is_begun(path, sweep):
            made_by = {"format_version": FORMAT_VERSION, "assimilab_version": version("assimilab")}
            results.write_text(results.to_json(made_by | sweep.definition()) + "\n", path / DEFINITION)
        with open_journal(path / JOURNAL, partial(_record, sweep)) as journal:
            yield SweepFolder(path, sweep, journal)


def _is_begun(path: Path, sweep: Sweep) -> bool:
    """True if the folder holds this sweep, false if it holds none; InputError if it holds anything else."""
    advice = "Give another --out, or move that folder away."
    with results.explained(path):
        if not (path / DEFINITION).exists():
            if others := [name for name in (JOURNAL, NETCDF, CSV, PLOT) if (path / name).exists()]:
                raise InputError(f"{path} holds a {others[0]} but no {DEFINITION} that says of which sweep. {advice}")
            return False
        with open(path / DEFINITION, "rb") as file:
            content = file.read(_MAX_DEFINITION_BYTES)
    try:
        saved = json.loads(content)
        saved_format = saved["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path / DEFINITION} is damaged, or is not Assimilab's. {advice}") from None
    if saved_format != FORMAT_VERSION:
        raise InputError(f"{path} holds a sweep in another format than {FORMAT_VERSION}, which this release reads.")
    if differing := [name for name, value in sweep.definition().items() if saved.get(name) != value]:
        raise InputError(f"{path} holds a different sweep: it differs in {' and '.join(differing)}. {advice}")
    return True


def _record(sweep: Sweep, run: dict[str, Any]) -> None:
    means = np.array(run["means"], dtype=float).reshape(len(SCORES))
    batches = np.array(run["batches"], dtype=float).reshape(len(SCORES), BATCHES)
    sweep.table.record(run["cell"], run["seed"], Trial(Status(run["status"]), means, batches))
