"""A whole comparison in one call: checked, run on an executor, and saved as it goes."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assimilab.engine.batch.comparison import BUDGET, CYCLES, SEEDS, SPINUP, Comparison
from assimilab.engine.batch.comparison_folder import ComparisonFolder, open_comparison_folder
from assimilab.engine.batch.comparison_result import rankings, to_dataset
from assimilab.engine.batch.executors import Executor, open_executor

if TYPE_CHECKING:
    import xarray as xr


def compare(
    methods: Mapping[str, Any] | Iterable[Any],
    settings: Mapping[str, Any] | None = None,
    *,
    along: Mapping[str, Any] | None = None,
    cycles: int = CYCLES,
    spinup: int = SPINUP,
    seeds: int = SEEDS,
    budget: int = BUDGET,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "xr.Dataset":
    """Tune each method with the same effort, score all on the same fresh truths, and rank them.

    `methods` maps each name to a method's own settings, or lists kinds and functions. `settings` are common to all.
    A method is tuned over what it registers and you have not fixed, and over any value that is `tune(low, high)`.
    That takes `budget` runs, on other seeds than the `seeds` that are scored. With `along`, such as
    `{"members": [5, 10, 20]}`, all is done anew at each value.

    The result has the dimension `method`, and one more for `along`. With `out`, runs are saved in that folder as
    they finish, and the same call later does only what is missing.
    """
    job = Comparison(methods, settings, along=along, cycles=cycles, spinup=spinup, seeds=seeds, budget=budget)
    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(workers, scheduler))
        folder = None if out is None else stack.enter_context(open_comparison_folder(Path(out), job))
        result = complete(job, executor, folder)
    # A script would otherwise meet only a NaN.
    failed = {name: row["warnings"][-1] for _, rows in rankings(result) for name, row in rows.items() if row["failed"]}
    for name, words in failed.items():
        warnings.warn(f"For {name}: {words}", RuntimeWarning, stacklevel=2)
    return result


def complete(
    job: Comparison,
    executor: Executor,
    folder: ComparisonFolder | None,
    progress: Callable[[int], object] = lambda runs: None,
) -> "xr.Dataset":
    """Do the runs that are missing, and give the result. `progress` is told of each few that are finished."""
    done = [each.progress()[0] for each in job.contests]
    with closing(job.run(executor)) as runs:
        for number, run, outcome in runs:
            if folder is not None:
                folder.note(number, run, outcome)
            before, done[number] = done[number], job.contests[number].progress()[0]
            progress(done[number] - before)
    result = to_dataset(job)
    if folder is not None:
        folder.write_results(result)
    return result
