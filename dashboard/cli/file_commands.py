"""The subcommands that work on a user's own files."""

import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assimilab import engine
from assimilab.dashboard.cli import file_report, report
from assimilab.dashboard.cli.options import AsJson, Assignments, Memory, Scheduler, Workers, choices_help, given_values
from assimilab.engine import InputError
from assimilab.engine.files import results
from assimilab.engine.files.gridded_file import matching, paths_of
from assimilab.engine.files.table_file import is_gridded
from assimilab.engine.offline import written
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import Placed
from assimilab.engine.offline.scales import ScaleTrial
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.operations.outside.example import cycle_files
from assimilab.engine.operations.workspace import Workspace, tiles_beside

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()

_ENSEMBLE = (
    "NetCDF, Zarr or GRIB. For a file a member: all of them, a pattern such as 'member*.nc', or a file that lists them."
)
_TABLES = "CSV, DART's obs_seq or IODA's NetCDF; one or several."
EnsembleFile = Annotated[Path, typer.Argument(metavar="ENSEMBLE", help=_ENSEMBLE)]
TableFiles = Annotated[list[Path], typer.Argument(metavar="OBSERVATIONS...", help=_TABLES)]
Settings = Annotated[Path | None, typer.Option("--settings", metavar="F.toml", help="Settings from a file.")]
Out = Annotated[Path | None, typer.Option(metavar="F.nc", help="Save the result as NetCDF.")]
Rows = Annotated[Path | None, typer.Option("--report", metavar="F.csv", help="Save a row for each observation.")]


class Inputs:
    """A command's files. A shell turns a pattern into many words, so those that are gridded are members too."""

    def __init__(self, first: Path, rest: Sequence[Path] | None, **others: Path | None) -> None:
        rest = [path for each in rest or () for path in matching(each)]
        more = list(takewhile(is_gridded, rest))
        self.members, self.tables = paths_of([first, *more]), rest[len(more) :]
        self._named = {"ensemble": [first, *self.members], "observations": self.tables}
        self._named |= {name: [path] for name, path in others.items() if path is not None}

    def check_apart(self, outputs: Mapping[str, Path | None]) -> None:
        given = {name: path for name, path in outputs.items() if path is not None}
        results.check_all_apart(given.values(), self._named)
        for path in given.values():
            results.check_writable(path)
        for (name, path), (_, other) in combinations(given.items(), 2):
            results.check_apart(other, {name: path})

    def need_tables(self) -> None:
        if not self.tables:
            raise InputError(f"{self.members[-1]} is not a table of observations, and none follows it.")

    def read(
        self, method: str, values: Mapping[str, Any], as_json: bool, opened: Callable[..., Ensemble] = Ensemble.of
    ) -> tuple[FileSettings, Ensemble, Any]:
        """Unless `as_json`, it prints what was understood; that of the ensemble also if the table is refused."""
        if method in ("analyse", "impact"):
            self.need_tables()
        settings, ensemble = FileSettings.with_ensemble(method, values, self.members, opened)
        placed = None
        try:
            placed = Placed(self.tables, ensemble, settings) if self.tables else None
        finally:
            if not as_json:
                file_report.print_understood(ensemble, placed)
        return settings, ensemble, placed


def _save_table(table: "pd.DataFrame", path: Path | None) -> None:
    if path is not None:
        results.write_text(results.to_csv(table), path)


def _print_with_rows(summary: Mapping[str, Any], table: "pd.DataFrame") -> None:
    sys.stdout.writelines([*results.to_json_with_rows(summary, "observations", table), "\n"])


@app.command(epilog=choices_help(FileSettings))
def analyse(
    ensemble: EnsembleFile,
    observations: TableFiles,
    out: Annotated[
        str,
        typer.Option(
            metavar="F.nc",
            help="Where to save the analysis, as Zarr if F.zarr; with {member} or {name}, a file a member.",
        ),
    ],
    assignments: Assignments = None,
    settings: Settings = None,
    rows: Rows = None,
    as_json: AsJson = False,
    diagnostics: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Save the fit by variable, level and station.")
    ] = None,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Assimilate your own observations into your own ensemble."""
    inputs = Inputs(ensemble, observations, settings=settings)
    tables = {"--report": rows, "--diagnostics": diagnostics}
    is_one_file = written.pattern_of(out, len(inputs.members) > 1) is None
    inputs.check_apart({"--out": Path(out) if is_one_file else None, **tables})
    values = given_values(settings, assignments)
    with report.stages(), Workspace(tiles_beside(out), memory, workers, scheduler) as workspace:
        chosen, own, placed = inputs.read("analyse", values, as_json, workspace.ensemble)
        for path in () if is_one_file else written.checked_paths(own, out):
            inputs.check_apart({"--out": path, **tables})
        found = Analysis(own, placed, chosen, update=workspace.update)
        found.save(out)
        _save_table(found.report, rows)
        if diagnostics is not None:
            _save_table(found.all_diagnostics(), diagnostics)
        if as_json:
            _print_with_rows({**found.summary(), **file_report.diagnostics_as_data(found)}, found.report)
    if not as_json:
        file_report.print_analysis(found, "localization.scale" in values)


@app.command(epilog=choices_help(FileSettings))
def scales(
    ensemble: EnsembleFile,
    observations: Annotated[list[Path] | None, typer.Argument(metavar="[OBSERVATIONS...]", show_default=False)] = None,
    tried: Annotated[str | None, typer.Option("--try", metavar="A,B,C", help="The scales to try.")] = None,
    assignments: Assignments = None,
    settings: Settings = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find the localization that suits your ensemble."""
    inputs = Inputs(ensemble, observations, settings=settings)
    inputs.check_apart({"--out": out})
    with report.stages():
        chosen, own, placed = inputs.read("scales", given_values(settings, assignments), as_json)
    trial = ScaleTrial(own, placed, chosen, None if tried is None else tried.split(","))
    with report.progress("Analyses", trial.errors.size) as advance:
        found = trial.complete(advance)
    found = found if trial.envelope is None else found.assign(trial.envelope.data_vars)
    if out is not None:
        results.write_netcdf(found, out)
    if as_json:
        names = ("scale", "error_left", "margin", "distance", "envelope", "unclipped_envelope")
        named = {name: found[name].values for name in names if name in found}
        named |= {name: found.attrs[name] for name in ("best_scale", "field", "observations")}
        print(results.to_json({**named, "ensemble": own.description(), "table": placed and placed.description()}))
    else:
        file_report.print_scales(found)


@app.command()
def target(
    ensemble: Annotated[list[Path], typer.Argument(metavar="ENSEMBLE", help=_ENSEMBLE)],
    assignments: Assignments = None,
    settings: Settings = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Map where one more observation would help your forecast most."""
    inputs = Inputs(ensemble[0], ensemble[1:], settings=settings)
    if inputs.tables:
        raise InputError(f"target takes only an ensemble, and {inputs.tables[0]} is none of its members.")
    inputs.check_apart({"--out": out})
    with report.stages():
        chosen, own, _ = inputs.read("target", given_values(settings, assignments), as_json)
    found = engine.map_targets(own, chosen)
    if out is not None:
        results.write_netcdf(found, out)
    picks = found[[name for name in found.data_vars if str(name).startswith("pick_")]].to_dataframe()
    picks = picks.rename(columns=lambda name: name.removeprefix("pick_"))
    summary = {name: found.attrs[name] for name in ("verified", "targeted", "observation_variance")}
    summary["region_variance"] = float(found.region_variance)
    if as_json:
        print(results.to_json({**summary, "picks": picks.to_dict("records"), "ensemble": own.description()}))
    else:
        file_report.print_pairs(summary, "The mission")
        file_report.print_rows(picks.reset_index(), "Serial picks")


@app.command(epilog=choices_help(FileSettings))
def impact(
    ensemble: EnsembleFile,
    observations: TableFiles,
    verifying: Annotated[Path, typer.Argument(metavar="VERIFYING", help="The truth, or a later analysis.")],
    assignments: Assignments = None,
    settings: Settings = None,
    out: Out = None,
    rows: Rows = None,
    as_json: AsJson = False,
) -> None:
    """Estimate each observation's impact on your forecast."""
    inputs = Inputs(ensemble, observations, verifying=verifying, settings=settings)
    inputs.check_apart({"--out": out, "--report": rows})
    with report.stages():
        chosen, own, placed = inputs.read("impact", given_values(settings, assignments), as_json)
        found = engine.estimate_impacts(own, placed, verifying, chosen)
        if out is not None:
            results.write_netcdf(found.dataset, out)
        _save_table(found.report, rows)
        if as_json:
            _print_with_rows(found.summary(), found.report)
    if not as_json:
        file_report.print_impacts(found.summary(), found.report)


@app.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write small ensembles, observations and an outside model, to try the commands on."""
    results.prepare_folder(folder)
    with report.announcing_compilation_on_a_terminal():
        files = engine.example_data().files() | cycle_files()
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already; name another folder.")
    for name, content in files.items():
        with results.replacing(folder / name) as draft:
            draft.write_bytes(content)
        print(folder / name)
