"""What the command line shows to a person. Progress goes to standard error, results to standard output."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from assimilab.engine.compiled.kernel import is_compiling
from assimilab.engine.studies.findings import StudyResult

COMPILING = "Compiling the engine for this computer. It takes some seconds, and only the first time."
_VERDICT_STYLES = {"reproduced": "green", "not reproduced": "red", "inconclusive": "yellow"}


@contextmanager
def progress(cycles: int) -> Iterator[Callable[[int], None]]:
    """A bar with the time left, on a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda _: None
        return
    with Progress(console=console, transient=True) as bar, announcing_compilation():
        task = bar.add_task("Cycling", total=cycles)
        yield lambda done: bar.advance(task, done)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if the work inside has to compile."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            if is_compiling():
                print(COMPILING, file=sys.stderr, flush=True)
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def print_run(summary: Mapping[str, Any]) -> None:
    error = summary["rmse_standard_error"]
    table = Table.grid(padding=(0, 3))
    table.add_row("cycles", f"{summary['cycles']:,}", f"after a spin-up of {summary['spinup']:,}")
    table.add_row("rmse", f"{summary['rmse']:.4f}" + ("" if math.isnan(error) else f" ± {error:.4f}"), "analysis")
    for name, note in [
        ("spread", "analysis"),
        ("crps", "analysis"),
        ("background_rmse", ""),
        ("background_spread", "before inflation"),
        ("innovation_ratio", "found over expected variance"),
        ("mean_inflation", ""),
    ]:
        table.add_row(name, _numbers(summary[name], 4), note)
    table.add_row("observations", f"{summary['observations_used']:,} used, {summary['observations_missing']:,} missing")
    _console().print(table)
    if summary["warning"]:
        print(summary["warning"])


def print_study(result: StudyResult) -> None:
    columns = list(next(iter(result.values.values())))
    values = Table("", *columns, title=result.source, title_justify="left", box=None)
    for name, row in result.values.items():
        values.add_row(name, *(_numbers(row[column], 6) for column in columns))
    findings = Table("The paper's claim", "Measured", "Verdict", show_lines=True)
    for finding in result.findings:
        findings.add_row(finding.claim, finding.measured, f"[{_VERDICT_STYLES[finding.verdict]}]{finding.verdict}")
    _console().print(values, findings)


def _console() -> Console:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    return Console(highlight=False)


def _numbers(values: Any, decimals: int) -> str:
    rows = np.atleast_2d(values)
    return "\n".join("  ".join("-" if np.isnan(x) else f"{x:.{decimals}f}" for x in row) for row in rows)


def print_text(text: str) -> None:
    """As it is, in UTF-8 whatever the terminal's code page."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
