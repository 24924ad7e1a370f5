"""The subcommands that work on a user's own files."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assimilab import engine
from assimilab.dashboard.cli import file_report, report
from assimilab.dashboard.cli.options import AsJson, Assignments, choices_help, given_values
from assimilab.engine import InputError
from assimilab.engine.files import results
from assimilab.engine.files.table_file import Table
from assimilab.engine.offline.scales import ScaleTrial
from assimilab.engine.offline.settings import FileSettings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

app = typer.Typer()

EnsembleFile = Annotated[Path, typer.Argument(metavar="ENSEMBLE", help="NetCDF or GRIB.")]
TableFile = Annotated[Path, typer.Argument(metavar="OBSERVATIONS.csv")]
Settings = Annotated[Path | None, typer.Option("--settings", metavar="F.toml", help="Settings from a file.")]
Out = Annotated[Path | None, typer.Option(metavar="F.nc", help="Save the result as NetCDF.")]
Rows = Annotated[Path | None, typer.Option("--report", metavar="F.csv", help="Save a row for each observation.")]


def _check_outputs(outputs: Mapping[str, Path | None], **inputs: Path | None) -> None:
    given = {name: path for name, path in outputs.items() if path is not None}
    for path in given.values():
        results.check_apart(path, inputs)
        results.check_writable(path)
    for (name, path), (_, other) in combinations(given.items(), 2):
        results.check_apart(other, {name: path})


def _save(
    dataset: "xr.Dataset", out: Path | None, table: "pd.DataFrame | None" = None, rows: Path | None = None
) -> None:
    if out is not None:
        results.write_netcdf(dataset, out)
    if table is not None and rows is not None:
        results.write_text(results.to_csv(table), rows)


def _print_with_rows(summary: Mapping[str, Any], table: "pd.DataFrame") -> None:
    print(results.to_json({**summary, "observations": table.to_dict("records")}))


@app.command(epilog=choices_help(FileSettings))
def analyse(
    ensemble: EnsembleFile,
    observations: TableFile,
    out: Annotated[Path, typer.Option(metavar="F.nc", help="Where to save the analysis.")],
    assignments: Assignments = None,
    settings: Settings = None,
    rows: Rows = None,
    as_json: AsJson = False,
) -> None:
    """Assimilate your own observations into your own ensemble."""
    _check_outputs({"--out": out, "--report": rows}, ensemble=ensemble, observations=observations, settings=settings)
    values = given_values(settings, assignments)
    with report.announcing_compilation_on_a_terminal():
        found = engine.analyse(ensemble, Table.of(observations), values)
    _save(found.dataset, out, found.report, rows)
    if as_json:
        _print_with_rows(found.summary(), found.report)
    else:
        file_report.print_analysis(found.summary(), found.report, "localization.scale" in values)


@app.command(epilog=choices_help(FileSettings))
def scales(
    ensemble: EnsembleFile,
    observations: Annotated[Path | None, typer.Argument(metavar="[OBSERVATIONS.csv]", show_default=False)] = None,
    tried: Annotated[str | None, typer.Option("--try", metavar="A,B,C", help="The scales to try.")] = None,
    assignments: Assignments = None,
    settings: Settings = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find the localization that suits your ensemble."""
    _check_outputs({"--out": out}, ensemble=ensemble, observations=observations, settings=settings)
    asked = None if tried is None else tried.split(",")
    trial = ScaleTrial(ensemble, observations, given_values(settings, assignments), asked)
    with report.progress("Analyses", trial.errors.size) as advance:
        found = trial.complete(advance)
    found = found if trial.envelope is None else found.assign(trial.envelope.data_vars)
    _save(found, out)
    if as_json:
        named = {
            name: found[name].values
            for name in ("scale", "error_left", "margin", "distance", "envelope", "unclipped_envelope")
            if name in found
        }
        print(
            results.to_json({**named, **{name: found.attrs[name] for name in ("best_scale", "field", "observations")}})
        )
    else:
        file_report.print_scales(found)


@app.command()
def target(
    ensemble: EnsembleFile,
    assignments: Assignments = None,
    settings: Settings = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Map where one more observation would help your forecast most."""
    _check_outputs({"--out": out}, ensemble=ensemble, settings=settings)
    found = engine.map_targets(ensemble, given_values(settings, assignments))
    _save(found, out)
    picks = found[[name for name in found.data_vars if str(name).startswith("pick_")]].to_dataframe()
    picks = picks.rename(columns=lambda name: name.removeprefix("pick_"))
    summary = {name: found.attrs[name] for name in ("verified", "targeted", "observation_variance")}
    summary["region_variance"] = float(found.region_variance)
    if as_json:
        print(results.to_json({**summary, "picks": picks.to_dict("records")}))
    else:
        file_report.print_pairs(summary)
        file_report.print_rows(picks.reset_index(), "Serial picks")


@app.command(epilog=choices_help(FileSettings))
def impact(
    ensemble: EnsembleFile,
    observations: TableFile,
    verifying: Annotated[Path, typer.Argument(metavar="VERIFYING", help="The truth, or a later analysis.")],
    assignments: Assignments = None,
    settings: Settings = None,
    out: Out = None,
    rows: Rows = None,
    as_json: AsJson = False,
) -> None:
    """Estimate each observation's impact on your forecast."""
    inputs = {"ensemble": ensemble, "observations": observations, "verifying": verifying, "settings": settings}
    _check_outputs({"--out": out, "--report": rows}, **inputs)
    with report.announcing_compilation_on_a_terminal():
        found = engine.estimate_impacts(ensemble, observations, verifying, given_values(settings, assignments))
    _save(found.dataset, out, found.report, rows)
    if as_json:
        _print_with_rows(found.summary(), found.report)
    else:
        file_report.print_impacts(found.summary(), found.report)


@app.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a small ensemble, observations and a verifying field, to try the commands on."""
    results.prepare_folder(folder)
    with report.announcing_compilation_on_a_terminal():
        files = engine.example_data().files()
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already; name another folder.")
    for name, content in files.items():
        with results.replacing(folder / name) as draft:
            draft.write_bytes(content)
        print(folder / name)
