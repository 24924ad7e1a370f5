"""An experiment's history as an xarray dataset."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles
from assimilab.engine.diagnostics.scores import SCORES
from assimilab.engine.files.datasets import labelled

if TYPE_CHECKING:
    import xarray as xr


def to_dataset(
    scores: Mapping[str, np.ndarray],
    ensembles: Cycles | None,
    setup: Setup,
    first_settings: Mapping[str, Any],
    changes: Iterable[tuple[int, Mapping[str, Any]]],
) -> "xr.Dataset":
    variables: dict[str, Any] = {name: ("cycle", scores[name], words) for name, words in SCORES.items()}
    for name in ("observations_used", "observations_missing"):
        variables[name] = ("cycle", scores[name].astype(np.int32), SCORES[name])
    coordinates: dict[str, Any] = {"cycle": scores["cycle"]}
    if ensembles is not None:
        variables |= _ensemble_variables(ensembles, len(scores["cycle"]), setup)
        coordinates |= {"member": np.arange(setup.settings.members), "site": np.arange(setup.geometry.size)}
        coordinates |= {name: ("site", values) for name, values in setup.model.labels().items()}
    dataset = labelled("run", first_settings, variables, **coordinates)
    dataset.attrs["changes"] = describe_changes(changes)
    return dataset


def describe_changes(changes: Iterable[tuple[int, Mapping[str, Any]]]) -> str:
    return json.dumps([{"after_cycle": cycle, "set": values} for cycle, values in changes])


def _ensemble_variables(kept: Cycles, cycles: int, setup: Setup) -> dict[str, Any]:
    def padded(values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Cycles before a change of members or network had other shapes, and are left blank."""
        if len(values) >= cycles:
            return values[len(values) - cycles :]
        return np.concatenate([np.full((cycles - len(values), *values.shape[1:]), fill, values.dtype), values])

    by_member, by_site, by_observation = ("cycle", "member", "site"), ("cycle", "site"), ("cycle", "obs")
    foreseen = {
        "foreseen_impact": (by_observation, padded(kept.impact), "the look-ahead's EFSO impact; negative helps"),
        "rejected": (by_observation, padded(kept.rejected, False), "whether quality control zeroed the innovation"),
    }
    return {name: each for name, each in foreseen.items() if each[1].shape[1]} | {
        "background": (by_member, padded(kept.background), "the forecast members, before inflation"),
        "analysis": (by_member, padded(kept.analysis), "the members from which the next forecast starts"),
        "truth": (by_site, padded(kept.truth), "the true state"),
        "prior_factor": (by_site, padded(kept.prior_factor), "the inflation factor before the analysis"),
        "observation": (by_observation, padded(kept.observation), "the observed values; NaN if missing"),
        "order": (by_observation, padded(kept.order, -1), "observation indices as assimilated, then -1"),
        "obs_site": ("obs", setup.network.sites, "the site of each observation"),
        "obs_variance": ("obs", setup.network.variance, "the error variance of each observation"),
    }
