"""A whole sweep in one call: checked, run on an executor, and saved as it goes."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assimilab.engine.batch.executors import Executor, open_executor
from assimilab.engine.batch.sweep import Sweep
from assimilab.engine.batch.sweep_folder import SweepFolder, open_sweep_folder
from assimilab.engine.batch.trial import Trials
from assimilab.engine.cycling.run import CYCLES, SPINUP

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    vary: Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    *,
    cycles: int = CYCLES,
    spinup: int = SPINUP,
    seeds: int = 1,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "xr.Dataset":
    """The scores of every combination of the values in `vary`, with one dimension for each of its keys.

    With `out`, runs are saved in that folder as they finish, and the same call later does only what is missing.
    """
    job = Sweep(vary, settings, cycles, spinup, seeds)
    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(workers, scheduler))
        complete(job, executor, None if out is None else stack.enter_context(open_sweep_folder(Path(out), job)))
    return job.to_dataset()


def complete(
    job: Sweep, executor: Executor, folder: SweepFolder | None, progress: Callable[[int], object] = lambda runs: None
) -> None:
    with closing(job.run(Trials(executor))) as runs:
        for finished in runs:
            if folder is not None:
                folder.note(*finished)
            progress(1)
    if folder is not None:
        folder.write_results()
