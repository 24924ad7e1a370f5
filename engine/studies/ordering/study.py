"""`assimilab study ordering`: the paper's runs, boiled down to its tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.batch.trial import BATCHES, Status
from assimilab.engine.batch.workbench import Numbers, Workbench
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.statistics import finite_mean, margin_of_mean
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.ordering.contenders import CONTENDERS, TAGS_EXPLAINED, tagged, uses
from assimilab.engine.studies.findings import StudyResult
from assimilab.engine.studies.ordering import protocol
from assimilab.engine.studies.ordering.claims import LEVEL, findings
from assimilab.engine.studies.ordering.protocol import EXPERIMENTS, MAIN_SIZE, SIZES, PaperSettings, Run

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "Kotsuki, Greybush and Miyoshi (2017), sections 4 to 6"
_SET_UP = ("experiment", "members", "rule")


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    done: dict[Any, Numbers] = bench.complete({**protocol.cycled_pieces(settings), **protocol.single_pieces(settings)})
    runs = {key: numbers for key, numbers in done.items() if isinstance(key, Run)}
    singles = {key: numbers for key, numbers in done.items() if key not in runs}
    labels = np.array([tagged(name, settings.lookahead.against) for name in CONTENDERS], dtype=object)
    data = labelled(
        "ordering",
        settings,
        {
            "label": ("rule", labels, "the rule, and whether it uses the truth or future observations"),
            **_cycled(settings, runs),
            **_wilcoxon(runs),
            **_single(settings, singles),
        },
        experiment=list(EXPERIMENTS),
        members=list(SIZES),
        rule=list(CONTENDERS),
        traced=list(protocol.TRACED),
        duel=[" against ".join(pair) for pair in protocol.DUELS],
        variant=list(singles),
    ).assign_attrs(cycles=settings.study.cycles, cases=settings.study.cases, variant=settings.filter.variant)
    main = data.sel(experiment=1, members=MAIN_SIZE)
    values: dict[str, Any] = {
        name: dict(zip(CONTENDERS, main[name].values.tolist(), strict=True))
        for name in ("rmse", "change", "margin", "p_value", "truths")
    }
    values["uses"] = {name: uses(name, settings.lookahead.against) for name in CONTENDERS}
    note = f"Experiments 1 and 2, with 8 members. Intervals are at {1 - LEVEL:.0%}; p is Wilcoxon's. {TAGS_EXPLAINED}"
    return StudyResult(SOURCE, values, findings(data), data, table(data), note)


def table(data: "xr.Dataset") -> dict[str, dict[str, str]]:
    """Both experiments with 8 members, in words and rounded figures."""

    def cells(row: "xr.Dataset", experiment: int) -> dict[str, str]:
        found = row.sel(experiment=experiment)
        rmse, change, margin, p_value = (float(found[name]) for name in ("rmse", "change", "margin", "p_value"))
        compared = row.rule != "random" and not np.isnan(change)
        return {
            f"RMSE {experiment}": "blew up" if np.isnan(rmse) else f"{rmse:.4f}",
            f"Change {experiment}, %": f"{100 * change:+.2f} ± {100 * margin:.2f}" if compared else "",
            f"p {experiment}, %": "" if np.isnan(p_value) else f"{100 * p_value:.2f}",
        }

    rows = (data.sel(members=MAIN_SIZE, rule=name) for name in CONTENDERS)
    return {
        str(row.label.values): {
            **cells(row, 1),
            **cells(row, 2),
            "Truths": ", ".join(dict.fromkeys(map(str, row.truths.values))),
        }
        for row in rows
    }


def _place(run: Run) -> tuple[int, int, int, int]:
    return EXPERIMENTS.index(run.experiment), SIZES.index(run.members), CONTENDERS.index(run.name), run.truth


def _cycled(settings: PaperSettings, runs: Mapping[Run, Numbers]) -> dict[str, Any]:
    """`random` stands for the mean of its runs on each truth, and every rule is paired with it batch by batch."""
    chosen, shape = settings.study, (len(EXPERIMENTS), len(SIZES), len(CONTENDERS), settings.study.truths)
    batches, by_truth, status = np.full((*shape, BATCHES), np.nan), np.full(shape, np.nan), np.zeros(shape)
    random_batches = np.full((*shape[:2], chosen.truths, BATCHES, chosen.random_runs), np.nan)
    random_rmse = np.full((*shape[:2], chosen.truths, chosen.random_runs), np.nan)
    for run, numbers in runs.items():
        at = _place(run)
        batches[at], by_truth[at], status[at] = numbers["batches"], numbers["rmse"], max(status[at], numbers["status"])
        if run.name == "random":
            random_batches[(*at[:2], run.truth, slice(None), run.repeat)] = numbers["batches"]
            random_rmse[(*at[:2], run.truth, run.repeat)] = numbers["rmse"]
    batches[:, :, 0], by_truth[:, :, 0] = finite_mean(random_batches), finite_mean(random_rmse)
    reference = finite_mean(by_truth[:, :, 0])[:, :, None, None, None]
    changes = (batches - batches[:, :, :1]) / np.where(reference > 0, reference, np.nan)
    blew_up = (status == Status.BLEW_UP).any(axis=-1)
    changes[blew_up] = np.nan
    paired = changes.reshape(*shape[:3], -1)
    extremes = {
        f"random_{name}": (
            _SET_UP[:2],
            finite_mean(pick.reduce(random_rmse, axis=-1) / by_truth[:, :, 0]) - 1,
            f"the change of each truth's {name} run of random, as the mean over the truths",
        )
        for name, pick in (("best", np.fmin), ("worst", np.fmax))
    }
    return {
        "rmse": (_SET_UP, np.where(blew_up, np.nan, finite_mean(by_truth)), "mean analysis RMSE; NaN if a run blew up"),
        "change": (_SET_UP, finite_mean(paired), "RMSE less random's on the same truths, as a share of random's"),
        "margin": (
            _SET_UP,
            margin_of_mean(paired, 1 - LEVEL),
            f"half the {1 - LEVEL:.0%} confidence interval of change",
        ),
        "truths": (_SET_UP, np.count_nonzero(status, axis=-1), "the number of truths on which it ran"),
        "lost": (_SET_UP, np.sum(status >= Status.LOST, axis=-1), "those on which a run lost the truth or blew up"),
        "rmse_by_truth": ((*_SET_UP, "truth"), by_truth, "mean analysis RMSE"),
        "batch_change": ((*_SET_UP, "truth", "batch"), changes.astype(np.float32), "change in each tenth of a run"),
        "random_rmse": ((*_SET_UP[:2], "truth", "run"), random_rmse, "mean analysis RMSE of each run of random"),
        **extremes,
    }


def _wilcoxon(runs: Mapping[Run, Numbers]) -> dict[str, Any]:
    """The paper's appendix C: each rule's spaced errors against those of one run of `random`."""
    from scipy.stats import wilcoxon

    def gaps(experiment: int, name: str) -> Floats:
        own = [run for run in runs if run[:3] == (experiment, MAIN_SIZE, name) and run.repeat == 0]
        found = np.ravel([runs[run]["samples"] - runs[run._replace(name="random")]["samples"] for run in own])
        return found[np.isfinite(found)]

    p_value, samples = np.full((len(EXPERIMENTS), len(CONTENDERS)), np.nan), np.zeros((2, len(CONTENDERS)), dtype=int)
    for row, column in np.ndindex(p_value.shape):
        found = gaps(EXPERIMENTS[row], CONTENDERS[column])
        samples[row, column] = len(found)
        if found.any():  # With equal variances, the rules by variance are `random` itself.
            p_value[row, column] = wilcoxon(found).pvalue
    by_rule = ("experiment", "rule")
    return {
        "p_value": (by_rule, p_value, "two-sided Wilcoxon signed-rank test against random, with 8 members"),
        "samples": (by_rule, samples, "the pairs of errors in that test"),
    }


def _single(settings: PaperSettings, singles: Mapping[str, Numbers]) -> dict[str, Any]:
    own, by_turn = singles[settings.filter.variant], ("traced", "taken")
    duels = np.array([numbers["final_wins"] for numbers in singles.values()])
    return {
        "path_rmse": (by_turn, own["paths"][..., 0], "after so many observations, as the mean over single analyses"),
        "path_spread": (by_turn, own["paths"][..., 1], "likewise"),
        "wins_by_turn": (("duel", "taken"), own["wins"], "share of single analyses in which the first rule leads"),
        "wins": (("variant", "duel"), duels[..., 0], "that share after the last observation"),
        "wins_error": (("variant", "duel"), duels[..., 1], "its standard error"),
        "range_localized": ((), own["ranges"][0], "range of one analysis's RMSE over random orders, over its mean"),
        "range_unlocalized": ((), own["ranges"][1], "the same without localization"),
    }
