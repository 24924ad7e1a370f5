"""Two NetCDF formats: finished envelopes, kept small; and all that a training needs to go on."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.compiled.kernel import Floats
from assimilab.engine.envelopes.settings import TrainingSettings
from assimilab.engine.envelopes.table import Envelopes
from assimilab.engine.envelopes.training import sums_shape
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.loop import TALLIES
from assimilab.engine.experiment.plan import Plan, State
from assimilab.engine.experiment.record import labelled
from assimilab.engine.files.results import write_netcdf
from assimilab.engine.settings.declaration import quoted

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
LEVELS = 50
"""A factor is saved to the nearest 1/LEVELS."""
_TABLE, _TRAINING = "envelope table", "envelope training"
_AXES = ("lead", "variable", "distinct_obs", "point")


@dataclass
class Progress:
    settings: TrainingSettings
    sums: Floats
    state_sum: Floats
    trained: list[int]
    """The cycles of each truth."""
    states: list[list[State]]
    """By truth and group; empty for a truth that has not begun."""


def as_saved(envelopes: Envelopes) -> Envelopes:
    """What reading them back would give."""
    values = _values(_levels(envelopes.values), envelopes.plan)
    return replace(envelopes, values=values, mean_state=envelopes.mean_state.astype(np.float32))


def write_envelopes(envelopes: Envelopes, path: Path) -> None:
    variables = {
        "level": (_AXES, _levels(envelopes.values), f"mean regression confidence factor, times {LEVELS}"),
        "mean_state": ("site", envelopes.mean_state.astype(np.float32), "mean of the analyses that trained"),
    }
    settings = {key: value for key, value in envelopes.settings.items() if key in TrainingSettings.declared()}
    dataset = labelled(_TABLE, settings, variables, lead=list(envelopes.leads))
    dataset.attrs |= {"format_version": FORMAT_VERSION, "cycles": envelopes.cycles, "pooled": int(envelopes.pooled)}
    dataset.level.encoding = {"zlib": True, "complevel": 9, "chunksizes": (1, 1, *envelopes.values.shape[2:])}
    dataset.mean_state.encoding = {"zlib": True, "shuffle": True}
    write_netcdf(dataset, path)


def read_envelopes(path: Path) -> Envelopes:
    with _opened(path, _TABLE) as (data, settings):
        plan, pooled, count = Plan(settings), bool(data.attrs["pooled"]), data.sizes["lead"]
        if not 0 < count <= settings.envelope.longest_lead + 1:
            raise ValueError("it has more leads than its settings")
        levels = _checked(data.level, sums_shape(plan, count, pooled), 0, LEVELS)
        leads = tuple(_checked(data.lead, (count,), 0, settings.envelope.longest_lead).astype(int).tolist())
        if list(leads) != sorted(set(leads)) or int(data.attrs["cycles"]) < 1:
            raise ValueError("its leads or its cycles make no sense")
        mean_state = _checked(data.mean_state, (plan.geometry.size,))
        return Envelopes(settings, leads, _values(levels, plan), pooled, int(data.attrs["cycles"]), mean_state)


def write_progress(progress: Progress, path: Path) -> None:
    begun = [groups for groups in progress.states if groups]

    def stacked(name: str) -> np.ndarray:
        return np.array([[getattr(state, name) for state in groups] for groups in begun])

    variables = {
        "sums": (_AXES, progress.sums, "sum of the confidence factors"),
        "state_sum": ("site", progress.state_sum, "sum of the analysis means"),
        "trained": ("truth", np.array(progress.trained), "cycles trained"),
        "cycle": (("begun", "group"), stacked("cycle"), "cycles completed"),
        "true_state": (("begun", "group", "site"), stacked("truth"), "the truth then"),
        "ensemble": (("begun", "group", "member", "site"), stacked("ensemble"), "the analysis then"),
        "prior_factor": (("begun", "group", "site"), stacked("prior_factor"), "the inflation factor then"),
        "tallies": (("begun", "group", "tally"), stacked("tallies"), "the filter's own sums then"),
    }
    write_netcdf(labelled(_TRAINING, progress.settings, variables).assign_attrs(format_version=FORMAT_VERSION), path)


def read_progress(path: Path) -> Progress:
    with _opened(path, _TRAINING) as (data, settings):
        plan, chosen, size = Plan(settings), settings.envelope, Plan(settings).geometry.size
        trained = _checked(data.trained, (settings.training.truths,), 0).astype(int).tolist()
        groups, members = (1, chosen.groups) if chosen.grouping == "split" else (chosen.groups, 1)
        each = (sum(map(bool, trained)), groups)
        cycle, truth = _checked(data.cycle, each, 0), _checked(data.true_state, (*each, size))
        ensemble = _checked(data.ensemble, (*each, members * settings.members, size))
        factor = _checked(data.prior_factor, (*each, size), 0)
        tallies = _checked(data.tallies, (*each, TALLIES)) if "tallies" in data else np.zeros((*each, TALLIES))
        begun = (
            [State(int(n), *rest) for n, *rest in zip(*one, strict=True)]
            for one in zip(cycle, truth, ensemble, factor, tallies, strict=True)
        )
        return Progress(
            settings,
            _checked(data.sums, sums_shape(plan, chosen.longest_lead + 1, chosen.pool), 0),
            _checked(data.state_sum, (size,)),
            trained,
            [next(begun) if cycles else [] for cycles in trained],
        )


@contextmanager
def _opened(path: Path, content: str) -> Iterator[tuple["xr.Dataset", TrainingSettings]]:
    """Whatever is wrong with the file, here or in the block, becomes one line that names it."""
    import xarray as xr

    if not path.is_file():
        raise InputError(f"{path} cannot be read: {'it is not a file' if path.exists() else 'there is no such file'}.")
    try:
        with xr.open_dataset(path.resolve(), engine="netcdf4", decode_cf=False, create_default_indexes=False) as data:
            if (found := str(data.attrs.get("content", "other data"))) != content:
                raise InputError(f"it holds {quoted(found)}, not an {content}.")
            if str(version := data.attrs.get("format_version")) != str(FORMAT_VERSION):
                raise InputError(f"its format_version is {quoted(version)}, and this Assimilab reads {FORMAT_VERSION}.")
            yield data, TrainingSettings(dict(json.loads(data.attrs["settings"])))
    except InputError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, TypeError, OverflowError) as error:
        why = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"{path} cannot be read: it is damaged, or no {content} ({why[:100]}).") from None


def _checked(variable: Any, shape: tuple[int, ...], least: float = -1e30, most: float = 1e30) -> np.ndarray:
    """Its shape is known, and bounded, before it is loaded."""
    if variable.shape != shape:
        raise ValueError(f"{variable.name} has the shape {variable.shape}, and its settings need {shape}")
    values = variable.values
    if not least <= float(values.min()) <= float(values.max()) <= most:
        raise ValueError(f"{variable.name} has values out of bounds")
    return values


def _levels(values: Floats) -> np.ndarray:
    return np.rint(values * LEVELS).astype(np.uint8)


def _values(levels: np.ndarray, plan: Plan) -> Floats:
    return np.divide(levels, LEVELS, dtype=plan.model.precision)
