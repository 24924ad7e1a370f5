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

from assimilab.engine.batch.sweep import Sweep
from assimilab.engine.batch.trial import BATCHES, SCORES, Status, Trial, run_trial
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import fingerprints
from assimilab.engine.files import results
from assimilab.engine.files.journal import Journal, claimed, open_journal

FORMAT_VERSION = 1
DEFINITION, JOURNAL, NETCDF, CSV, PLOT = "sweep.json", "finished.jsonl", "sweep.nc", "sweep.csv", "sweep.html"
_MAX_DEFINITION_BYTES = 2**25
_ADVICE = "Give another --out, or move that folder away."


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
    _saved_definition(path, sweep)  # Before the lock too, so that a refused folder is left untouched.
    for name in (JOURNAL, NETCDF, CSV, PLOT):
        results.check_writable(path / name)
    with claimed(path, "sweep"):
        saved, functions = _saved_definition(path, sweep), fingerprints(sweep.chosen_values())
        if saved is None:
            _write_definition(path, sweep, functions)
        with open_journal(path / JOURNAL, partial(_record, sweep)) as journal:
            if saved is not None and functions and "functions" not in saved:
                _check_by_repeating(path, sweep)
                _write_definition(path, sweep, functions)
            yield SweepFolder(path, sweep, journal)


def _write_definition(path: Path, sweep: Sweep, functions: dict[str, str]) -> None:
    made_by = {"format_version": FORMAT_VERSION, "assimilab_version": version("assimilab")}
    definition = made_by | sweep.definition() | ({"functions": functions} if functions else {})
    results.write_text(results.to_json(definition) + "\n", path / DEFINITION)


def _check_by_repeating(path: Path, sweep: Sweep) -> None:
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
                raise _edited(path, min(names))
            repeated |= names


def _edited(path: Path, name: str) -> InputError:
    return InputError(f"{path} holds a sweep of {name} as it was before an edit. {_ADVICE}")


def _saved_definition(path: Path, sweep: Sweep) -> dict[str, Any] | None:
    """That of this sweep, or None if the folder holds none; InputError if it holds anything else."""
    with results.explained(path):
        if not (path / DEFINITION).exists():
            if others := [name for name in (JOURNAL, NETCDF, CSV, PLOT) if (path / name).exists()]:
                raise InputError(f"{path} holds a {others[0]} but no {DEFINITION} that says of which sweep. {_ADVICE}")
            return None
        with open(path / DEFINITION, "rb") as file:
            content = file.read(_MAX_DEFINITION_BYTES)
    try:
        saved = json.loads(content)
        saved_format = saved["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path / DEFINITION} is damaged, or is not Assimilab's. {_ADVICE}") from None
    if saved_format != FORMAT_VERSION:
        raise InputError(f"{path} holds a sweep in another format than {FORMAT_VERSION}, which this release reads.")
    before = saved["functions"] if isinstance(saved.get("functions"), dict) else {}
    now = fingerprints(sweep.chosen_values())
    for name, mark in before.items():
        stem = name.removesuffix(f"-{mark}")
        if now.get(name) != mark and any(each.removesuffix(f"-{now[each]}") == stem or each == name for each in now):
            raise _edited(path, stem)
    if differing := [name for name, value in sweep.definition().items() if saved.get(name) != value]:
        raise InputError(f"{path} holds a different sweep: it differs in {' and '.join(differing)}. {_ADVICE}")
    return saved


def _record(sweep: Sweep, run: dict[str, Any]) -> None:
    means = np.array(run["means"], dtype=float).reshape(len(SCORES))
    batches = np.array(run["batches"], dtype=float).reshape(len(SCORES), BATCHES)
    sweep.table.record(run["cell"], run["seed"], Trial(Status(run["status"]), means, batches))
