"""A sweep's folder: what the sweep is, each run as it finishes, and the results.

`sweep.json` holds the definition, and `finished.jsonl` is the journal.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from assimilab.engine.batch.definition import Definition
from assimilab.engine.batch.sweep import Sweep
from assimilab.engine.batch.trial import Status, Trial, run_trial
from assimilab.engine.core.own import fingerprints
from assimilab.engine.files import results
from assimilab.engine.files.journal import Journal, open_journal

FORMAT_VERSION = 1
JOURNAL, NETCDF, CSV, PLOT = "finished.jsonl", "sweep.nc", "sweep.csv", "sweep.html"


class SweepFolder:
    def __init__(self, path: Path, sweep: Sweep, journal: Journal) -> None:
        self.path, self._sweep, self._journal = path, sweep, journal

    def note(self, cell: int, seed: int, trial: Trial) -> None:
        self._journal.note({"cell": cell, "seed": seed, **trial.for_journal()})

    def write_results(self) -> None:
        import pandas as pd

        results.write_netcdf(self._sweep.to_dataset(), self.path / NETCDF)
        table = pd.DataFrame([row.pop("settings") | row for row in self._sweep.rows()])
        results.write_text(table.to_csv(index=False, lineterminator="\n"), self.path / CSV)


@contextmanager
def open_sweep_folder(path: Path, sweep: Sweep) -> Iterator[SweepFolder]:
    """Claim the folder for this sweep, and put into the sweep's table the runs that it already holds."""
    functions = fingerprints(sweep.chosen_values())
    definition = Definition("sweep", FORMAT_VERSION, sweep.definition(), functions, (JOURNAL, NETCDF, CSV, PLOT))
    with definition.claiming(path) as saved, open_journal(path / JOURNAL, partial(_record, sweep)) as journal:
        if saved is not None and functions and "functions" not in saved:
            _check_by_repeating(path, sweep, definition)
            definition.write(path)
        yield SweepFolder(path, sweep, journal)


def _check_by_repeating(path: Path, sweep: Sweep, definition: Definition) -> None:
    """A sweep that names a user's rules without their fingerprints: one saved run of each must come out the same."""
    repeated: set[str] = set()
    for cell, seed in np.argwhere(sweep.table.statuses != Status.PENDING).tolist():
        settings = sweep.settings(cell, seed)
        if names := fingerprints(settings.values()).keys() - repeated:
            found, saved = (
                run_trial(settings, sweep.cycles, sweep.spinup).means[0],
                sweep.table.by_seed("rmse")[cell, seed],
            )
            if not np.isclose(found, saved, rtol=1e-9, atol=0, equal_nan=True):
                raise definition.edited(path, min(names))
            repeated |= names


def _record(sweep: Sweep, run: dict[str, Any]) -> None:
    sweep.table.record(run["cell"], run["seed"], Trial.from_journal(run))
