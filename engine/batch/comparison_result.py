"""A comparison's result as a Dataset, and that Dataset as plain rows. Tables, figures and JSON are made from those."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.batch.comparison import Comparison
from assimilab.engine.batch.contest import Contest, Outcome
from assimilab.engine.batch.ranges import Tune
from assimilab.engine.batch.standings import Standings
from assimilab.engine.batch.table import Table
from assimilab.engine.batch.trial import DESCRIPTIONS, SCORES, Status
from assimilab.engine.core.declaration import plural
from assimilab.engine.cycling.hindsight import SMOOTHED_RMSE
from assimilab.engine.diagnostics.statistics import CONFIDENCE
from assimilab.engine.files.datasets import labelled

if TYPE_CHECKING:
    import xarray as xr

CONTENT, TUNED, FAILED = "comparison", "tuned_", "failed"
_BY_METHOD = {
    **{name: f"{DESCRIPTIONS[name]}, over the scored seeds" for name in (*SCORES, SMOOTHED_RMSE)},
    "rmse_margin": f"half the {CONFIDENCE:.0%} confidence interval of rmse",
    "place": "by rmse, from 1",
    "best_place": "the best place that the differences leave open",
    "worst_place": "the worst place that the differences leave open",
    "status": "the worst of the scored seeds",
    "runs": "the scored runs that have ended",
    "lost": "the scored runs that lost the truth; they count in every mean",
    "blew_up": "the scored runs that blew up; one is enough to leave no mean",
    "failed": "the scored runs that an error stopped; one is enough to leave no mean",
    "cpu_seconds": "processor time of the scored runs, without compilation",
    "tuning_runs": "the runs of the budget that the tuning has spent",
    "tuning_cpu_seconds": "processor time of the tuning",
    "uses": "what the method knows that a forecaster would not",
    "at_edge": "the keys whose best value lies at an edge that a wider range could pass",
    "warnings": "one sentence or two a line",
    "method_settings": "JSON of all the settings that repeat the first scored run",
}
_OF_PAIRS = {
    "difference": "rmse of the method less that of the other, on the same seeds",
    "difference_margin": f"half the interval of the difference; those of all pairs hold together at {CONFIDENCE:.0%}",
    "distinct": "whether the interval of the difference leaves out zero",
}
_WHOLE = ("place", "best_place", "worst_place")


def to_dataset(comparison: Comparison) -> "xr.Dataset":
    """The result as it stands, over `method` and any setting that it runs along. What is not known yet is NaN."""
    columns = [_column(list(each.values())) for each in comparison.grid]
    tuned = sorted({each.key for contest in comparison.contests for each in contest.entrant.ranges})
    described = _BY_METHOD | _OF_PAIRS | {"rmse_by_seed": DESCRIPTIONS["rmse"]}
    described |= {TUNED + key: f"the best {key}, where it was tuned" for key in tuned}
    unknown, variables = np.full(len(comparison.methods), np.nan), {}
    for name, words in described.items():
        values = np.stack([column.get(name, unknown) for column in columns], axis=1)
        further = ("other",) if name in _OF_PAIRS else ("seed",) if values.ndim == 3 else ()
        if name != SMOOTHED_RMSE or np.isfinite(values).any():
            dimensions = ("method", *comparison.along, *further)
            variables[name] = (dimensions, values if comparison.along else values[:, 0], words)
    names = np.array(list(comparison.methods), dtype=object)
    common = {key: repr(value) if isinstance(value, Tune) else value for key, value in comparison.common.items()}
    seeds = {"seed": comparison.seeds, "tuning_seed": comparison.tuning_seeds}
    dataset = labelled(CONTENT, common, variables, method=names, other=names, **comparison.along, **seeds)
    length = {"cycles": comparison.cycles, "spinup": comparison.spinup, "budget": comparison.budget}
    return dataset.assign_attrs(length, confidence=CONFIDENCE)


def along_key(result: "xr.Dataset") -> str | None:
    """The setting along which a result runs, if there is one."""
    return next((str(each) for each in result["rmse"].dims if each != "method"), None)


def rankings(result: "xr.Dataset") -> Iterator[tuple[dict[str, Any], dict[str, dict[str, Any]]]]:
    """For each value along the setting, or else once: that setting, and a row for each method by name, the best first.

    A row holds plain Python values, with None for a place that is not known.
    """
    key = along_key(result)
    for index, value in enumerate(result[key].values.tolist() if key else [None]):
        part = result.isel({key: index}) if key else result
        found = {str(name): each.values.tolist() for name, each in part.data_vars.items()}
        names, others = part["method"].values.tolist(), part["other"].values.tolist()
        rows = {
            names[at]: _row({name: values[at] for name, values in found.items()}, names[at], others)
            for at in np.argsort(part["rmse"].values, kind="stable")
        }
        yield {key: value} if key else {}, rows


def summary(result: "xr.Dataset") -> dict[str, Any]:
    """The result for JSON. Along a setting, each entry of a method is a list, with an item for each value."""
    key, ranked = along_key(result), [rows for _, rows in rankings(result)]
    methods = {}
    for name in result["method"].values.tolist():
        rows = [each[name] for each in ranked]
        entries = dict.fromkeys(entry for row in rows for entry in row)
        methods[name] = {entry: [row.get(entry) for row in rows] for entry in entries} if key else rows[0]
    return {
        "methods": methods,
        "ranking": [list(each) for each in ranked] if key else list(ranked[0]),
        **({"along": {key: result[key].values}} if key else {}),
        **{name: result.attrs[name] for name in ("cycles", "spinup", "budget", "confidence")},
        "seeds": result.sizes["seed"],
        "scored_seeds": result["seed"].values,
        "tuning_seeds": result["tuning_seed"].values,
        "settings": json.loads(result.attrs["settings"]),
    }


def _column(contests: list[Contest]) -> dict[str, np.ndarray]:
    scored = [each.scored() for each in contests]
    table = Table(len(contests), len(scored[0]))
    for method, seed in np.ndindex(table.statuses.shape):
        if (outcome := scored[method][seed]) is not None:
            table.record(method, seed, outcome.trial)
    standings = Standings.of(table)._asdict()
    found = {name: table.mean(name) for name in table.scores} | standings
    found |= {"rmse_margin": standings["margin"], "rmse_by_seed": table.by_seed("rmse")}
    accounts = [
        _account(contest, [each for each in outcomes if each is not None])
        for contest, outcomes in zip(contests, scored, strict=True)
    ]
    for name in {name for each in accounts for name in each}:
        values = [each.get(name, math.nan) for each in accounts]
        found[name] = np.array(values, dtype=object if isinstance(values[0], str) else None)
    return found


def _account(contest: Contest, scored: list[Outcome]) -> dict[str, Any]:
    """All that can be said of one method without the others."""
    tuning = contest.tuning()
    # Where no run gave a score, the values that were scored are no better than any others.
    tuned = contest.tuned() if any(each.trial.status != Status.BLEW_UP for each in tuning) else {}
    ended = [each.trial.status for each in scored if not each.failure]
    failed = len(scored) - len(ended)
    edges = [
        edge
        for each in contest.entrant.ranges
        if each.key in tuned and each.key not in contest.tuner.idle
        if (edge := each.edge(tuned[each.key]))
    ]
    warnings = [edge.words for edge in edges]
    warnings += [f"{key} made no difference." for key in tuned if key in contest.tuner.idle]
    for kind, outcomes in (("scored", scored), ("tuning", tuning)):
        if failures := [each.failure for each in outcomes if each.failure]:
            warnings.append(f"{len(failures):,} of {plural(len(outcomes), f'{kind} run')} failed. {min(failures)}")
            break
    return {
        "status": FAILED if failed else str(max(ended, default=Status.PENDING)),
        "runs": len(scored),
        "lost": ended.count(Status.LOST),
        "blew_up": ended.count(Status.BLEW_UP),
        "failed": failed,
        "cpu_seconds": math.fsum(each.seconds for each in scored),
        "tuning_runs": contest.tuner.spent,
        "tuning_cpu_seconds": math.fsum(each.seconds for each in tuning),
        "uses": " and ".join(contest.entrant.uses),
        "at_edge": ", ".join(edge.key for edge in edges if not edge.is_natural),
        "warnings": "\n".join(warnings),
        "method_settings": json.dumps(contest.entrant.fixed | contest.tuned()),
        **{TUNED + key: float(value) for key, value in tuned.items()},
    }


def _row(values: dict[str, Any], name: str, others: list[str]) -> dict[str, Any]:
    settings = json.loads(values["method_settings"])
    tuned = [
        key.removeprefix(TUNED) for key, value in values.items() if key.startswith(TUNED) and not math.isnan(value)
    ]
    pairs = zip(others, *(values[each] for each in _OF_PAIRS), strict=True)
    differences = {
        other: {"difference": difference, "margin": half, "distinct": bool(distinct)}
        for other, difference, half, distinct in pairs
        if other != name and not math.isnan(difference)
    }
    row = {key: values[key] for key in _BY_METHOD if key in values and key != "method_settings"}
    if math.isnan(row.get(SMOOTHED_RMSE, 0)):
        del row[SMOOTHED_RMSE]
    return row | {
        **{key: None if math.isnan(values[key]) else int(values[key]) for key in _WHOLE},
        "at_edge": [key for key in values["at_edge"].split(", ") if key],
        "warnings": values["warnings"].splitlines(),
        "settings": settings,
        "tuned": {key: settings[key] for key in tuned},
        "tied_with": [other for other, each in differences.items() if not each["distinct"]],
        "differences": differences,
        "rmse_by_seed": values["rmse_by_seed"],
    }
