"""The studies by name."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from assimilab.engine.batch.executors import open_executor
from assimilab.engine.batch.workbench import Watcher, Workbench
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import either, quoted, suggestion
from assimilab.engine.core.errors import InputError
from assimilab.engine.files.results import prepare_folder
from assimilab.engine.labs.two_variable import TwoVariableSettings
from assimilab.engine.studies import gain_form, land, two_variable
from assimilab.engine.studies.findings import StudyResult
from assimilab.engine.studies.globe import protocol as globe_protocol
from assimilab.engine.studies.globe import study as globe
from assimilab.engine.studies.ordering import protocol as ordering_protocol
from assimilab.engine.studies.ordering import study as ordering
from assimilab.engine.studies.published import study as published
from assimilab.engine.studies.targeting import protocol as targeting_protocol
from assimilab.engine.studies.targeting import study as targeting


class Study(NamedTuple):
    """A scale is a set of defaults."""

    run: Callable[[Any, Workbench], StudyResult]
    quick: type[Configuration]
    paper: type[Configuration]


SCALES = ("quick", "paper")
STUDIES = {
    "two-variable": Study(two_variable.study, TwoVariableSettings, TwoVariableSettings),
    "ordering": Study(ordering.study, ordering_protocol.QuickSettings, ordering_protocol.PaperSettings),
    "impact": Study(globe.study, globe_protocol.QuickSettings, globe_protocol.PaperSettings),
    "targeting": Study(targeting.study, targeting_protocol.QuickSettings, targeting_protocol.PaperSettings),
    "gain-form": Study(gain_form.study, gain_form.QuickSettings, gain_form.PaperSettings),
    "land": Study(land.study, land.QuickSettings, land.PaperSettings),
    "published": Study(published.study, published.QuickSettings, published.PaperSettings),
}


def study_settings(name: str, values: Mapping[str, Any] | None, scale: str) -> Configuration:
    """Check everything that can be checked before the work starts."""
    if name not in STUDIES:
        raise InputError(f"The study must be {either(STUDIES)}, not {quoted(name)}.{suggestion(name, STUDIES)}")
    if scale not in SCALES:
        raise InputError(f"scale must be {either(SCALES)}, not {quoted(scale)}.")
    return getattr(STUDIES[name], scale).of(values)


def study(
    name: str,
    settings: Mapping[str, Any] | None = None,
    *,
    scale: str = "quick",
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    watcher: Watcher | None = None,
) -> StudyResult:
    """Rerun a paper's experiment, and judge its claims.

    With `out`, runs are saved in that folder as they finish, and a later call does only those that are missing.
    """
    checked = study_settings(name, settings, scale)
    if out is not None:
        prepare_folder(Path(out))
    with open_executor(workers, scheduler) as executor:
        journal = None if out is None else Path(out) / f"{name}.jsonl"
        return STUDIES[name].run(checked, Workbench(executor, journal, watcher))
