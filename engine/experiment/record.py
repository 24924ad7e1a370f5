"""An experiment's history as an xarray dataset."""

import json
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.experiment.plan import Cycles, Plan
from assimilab.engine.experiment.scores import SCORES

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def labelled(
    content: str, settings: Mapping[str, Any], variables: Mapping[str, Any], **coordinates: Any
) -> "xr.Dataset":
    """A dataset that says what it holds and what made it. A variable is (dimensions, values, description)."""
    import xarray as xr  # Here, because it takes half a second that most starts need not spend.

    attributes = {
        "content": content,
        "format_version": FORMAT_VERSION,
        "assimilab_version": version("assimilab"),
        "settings": json.dumps(dict(settings)),
    }
    described = {name: (dims, values, {"long_name": words}) for name, (dims, values, words) in variables.items()}
    return xr.Dataset(described, coordinates, attributes)


def to_dataset(
    scores: Mapping[str, np.ndarray],
    ensembles: Cycles | None,
    plan: Plan,
    first_settings: Mapping[str, Any],
    changes: Iterable[tuple[int, Mapping[str, Any]]],
) -> "xr.Dataset":
    variables: dict[str, Any] = {name: ("cycle", scores[name], words) for name, words in SCORES.items()}
    for name in ("observations_used", "observations_missing"):
        variables[name] = ("cycle", scores[name].astype(np.int32), SCORES[name])
    coordinates: dict[str, Any] = {"cycle": scores["cycle"]}
    if ensembles is not None:
        variables |= _ensemble_variables(ensembles, len(scores["cycle"]), plan)
        coordinates |= {"member": np.arange(plan.settings.members), "site": np.arange(plan.geometry.size)}
        coordinates |= {name: ("site", values) for name, values in plan.model.labels().items()}
    dataset = labelled("run", first_settings, variables, **coordinates)
    dataset.attrs["changes"] = describe_changes(changes)
    return dataset


def describe_changes(changes: Iterable[tuple[int, Mapping[str, Any]]]) -> str:
    return json.dumps([{"after_cycle": cycle, "set": values} for cycle, values in changes])


def _ensemble_variables(kept: Cycles, cycles: int, plan: Plan) -> dict[str, Any]:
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
        "obs_site": ("obs", plan.network.sites, "the site of each observation"),
        "obs_variance": ("obs", plan.network.variance, "the error variance of each observation"),
    }
