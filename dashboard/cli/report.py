"""What the command line shows to a person. Progress goes to standard error, results to standard output."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from assimilab.engine.compiled.kernel import is_compiling
from assimilab.engine.settings.declaration import as_text
from assimilab.engine.studies.findings import StudyResult
from assimilab.engine.tuning.sweep import Sweep

COMPILING = "Compiling the engine for this computer. It takes some seconds, and only the first time."
_LOG_SECONDS = 30
_MOST_ROWS = 200
_VERDICT_STYLES = {"reproduced": "green", "not reproduced": "red", "inconclusive": "yellow"}


@contextmanager
def progress(what: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """A bar with the time left on a terminal; elsewhere, as in a batch job's log, a line every half minute."""
    console = Console(stderr=True)
    columns = (TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), TextColumn("left"))
    bar = Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, speed_estimate_period=120
    )
    task, logged = bar.add_task(what, total=total, completed=done), time.monotonic()

    def advance(count: int) -> None:
        nonlocal logged
        bar.advance(task, count)
        if not console.is_terminal and time.monotonic() - logged > _LOG_SECONDS:
            state, logged = bar.tasks[0], time.monotonic()
            remark(f"{what}: {state.completed:,.0f} of {total:,}; {timedelta(seconds=state.time_remaining or 0)} left.")

    with ExitStack() as stack:
        if console.is_terminal:
            stack.enter_context(bar)
            stack.enter_context(announcing_compilation())
        yield advance


def remark(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if the work inside has to compile."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            if is_compiling():
                remark(COMPILING)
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


def print_sweep(sweep: Sweep) -> None:
    rows, best = sweep.rows(), sweep.table.best("rmse")
    notes = (
        {} if best is None else dict.fromkeys(sweep.table.tied_with("rmse", best).tolist(), "as good") | {best: "best"}
    )
    shown = np.sort(np.argsort(sweep.table.mean("rmse"))[:_MOST_ROWS]).tolist()
    table = Table(*sweep.axes, "rmse", "± 95%", "spread", "crps", "", box=None)
    for cell in shown:
        row = rows[cell]
        scores = (_numbers(row[name], 4) for name in ("rmse", "rmse_margin", "spread", "crps"))
        note = notes.get(cell, "" if row["status"] == "ok" else row["status"])
        table.add_row(*map(as_text, row["settings"].values()), *scores, note, style="bold" * (cell == best))
    console = _console()
    console.width = max(console.width, 60 + sum(len(key) + 2 for key in sweep.axes))  # Never cut a number short.
    console.print(table)
    if len(shown) < len(rows):
        print(f"These are the best {len(shown)} of {len(rows):,} cells; --out and --json give all.")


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
