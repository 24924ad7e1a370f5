"""The studies by name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from assimilab.engine.errors import InputError
from assimilab.engine.executors import Executor, open_executor
from assimilab.engine.settings import Configuration
from assimilab.engine.settings.declaration import either, quoted, suggestion
from assimilab.engine.studies import two_variable
from assimilab.engine.studies.findings import StudyResult


class Study(NamedTuple):
    settings: type[Configuration]
    run: Callable[[Any, str, Executor], StudyResult]


SCALES = ("quick", "paper")
STUDIES = {"two-variable": Study(two_variable.TwoVariableSettings, two_variable.study)}


def study_settings(name: str, values: Mapping[str, Any] | None, scale: str) -> Configuration:
    """Check everything that can be checked before the work starts."""
    if name not in STUDIES:
        raise InputError(f"The study must be {either(STUDIES)}, not {quoted(name)}.{suggestion(name, STUDIES)}")
    if scale not in SCALES:
        raise InputError(f"scale must be {either(SCALES)}, not {quoted(scale)}.")
    return STUDIES[name].settings.of(values)


def study(
    name: str,
    settings: Mapping[str, Any] | None = None,
    *,
    scale: str = "quick",
    workers: int | None = None,
    scheduler: str | None = None,
) -> StudyResult:
    """Rerun a paper's experiment, and judge its claims."""
    checked = study_settings(name, settings, scale)
    with open_executor(workers, scheduler) as executor:
        return STUDIES[name].run(checked, scale, executor)
