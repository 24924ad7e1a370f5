"""An experiment's history as an xarray dataset."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.observing.operators import Operator
from assimilab.engine.cycling.hindsight import SMOOTHED_RMSE
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles
from assimilab.engine.diagnostics.scores import SCORES
from assimilab.engine.files.datasets import labelled
from assimilab.engine.methods.method import NOTES

if TYPE_CHECKING:
    import xarray as xr

_OF_SOME_FILTERS = {SMOOTHED_RMSE: "root mean square error of the mean, in the light of later observations", **NOTES}
_BY_NAME = {
    "variable": {"rmse": "root mean square error of its analysis mean", "spread": "root mean variance of its analysis"},
    "parameter": {
        "mean": "the analysis mean",
        "spread": "the analysis spread",
        "truth": "its value in the truth's model",
    },
}


def to_dataset(
    scores: Mapping[str, np.ndarray],
    named: Mapping[str, Mapping[str, Mapping[str, np.ndarray]]],
    ensembles: Cycles | None,
    of_the_method: Mapping[str, np.ndarray],
    setup: Setup,
    first_settings: Mapping[str, Any],
    changes: Iterable[tuple[int, Mapping[str, Any]]],
) -> "xr.Dataset":
    """`named` has the scores of each `variable` and each `parameter`."""
    variables: dict[str, Any] = {name: ("cycle", scores[name], words) for name, words in SCORES.items()}
    variables |= {name: ("cycle", scores[name], words) for name, words in _OF_SOME_FILTERS.items() if name in scores}
    for name in ("observations_used", "observations_missing"):
        variables[name] = ("cycle", scores[name].astype(np.int32), SCORES[name])
    coordinates: dict[str, Any] = {"cycle": scores["cycle"]}
    for kind, columns in _BY_NAME.items():
        if len(own := named[kind]) > (kind == "variable"):
            coordinates[kind] = list(own)
            for column, words in columns.items():
                table = np.column_stack([each[column] for each in own.values()])
                variables[f"{kind}_{column}"] = (("cycle", kind), table, words)
    if "variable" in coordinates:
        coordinates["unit"] = ("variable", [each.unit for each in setup.model.variables])
    if ensembles is not None:
        variables |= _ensemble_variables(ensembles, len(scores["cycle"]), setup)
        variables |= _method_variables(of_the_method, setup.geometry.size)
        coordinates |= {"member": np.arange(setup.settings.members), "site": np.arange(setup.geometry.size)}
        coordinates |= {name: ("site", values) for name, values in setup.model.labels().items()}
    dataset = labelled("run", first_settings, variables, **coordinates)
    dataset.attrs["changes"] = describe_changes(changes)
    if setup.derivative:
        dataset.attrs["derivative"] = setup.derivative
    return dataset


def describe_changes(changes: Iterable[tuple[int, Mapping[str, Any]]]) -> str:
    return json.dumps([{"after_cycle": cycle, "set": values} for cycle, values in changes])


def _method_variables(kept: Mapping[str, np.ndarray], size: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "weights" in kept:
        found["background_weight"] = (("cycle", "member"), kept["weights"][:, 0], "each forecast member's weight")
        found["weight"] = (("cycle", "member"), kept["weights"][:, 1], "each analysis member's weight")
    if "smoothed" in kept:
        words = "the members in the light of later observations"
        found["smoothed"] = (("cycle", "member", "site"), kept["smoothed"][..., :size], words)
    return found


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
    network, size = setup.network, setup.geometry.size
    found: dict[str, Any] = {name: each for name, each in foreseen.items() if each[1].shape[1]}
    if setup.model.estimated:
        members = padded(kept.analysis[..., size:])
        found["parameter_members"] = (("cycle", "member", "parameter"), members, "each member's, in the analysis")
    if not np.array_equal(network.variance, network.errors.variance):
        found["obs_assumed_variance"] = ("obs", network.variance, "the error variance that the filter assumes")
    if isinstance(network.operator, Operator) and network.positions.ndim == 1:
        found["obs_position"] = ("obs", network.positions, "the place of each observation")
    return found | {
        "background": (by_member, padded(kept.background[..., :size]), "the forecast members, before inflation"),
        "analysis": (by_member, padded(kept.analysis[..., :size]), "the members from which the next forecast starts"),
        "truth": (by_site, padded(kept.truth[:, :size]), "the true state"),
        "prior_factor": (by_site, padded(kept.prior_factor), "the inflation factor before the analysis"),
        "observation": (by_observation, padded(kept.observation), "the observed values; NaN if missing"),
        "order": (by_observation, padded(kept.order, -1), "observation indices as assimilated, then -1"),
        "obs_site": ("obs", network.sites, "the site of each observation"),
        "obs_variance": ("obs", network.errors.variance, "the error variance of each observation"),
    }
