"""Two NetCDF formats: finished envelopes, kept small; and all that a training needs to go on."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from assimilab.engine.config.settings import Settings, is_of_the_cycle
from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.envelopes.copies import sums_shape
from assimilab.engine.cycling.envelopes.settings import TrainingSettings
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import State
from assimilab.engine.files.datasets import labelled
from assimilab.engine.files.results import write_netcdf

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2
"""Version 1 lacks the unclipped factors, and is otherwise the same."""
LEVELS = 50
"""A factor is saved to the nearest 1/LEVELS."""
_TABLE, _TRAINING = "envelope table", "envelope training"
_AXES = ("lead", "variable", "distinct_obs", "point")


@dataclass
class Sums:
    """Over the cycles trained. Those of the factors are (lead, variable, distinct observation, point)."""

    clipped: Floats
    unclipped: Floats
    state: Floats
    cycles: int = 0
    unclipped_cycles: int = 0
    """Fewer than `cycles` only if the training went on from a file of version 1."""

    @classmethod
    def nothing(cls, setup: Setup, leads: int, pool: bool, precision: Any = float) -> "Sums":
        shape = sums_shape(setup, leads, pool)
        return cls(np.zeros(shape, precision), np.zeros(shape, precision), np.zeros(setup.model.size))

    def add(self, other: "Sums") -> None:
        self.clipped += other.clipped
        self.unclipped += other.unclipped
        self.state += other.state
        self.cycles += other.cycles
        self.unclipped_cycles += other.unclipped_cycles


@dataclass
class Progress:
    settings: TrainingSettings
    sums: Sums
    trained: list[int]
    """The cycles of each truth."""
    states: list[list[State]]
    """By truth and group; empty for a truth that has not begun."""


class SavedTable(NamedTuple):
    """The fields of `Envelopes`."""

    settings: Settings
    leads: tuple[int, ...]
    values: Floats
    pooled: bool
    cycles: int
    mean_state: Floats
    unclipped: Floats | None
    unclipped_cycles: int


def write_table(envelopes: SavedTable, path: Path) -> None:
    levels = {"level": (_AXES, as_levels(envelopes.values), f"mean of the clipped confidence factors, times {LEVELS}")}
    if envelopes.unclipped is not None:
        words = f"mean of the unclipped confidence factors, or 0 if that is negative, times {LEVELS}"
        levels["unclipped_level"] = (_AXES, as_levels(envelopes.unclipped), words)
    mean_state = ("site", envelopes.mean_state.astype(np.float32), "mean of the analyses that trained")
    variables = {**levels, "mean_state": mean_state}
    kept = TrainingSettings.declared()
    settings = {key: value for key, value in envelopes.settings.items() if key in kept or is_of_the_cycle(key)}
    dataset = labelled(_TABLE, settings, variables, lead=list(envelopes.leads))
    dataset.attrs |= {"format_version": FORMAT_VERSION, "cycles": envelopes.cycles, "pooled": int(envelopes.pooled)}
    dataset.attrs["unclipped_cycles"] = envelopes.unclipped_cycles
    for name in levels:
        dataset[name].encoding = {"zlib": True, "complevel": 9, "chunksizes": (1, 1, *envelopes.values.shape[2:])}
    dataset.mean_state.encoding = {"zlib": True, "shuffle": True}
    write_netcdf(dataset, path)


def read_table(path: Path) -> SavedTable:
    with _opened(path, _TABLE) as (data, settings):
        setup, pooled, count = Setup(settings), bool(data.attrs["pooled"]), data.sizes["lead"]
        if not 0 < count <= settings.envelope.longest_lead + 1:
            raise ValueError("it has more leads than its settings")
        levels = _checked(data.level, sums_shape(setup, count, pooled), 0, LEVELS)
        leads = tuple(_checked(data.lead, (count,), 0, settings.envelope.longest_lead).astype(int).tolist())
        if list(leads) != sorted(set(leads)) or int(data.attrs["cycles"]) < 1:
            raise ValueError("its leads or its cycles make no sense")
        mean_state = _checked(data.mean_state, (setup.model.size,))
        cycles, unclipped = int(data.attrs["cycles"]), None
        if unclipped_cycles := _unclipped_cycles(data, cycles):
            unclipped = from_levels(_checked(data.unclipped_level, levels.shape, 0, LEVELS), setup)
        values = from_levels(levels, setup)
        return SavedTable(settings, leads, values, pooled, cycles, mean_state, unclipped, unclipped_cycles)


def write_progress(progress: Progress, path: Path) -> None:
    begun = [groups for groups in progress.states if groups]

    def stacked(name: str) -> np.ndarray:
        return np.array([[getattr(state, name) for state in groups] for groups in begun])

    memory, factor = stacked("memory"), stacked("prior_factor")
    inflated = "site" if factor.shape[-1] == len(progress.sums.state) else "inflated_site"  # Parameters have no factor.
    tallies = np.zeros((*memory.shape[:2], _tally_count(memory.shape[2])))
    tallies[..., : memory.shape[2]], tallies[..., -1] = memory, stacked("clips")
    variables = {
        "sums": (_AXES, progress.sums.clipped, "sum of the clipped confidence factors"),
        "unclipped_sums": (_AXES, progress.sums.unclipped, "sum of the unclipped ones"),
        "state_sum": ("site", progress.sums.state, "sum of the analysis means"),
        "trained": ("truth", np.array(progress.trained), "cycles trained"),
        "cycle": (("begun", "group"), stacked("cycle"), "cycles completed"),
        "true_state": (("begun", "group", "site"), stacked("truth"), "the truth then"),
        "ensemble": (("begun", "group", "member", "site"), stacked("ensemble"), "the analysis then"),
        "prior_factor": (("begun", "group", inflated), factor, "the inflation factor then"),
        "tallies": (("begun", "group", "tally"), tallies, "the filter's memory then, and last the values clipped"),
    }
    if begun[0][0].whole_truth is not None:
        variables["whole_truth"] = (("begun", "group", "true_site"), stacked("whole_truth"), "in its own model")
    attributes = {"format_version": FORMAT_VERSION, "unclipped_cycles": progress.sums.unclipped_cycles}
    write_netcdf(labelled(_TRAINING, progress.settings, variables).assign_attrs(attributes), path)


def read_progress(path: Path) -> Progress:
    with _opened(path, _TRAINING) as (data, settings):
        setup, chosen = Setup(settings), settings.envelope
        size, is_other = setup.model.size, setup.nature.to_keep(np.empty(0)) is not None
        trained = _checked(data.trained, (settings.training.truths,), 0).astype(int).tolist()
        groups, members = (1, chosen.groups) if chosen.grouping == "split" else (chosen.groups, 1)
        each = (sum(map(bool, trained)), groups)
        cycle, truth = _checked(data.cycle, each, 0), _checked(data.true_state, (*each, size))
        ensemble = _checked(data.ensemble, (*each, members * settings.members, size))
        factor = _checked(data.prior_factor, (*each, setup.geometry.size), 0)
        whole = _checked(data.whole_truth, (*each, setup.true_model.size)) if is_other else np.full(each, None)
        shape = (*each, _tally_count(setup.memory_size))
        tallies = _checked(data.tallies, shape) if "tallies" in data else np.zeros(shape)
        memory, clips = tallies[..., : setup.memory_size], tallies[..., -1].astype(int).tolist()
        begun = (
            [State(int(n), *rest) for n, *rest in zip(*one, strict=True)]
            for one in zip(cycle, truth, ensemble, factor, memory, clips, whole, strict=True)
        )
        clipped = _checked(data.sums, sums_shape(setup, chosen.longest_lead + 1, chosen.pool), 0)
        unclipped_cycles = _unclipped_cycles(data, sum(trained))
        unclipped = _checked(data.unclipped_sums, clipped.shape) if unclipped_cycles else np.zeros_like(clipped)
        sums = Sums(clipped, unclipped, _checked(data.state_sum, (size,)), sum(trained), unclipped_cycles)
        return Progress(settings, sums, trained, [next(begun) if cycles else [] for cycles in trained])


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
            if str(version := data.attrs.get("format_version")) not in map(str, range(1, FORMAT_VERSION + 1)):
                raise InputError(
                    f"its format_version is {quoted(version)}, and this Assimilab reads up to {FORMAT_VERSION}."
                )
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


def _unclipped_cycles(data: "xr.Dataset", cycles: int) -> int:
    count = 0 if int(data.attrs["format_version"]) == 1 else int(data.attrs["unclipped_cycles"])
    if not 0 <= count <= cycles:
        raise ValueError("its unclipped_cycles make no sense")
    return count


def _tally_count(memory: int) -> int:
    return max(2, memory) + 1


def as_levels(values: Floats) -> np.ndarray:
    return np.rint(values * LEVELS).astype(np.uint8)


def from_levels(levels: np.ndarray, setup: Setup) -> Floats:
    return np.divide(levels, LEVELS, dtype=setup.model.precision)
