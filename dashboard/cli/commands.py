"""The subcommands, and their flags."""

from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from assimilab.dashboard.cli import report
from assimilab.engine import BlowUpError, InputError, read_settings
from assimilab.engine.files import results
from assimilab.engine.files.settings_file import parse_assignments
from assimilab.engine.studies import catalogue
from assimilab.engine.studies.run import CYCLES, SPINUP, Run

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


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
) -> None:
    """Serve the app."""
    from assimilab.dashboard.cli.serve import serve

    serve(address, port, browser)


@app.command()
def run(
    settings: Annotated[Path | None, typer.Argument(metavar="[SETTINGS.toml]", show_default=False)] = None,
    assignments: Assignments = None,
    cycles: Annotated[int, typer.Option(help="The number of cycles to score.")] = CYCLES,
    spinup: Annotated[int, typer.Option(help="The number of cycles before those.")] = SPINUP,
    ensembles: Annotated[bool, typer.Option("--ensembles", help="Also save the states and observations.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="F.nc", help="Save the record as NetCDF.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run one experiment, and report its scores."""
    values = (read_settings(settings) if settings else {}) | parse_assignments(assignments or [])
    job = Run(values, cycles, spinup, ensembles)
    if out is not None:
        results.check_writable(out)
        if settings and out.exists() and out.samefile(settings):
            raise InputError(f"The output {out} is the settings file.")
    elif ensembles:
        raise InputError("--ensembles needs --out F.nc, to save them in.")
    try:
        with report.progress(spinup + cycles) as advance:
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
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the findings, data and figures.")] = None,
    as_json: AsJson = False,
) -> None:
    """Rerun a paper's experiment, and judge its claims."""
    settings = catalogue.study_settings(name, parse_assignments(assignments or []), scale)
    paths = [out / f"{name}.{ending}" for ending in ("json", "nc", "html")] if out else []
    for path in paths:
        results.prepare_folder(path.parent)
        results.check_writable(path)
    result = catalogue.study(name, settings, scale=scale)
    found = {"study": name, "scale": scale, "source": result.source, "settings": dict(settings)}
    text = results.to_json(
        {
            **result.data.attrs,
            **found,
            "values": result.values,
            "findings": [asdict(each) for each in result.findings],
        }
    )
    if paths:
        from assimilab.dashboard.plots.results import study_html

        results.write_text(text + "\n", paths[0])
        results.write_netcdf(result.data, paths[1])
        results.write_text(study_html(name, result.data), paths[2])
    if as_json:
        print(text)
    else:
        report.print_study(result)


@app.command()
def settings() -> None:
    """List every setting, as Markdown."""
    from assimilab.dashboard.cli.reference import settings_reference

    report.print_text(settings_reference())
