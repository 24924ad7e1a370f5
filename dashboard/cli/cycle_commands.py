"""The subcommands that cycle an outside model, and that diagnose a filter."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from assimilab import engine
from assimilab.dashboard.cli import file_report, report
from assimilab.dashboard.cli.file_commands import EnsembleFile, Inputs, Settings, TableFiles
from assimilab.dashboard.cli.options import AsJson, Assignments, Memory, Scheduler, Workers, choices_help, given_values
from assimilab.engine.files import results
from assimilab.engine.operations.outside.cycling import Conduct, Cycling
from assimilab.engine.operations.outside.settings import CycleSettings
from assimilab.engine.operations.workspace import Workspace

app = typer.Typer()

_FORECAST = (
    "Your program, as 'PROGRAM {in} {out} {hours}'. It is run once a member, with no shell: it reads the NetCDF file "
    "{in}, and writes {out} in the same layout. {member} and {time} exist too."
)


@app.command(epilog=choices_help(CycleSettings))
def cycle(
    ensemble: EnsembleFile,
    observations: TableFiles,
    forecast: Annotated[str, typer.Option(metavar="WORDS", help=_FORECAST)],
    every: Annotated[str, typer.Option(metavar="6h", help="The time between analyses.")],
    cycles: Annotated[int, typer.Option(metavar="N", help="How many analyses, the first at the ensemble's own time.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Save the cycles as they finish, and resume.")],
    assignments: Assignments = None,
    settings: Settings = None,
    keep: Annotated[str, typer.Option(metavar="N", help="How many of the last ensembles to keep, or all.")] = "1",
    timeout: Annotated[
        str | None, typer.Option(metavar="10min", help="Stop a member's program after this; a bare number is seconds.")
    ] = None,
    retries: Annotated[int, typer.Option(metavar="N", help="How often to try a failed member again.")] = 0,
    skip_failed: Annotated[bool, typer.Option("--skip-failed", help="Go on without a member that fails.")] = False,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Cycle your own model: forecast with your program, and assimilate your observations, in turn."""
    cycling = Cycling(forecast, every, cycles, out, Conduct.of(keep, timeout, retries, skip_failed))
    inputs, values = Inputs(ensemble, observations, settings=settings), given_values(settings, assignments)
    inputs.need_tables()
    with report.stages(), Workspace(out / "tiles", memory, workers, scheduler) as workspace:
        found = cycling.run(inputs.members, inputs.tables, values, workspace, _silent if as_json else _print_cycle)
    summary = found.summary()
    if as_json:
        print(results.to_json(summary))
        return
    left_out = ", ".join(f"{label} from cycle {number}" for label, number in summary["left_out"].items())
    pairs = {"Cycles": f"{found.cycles:,}, to {summary['time']}", "Members left out": left_out}
    pairs |= {"Rows in no cycle": f"{summary['rows_in_no_cycle']:,}", "Last ensemble": str(found.analysis)}
    file_report.print_pairs(
        {name: words for name, words in pairs.items() if words} | {"Record": summary["record"]}, "The run"
    )
    file_report.print_checkup(found.checkup())


def _silent(statistics: dict[str, Any]) -> None:
    pass


def _print_cycle(statistics: dict[str, Any]) -> None:
    """What was understood comes with the first, while a wrong run can still be stopped cheaply."""
    for part, words in statistics.get("understood", {}).items():
        file_report.print_pairs(words, f"The {part}, as it was understood; the settings {part}.* overrule it")
    fits = [
        f"misfit of {row['variable']} {row['background_rmse']:.3g} to {row['analysis_rmse']:.3g}"
        for row in statistics["variables"][:3]
        if row["used"] and math.isfinite(row["background_rmse"] or math.nan)
    ]
    estimates = [f"{name} {each['mean']:.4g} ± {each['spread']:.2g}" for name, each in statistics["parameters"].items()]
    parts = [f"{statistics['used']:,} used", *fits, *estimates[:4]]
    line = f"{statistics['cycle']:>3}  {statistics['time']}  {'; '.join(parts)}. {statistics['warning'] or ''}"
    file_report.print_words(line.rstrip(), apart="understood" in statistics)


@app.command()
def diagnose(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A twin's record, an analysis's report, or a cycle's folder.")
    ],
    as_json: AsJson = False,
) -> None:
    """Say what is wrong with a filter, and what to change, from its innovations alone."""
    with report.stages():
        found = engine.diagnose(result)
    if as_json:
        print(results.to_json(found.summary()))
    else:
        file_report.print_checkup(found)
