"""The subcommands, and their flags."""

from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from assimilab.dashboard.cli import compare, cycle_commands, file_commands, grade, report
from assimilab.dashboard.cli.options import (
    AsJson,
    Assignments,
    Cycles,
    Scheduler,
    SettingsFile,
    Spinup,
    Workers,
    choices_help,
    given_values,
)
from assimilab.dashboard.cli.resuming import resumed_progress
from assimilab.engine import BlowUpError, Envelopes, InputError, read_settings
from assimilab.engine.batch import training
from assimilab.engine.batch.executors import open_executor
from assimilab.engine.batch.sweep import Sweep
from assimilab.engine.batch.sweep_folder import PLOT, open_sweep_folder
from assimilab.engine.batch.sweeping import complete
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import plural
from assimilab.engine.cycling.run import CYCLES, SPINUP, Run
from assimilab.engine.files import results
from assimilab.engine.files.earlier import keep_earlier
from assimilab.engine.files.settings_file import parse_assignments
from assimilab.engine.studies import catalogue

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.add_typer(file_commands.app)
app.add_typer(cycle_commands.app)


def _print_version(asked: bool) -> None:
    if asked:
        print("assimilab", version("assimilab"))
        raise typer.Exit


@app.callback()
def assimilab(
    _: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """A laboratory for ensemble data assimilation. With no command, it serves the app."""


@app.command()
def serve(
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default 5006, or a free one.")] = None,
    address: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open the app in a browser.")] = True,
    origins: Annotated[
        list[str] | None,
        typer.Option("--origin", metavar="HOST[:PORT]", help="A name by which browsers reach it; may be repeated."),
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="/PATH", help="Serve under this path.")] = "",
    processes: Annotated[int, typer.Option(min=1, max=64, help="How many share the visitors.")] = 1,
    lessons: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of your own lessons.")] = None,
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="The most that it may take, such as 8GB.")] = None,
) -> None:
    """Serve the app."""
    from assimilab.dashboard.cli.serve import Site, serve

    serve(Site(address, port, tuple(origins or ()), prefix, processes, lessons, memory), browser)


@app.command(name="compile")
def compile_ahead() -> None:
    """Compile now all that the app's pages need. A server otherwise does so in the background."""
    from assimilab.dashboard.warming import compile_all

    for name in compile_all():
        print(f"{name}…", flush=True)
    print("All is compiled.")


@app.command()
def lessons(folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", show_default=False)] = None) -> None:
    """Run your own lessons, or ours, and check that all that they say happens."""
    from assimilab.dashboard.lessons import catalogue, judging

    found, problems = (catalogue.shipped(), []) if folder is None else catalogue.in_folder(folder)
    for lesson in () if problems else found:
        with report.announcing_compilation_on_a_terminal():
            faults = list(judging.faults(lesson))
        print(*faults or [f"{lesson.name}: all {len(lesson.steps)} steps hold."], sep="\n", flush=True)
        problems += faults
    if problems:
        raise InputError(problems[0] + f" And {len(problems) - 1} more." * (len(problems) > 1))


app.command()(grade.grade)


@app.command(epilog=choices_help(Settings))
def run(
    settings: SettingsFile = None,
    assignments: Assignments = None,
    cycles: Cycles = CYCLES,
    spinup: Spinup = SPINUP,
    ensembles: Annotated[bool, typer.Option("--ensembles", help="Also save the states and observations.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="F.nc", help="Save the record as NetCDF.")] = None,
    envelopes: Annotated[Path | None, typer.Option(metavar="F.nc", help="Your own, for localization.taper.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run one experiment, and report its scores."""
    values = given_values(settings, assignments)
    job = Run(values, cycles, spinup, ensembles, Envelopes.load(envelopes) if envelopes else None)
    if out is not None:
        results.check_writable(out)
        results.check_apart(out, {"settings": settings, "envelopes": envelopes})
    elif ensembles:
        raise InputError("--ensembles needs --out F.nc, to save them in.")
    try:
        with report.progress("Cycles", spinup + cycles) as advance:
            job.execute(advance)
    except BlowUpError as error:
        if as_json:
            scored = max(0, job.experiment.cycle - spinup)
            print(results.to_json({"rmse": None, "spread": None, "cycles": scored, "error": str(error)}))
        raise
    if out is not None:
        results.write_netcdf(job.to_dataset(), out)
    if as_json:
        print(results.to_json(job.summary()))
    else:
        report.print_run(job.summary())


@app.command()
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(catalogue.STUDIES)}.")],
    scale: Annotated[str, typer.Option(metavar="|".join(catalogue.SCALES), help="How much to compute.")] = "quick",
    assignments: Assignments = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the results, and resume.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Rerun a paper's experiment, and judge its claims."""
    settings = catalogue.study_settings(name, parse_assignments(assignments or []), scale)
    paths = [out / f"{name}.{ending}" for ending in ("json", "nc", "html")] if out else []
    for path in paths:
        results.prepare_folder(path.parent)
        results.check_writable(path)
    watcher = partial(report.study_progress, saving=out is not None)
    result = catalogue.study(
        name, settings, scale=scale, workers=workers, scheduler=scheduler, out=out, watcher=watcher
    )
    found = {"study": name, "scale": scale, "source": result.source, "settings": dict(settings)}
    text = results.to_json(
        {
            **result.data.attrs,
            **found,
            "values": result.values,
            "findings": [{key: words for key, words in asdict(each).items() if words} for each in result.findings],
        }
    )
    if paths:
        from assimilab.dashboard.plots.results import study_html

        if kept := keep_earlier(paths, text):
            report.remark(f"{out} held results with other settings. They are kept in {kept}.")
        results.write_text(text + "\n", paths[0])
        results.write_netcdf(result.data, paths[1])
        results.write_text(study_html(name, result), paths[2])
    if as_json:
        print(text)
    else:
        report.print_study(result)


@app.command(epilog=choices_help(Settings))
def sweep(
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=VALUES", help="A list 2,4,8 or a range 1:1.2:0.05 or 2:16:x2; may be repeated."),
    ],
    settings: SettingsFile = None,
    assignments: Assignments = None,
    seeds: Annotated[int, typer.Option(help="The number of truths on which each cell runs.")] = 1,
    cycles: Cycles = CYCLES,
    spinup: Spinup = SPINUP,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save runs as they finish, and resume.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Run every combination of some settings' values."""
    fixed, varied = parse_assignments(assignments or []), parse_assignments(vary, "--vary", once=True)
    if both := fixed.keys() & varied.keys():
        raise InputError(f"{min(both)} is in both --set and --vary.")
    job = Sweep(varied, (read_settings(settings) if settings else {}) | fixed, cycles, spinup, seeds)
    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(workers, scheduler))
        folder = stack.enter_context(open_sweep_folder(out, job)) if out else None
        resumed, runs = job.table.finished, job.table.statuses.size
        with resumed_progress(out, resumed, runs) as advance:
            complete(job, executor, folder, advance)
        if out:
            from assimilab.dashboard.plots.results import sweep_html

            results.write_text(sweep_html(job.to_dataset()), out / PLOT)
    if as_json:
        best = job.table.best("rmse")
        counts = {"runs_computed": runs - resumed, "runs_resumed": resumed}
        length = {"cycles": cycles, "spinup": spinup, "seeds": seeds}
        print(results.to_json({"cells": job.rows(), "best": best, **length, **counts, "settings": job.fixed}))
    else:
        report.print_sweep(job)


app.command(cls=compare.SeveralMethods, epilog=choices_help(Settings))(compare.compare)


@app.command()
def train(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Save the training as it goes, and resume.")],
    settings: SettingsFile = None,
    assignments: Assignments = None,
    cycles: Annotated[int, typer.Option(help="The number of cycles to train, in all.")] = training.CYCLES,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Train RCF envelopes."""
    values = given_values(settings, assignments)
    with open_executor(workers, scheduler) as executor:
        job = training.TrainingJob(values, cycles, out)
        if resumed := job.trained:
            report.remark(f"{out} already holds {plural(resumed, 'cycle')}.")
        with report.stages():
            envelopes = job.complete(executor)
    if job.lacks_unclipped:
        report.remark(
            f"The folder began with the clipped factors alone, so rcf-unclipped has {envelopes.unclipped_cycles:,} "
            "of its cycles. Train in a new folder to give it all."
        )
    found = {"envelopes": str(out / training.TABLE), "cycles": envelopes.cycles, "cycles_resumed": resumed}
    if as_json:
        print(results.to_json({**found, "leads": envelopes.leads, "settings": dict(job.settings)}))
    else:
        print(f"Envelopes of {plural(envelopes.cycles, 'cycle')} are in {out / training.TABLE}.")


@app.command()
def settings() -> None:
    """List every setting, as Markdown."""
    from assimilab.dashboard.cli.reference import settings_reference

    report.print_text(settings_reference())
