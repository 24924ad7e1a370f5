"""The progress of runs of which a folder may already hold some."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from assimilab.dashboard.cli import report
from assimilab.engine.batch.executors import DaskExecutor, Executor


def resumed_progress(
    executor: Executor, out: Path | None, resumed: int, runs: int
) -> AbstractContextManager[Callable[[float], None]]:
    """Says what is already done, and whether a cluster is waited for; then counts the rest."""
    if resumed:
        report.remark(f"{out} already holds {resumed:,} of the {runs:,} runs.")
    if isinstance(executor, DaskExecutor) and not executor.threads and resumed < runs:
        report.remark("The scheduler has no workers yet; waiting for one.")
    return report.progress("Runs", runs, resumed)
