"""The flags that several subcommands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from assimilab.engine import read_settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import allowed
from assimilab.engine.files.settings_file import parse_assignments

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
SettingsFile = Annotated[Path | None, typer.Argument(metavar="[SETTINGS.toml]", show_default=False)]
Cycles = Annotated[int, typer.Option(help="The number of cycles to score.")]
Spinup = Annotated[int, typer.Option(help="The number of cycles before those.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="How many pieces of work at once; by default, one a core.")
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE", help="Work in tiles that fit in this, such as 500MB; by default, half of what is free."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def given_values(settings: Path | None, assignments: list[str] | None) -> dict[str, Any]:
    """`--set` wins over the file."""
    return (read_settings(settings) if settings else {}) | parse_assignments(assignments or [])


def choices_help(holder: type[Configuration]) -> str:
    """The closing lines of a command's help: the models and the filters that it takes."""
    declared = holder.declared()
    lines = [f"{key}: {allowed(declared[key])}." for key in ("model.kind", "filter.kind") if key in declared]
    return "\n\n".join([*lines, "assimilab settings lists every key."])
