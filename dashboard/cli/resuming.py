"""The progress of runs of which a folder may already hold some."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from assimilab.dashboard.cli import report


def resumed_progress(out: Path | None, resumed: int, runs: int) -> AbstractContextManager[Callable[[float], None]]:
    """Says what is already done; then counts the rest."""
    if resumed:
        report.remark(f"{out} already holds {resumed:,} of the {runs:,} runs.")
    return report.progress("Runs", runs, resumed)
