"""The doctor on a twin's record. Of that, the truth and all that is scored against it are never read."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.cycling import checkup
from assimilab.engine.cycling.checkup import Instruments, Logbook, TwinRemedy
from assimilab.engine.cycling.experiment import Experiment, setup_of
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.diagnostics.doctor.examination import MOST_ROWS, examine
from assimilab.engine.diagnostics.doctor.findings import Checkup

if TYPE_CHECKING:
    import xarray as xr

_AT_ONCE = 50
_REPEATED = "The record has no observations, so its experiment was run again from its settings."
_WAY_OUT = "Save the run with --ensembles."


def of_a_run(record: "xr.Dataset") -> Checkup:
    """Of its last cycles, since its settings were last changed."""
    first, changes = json.loads(record.attrs["settings"]), json.loads(record.attrs.get("changes", "[]"))
    since = max((each["after_cycle"] for each in changes), default=0)
    record = record.isel(cycle=np.flatnonzero(record["cycle"].values > since)[-checkup.MOST_CYCLES :])
    if "observation" not in record:
        return _by_running_again(record, first, changes)
    try:
        settings = Settings(first)
        for each in changes:
            settings = settings.replace(each["set"])
        setup = setup_of(settings)
    except InputError:
        return _as_read_directly(record, first | {key: value for each in changes for key, value in each["set"].items()})
    return _from_its_ensembles(record, setup)


def _from_its_ensembles(record: "xr.Dataset", setup: Setup) -> Checkup:
    logbook = Logbook(setup, MOST_ROWS, _assumed_variance(record))
    for start in range(max(0, record.sizes["cycle"] - logbook.capacity), record.sizes["cycle"], _AT_ONCE):
        own = record.isel(cycle=slice(start, start + _AT_ONCE))
        names = ("cycle", "observation", "order", "background", "analysis", "prior_factor")
        logbook.note_arrays(*(own[name].values for name in names), _weights(own))  # type: ignore[call-arg]
    return logbook.checkup()


def _as_read_directly(record: "xr.Dataset", settings: Mapping[str, Any]) -> Checkup:
    """A user's own model or filter is in a record only by its name. Instruments that read one value need neither."""
    if settings.get("observations.operator", "direct") != "direct" or settings.get("observations.footprint", 1) != 1:
        raise InputError(
            "Its observations are made by an operator, and it has a function that this program has not been given. "
            "Call diagnose from the program that made it."
        )
    sites = record["obs_site"].values
    (before, prior), after = (
        checkup.moments(record[name].values[..., sites], weights)
        for name, weights in zip(("background", "analysis"), _weights(record), strict=True)
    )
    factor, values = record["prior_factor"].values, checkup.taken(record["observation"].values, record["order"].values)
    known = Instruments(_assumed_variance(record), 0 * sites, ["the state"], sites, sites[:, None].astype(float))
    columns = np.stack([values, before, prior * factor[:, sites], *after], axis=1)
    rows = checkup.innovations_of(record["cycle"].values, columns, known)
    return examine(rows, TwinRemedy(settings, None, float(factor.mean()) if factor.size else 1))


def _assumed_variance(record: "xr.Dataset") -> np.ndarray:
    """A record has it apart only if it differs from the true one."""
    return record["obs_assumed_variance" if "obs_assumed_variance" in record else "obs_variance"].values


def _weights(record: "xr.Dataset") -> tuple[Any, Any]:
    return (record["background_weight"].values, record["weight"].values) if "weight" in record else (None, None)


def _by_running_again(record: "xr.Dataset", first: dict[str, Any], changes: list[dict[str, Any]]) -> Checkup:
    cycles = record["cycle"].values
    try:
        experiment = Experiment(first, history=checkup.MOST_CYCLES, whole_smoothing=False)
    except InputError as error:
        raise InputError(
            f"It has no observations, and its experiment cannot be run again. {_WAY_OUT} {error}"
        ) from None
    with stage("Running it again", int(cycles.max(initial=0))) as advance:

        def run_to(end: int, logbook: Logbook | None = None) -> None:
            for chunk in experiment.chunks(max(0, end - experiment.cycle), ensembles=logbook is not None):
                if logbook is not None:
                    logbook.note(chunk)
                advance(len(chunk))

        for each in changes if len(cycles) else ():
            run_to(each["after_cycle"])
            experiment.change(each["set"])
        logbook = Logbook(experiment.setup, MOST_ROWS)
        if len(cycles):
            run_to(int(cycles[0]) - 1)
            run_to(int(cycles[-1]), logbook)
    found = logbook.checkup()
    is_same = np.allclose(
        experiment.scores(len(cycles))["innovation_variance"], record["innovation_variance"], rtol=1e-6
    )
    unlike = (
        "It did not come out the same, as on another machine it may not; so this is of a run like the recorded one."
    )
    return found._replace(notes=[*found.notes, " ".join([_REPEATED, *[unlike] * (not is_same)])])
