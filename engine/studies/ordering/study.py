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
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS
from assimilab.engine.studies.findings import Estimate, StudyResult
from assimilab.engine.studies.ordering import protocol
from assimilab.engine.studies.ordering.claims import LEVEL, as_change, findings
from assimilab.engine.studies.ordering.protocol import EXPERIMENTS, MAIN_SET_UP, MAIN_SIZE, SIZES, PaperSettings, Run

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "Kotsuki, Greybush and Miyoshi (2017), sections 4 to 6"
VARIANTS_TITLE = "What each reading of the filter reproduces"
_SET_UP = ("experiment", "members", "rule")


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    done: dict[Any, Numbers] = bench.complete({**protocol.cycled_pieces(settings), **protocol.single_pieces(settings)})
    cycled = {key: numbers for key, numbers in done.items() if isinstance(key, Run)}
    singles = {key: numbers for key, numbers in done.items() if key not in cycled}
    # A journal of the first release has no logarithms. Its runs still serve, and then all runs are treated as they are.
    has_logs = all("log_batches" in numbers for numbers in cycled.values())
    if not has_logs:
        cycled = {key: numbers | {"log_batches": np.log(numbers["batches"])} for key, numbers in cycled.items()}
    runs = {key: numbers for key, numbers in cycled.items() if not key.variant}
    labels = np.array([tagged(name, settings.lookahead.against) for name in CONTENDERS], dtype=object)
    data = labelled(
        "ordering",
        settings,
        {
            "label": ("rule", labels, "the rule, and whether it uses the truth or future observations"),
            **_cycled(settings, runs),
            **_wilcoxon(runs),
            **_single(settings, singles),
            **_variants(settings, cycled, list(singles)),
        },
        experiment=list(EXPERIMENTS),
        members=list(SIZES),
        rule=list(CONTENDERS),
        traced=list(protocol.TRACED),
        duel=[" against ".join(pair) for pair in protocol.DUELS],
        variant=list(singles),
        varied=list(protocol.IN_EVERY_VARIANT[1:]),
    ).assign_attrs(cycles=settings.study.cycles, cases=settings.study.cases, variant=settings.filter.variant)
    data.batch_change.encoding = {"zlib": True}
    main = data.sel(experiment=1, members=MAIN_SIZE)
    values: dict[str, Any] = {
        name: dict(zip(CONTENDERS, main[name].values.tolist(), strict=True))
        for name in ("rmse", "change", "margin", "p_value", "truths")
    }
    values["uses"] = {name: uses(name, settings.lookahead.against) for name in CONTENDERS}
    averaged = "each cycle's RMSE" if has_logs else "each batch's mean RMSE, since some saved runs hold no more"
    note = (
        f"Experiments 1 and 2, with 8 members. A change is that of the mean logarithm of {averaged}. "
        f"Intervals are at {1 - LEVEL:.0%}; p is Wilcoxon's. {TAGS_EXPLAINED}"
    )
    more = {VARIANTS_TITLE: variants_table(data)}
    return StudyResult(SOURCE, values, findings(data), data, table(data), note, more)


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


def variants_table(data: "xr.Dataset") -> dict[str, dict[str, str]]:
    def row(found: "xr.Dataset") -> dict[str, str]:
        cycled = {
            f"{name}, cycled": Estimate(*(100 * float(each.sel(varied=name)) for each in changes(found)))
            for name in found.varied.values.tolist()
        }
        first = float(found.leads_from.isel(duel=protocol.DUELS.index(BY_ANALYSIS)))
        return {
            "efso-wtob beats its reverse": f"{float(found.wins.isel(duel=0)):.0%}",
            **{words: "" if np.isnan(each.mean) else f"{each:+.2f}%" for words, each in cycled.items()},
            "best-t leads from observation": "never" if np.isnan(first) else f"{first:.0f}",
        }

    def changes(found: "xr.Dataset") -> tuple["xr.DataArray", "xr.DataArray"]:
        return found.variant_change, found.variant_margin

    return {name: row(data.sel(variant=name)) for name in data.variant.values.tolist()}


def _place(run: Run) -> tuple[int, int, int, int]:
    return EXPERIMENTS.index(run.experiment), SIZES.index(run.members), CONTENDERS.index(run.name), run.truth


def _random_beside(settings: PaperSettings, runs: Mapping[Run, Numbers], run: Run, name: str) -> Floats:
    """The mean of a result over the runs of `random` on the same truth."""
    beside = (run._replace(name="random", repeat=repeat) for repeat in range(settings.study.random_runs))
    return finite_mean(np.stack([runs[each][name] for each in beside], axis=-1))


def _cycled(settings: PaperSettings, runs: Mapping[Run, Numbers]) -> dict[str, Any]:
    """`random` stands for the mean of its runs on each truth, and every rule is paired with it batch by batch."""
    chosen, shape = settings.study, (len(EXPERIMENTS), len(SIZES), len(CONTENDERS), settings.study.truths)
    by_truth, status = np.full(shape, np.nan), np.zeros(shape)
    gaps = {name: np.full((*shape, BATCHES), np.nan) for name in ("batches", "log_batches")}
    random_rmse = np.full((*shape[:2], chosen.truths, chosen.random_runs), np.nan)
    for run, numbers in runs.items():
        at = _place(run)
        by_truth[at], status[at] = numbers["rmse"], max(status[at], numbers["status"])
        if run.name == "random":
            random_rmse[(*at[:2], run.truth, run.repeat)] = numbers["rmse"]
        for name, gap in gaps.items():
            gap[at] = 0 if run.name == "random" else numbers[name] - _random_beside(settings, runs, run, name)
    by_truth[:, :, 0] = finite_mean(random_rmse)
    blew_up = (status == Status.BLEW_UP).any(axis=-1)
    for gap in gaps.values():
        gap[blew_up] = np.nan
    changes = np.apply_along_axis(as_change, -1, gaps["log_batches"].reshape(*shape[:3], -1))
    reference = finite_mean(by_truth[:, :, 0])[:, :, None, None]
    plain = gaps["batches"].reshape(*shape[:3], -1) / np.where(reference > 0, reference, np.nan)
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
        "change": (_SET_UP, changes[..., 0], "the RMSE's geometric mean over random's on the same truths, less one"),
        "margin": (_SET_UP, changes[..., 1], f"half the {1 - LEVEL:.0%} confidence interval of change"),
        "plain_change": (_SET_UP, finite_mean(plain), "the same of the plain mean, which rare lost spells rule"),
        "plain_margin": (_SET_UP, margin_of_mean(plain, 1 - LEVEL), "half its interval"),
        "run_length": (_SET_UP[:2], [[settings.length(e, m)[0] for m in SIZES] for e in EXPERIMENTS], "cycles scored"),
        "truths": (_SET_UP, np.count_nonzero(status, axis=-1), "the number of truths on which it ran"),
        "lost": (_SET_UP, np.sum(status >= Status.LOST, axis=-1), "those on which a run lost the truth or blew up"),
        "rmse_by_truth": ((*_SET_UP, "truth"), by_truth, "mean analysis RMSE"),
        "batch_change": (
            (*_SET_UP, "truth", "batch"),
            gaps["log_batches"].astype(np.float32),
            "the mean logarithm of the RMSE less random's, in each tenth of a run",
        ),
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
        "leads_from": (
            ("variant", "duel"),
            [[_leads_from(numbers["paths"], duel) for duel in protocol.DUELS] for numbers in singles.values()],
            "the observation from which the first rule's mean RMSE stays below the second's",
        ),
        "path_rmse": (by_turn, own["paths"][..., 0], "after so many observations, as the mean over single analyses"),
        "path_spread": (by_turn, own["paths"][..., 1], "likewise"),
        "wins_by_turn": (("duel", "taken"), own["wins"], "share of single analyses in which the first rule leads"),
        "wins": (("variant", "duel"), duels[..., 0], "that share after the last observation"),
        "wins_error": (("variant", "duel"), duels[..., 1], "its standard error"),
        "range_localized": ((), own["ranges"][0], "range of one analysis's RMSE over random orders, over its mean"),
        "range_unlocalized": ((), own["ranges"][1], "the same without localization"),
    }


def _leads_from(paths: Floats, duel: tuple[str, str]) -> float:
    own, other = (paths[protocol.TRACED.index(name), :, 0] for name in duel)
    return np.flatnonzero(~(own < other))[-1] + 1 if own[-1] < other[-1] else np.nan


def _variants(settings: PaperSettings, runs: Mapping[Run, Numbers], variants: list[str]) -> dict[str, Any]:
    """In each variant, two rules against that variant's own runs of `random`."""

    def change(variant: str, name: str) -> Estimate:
        wanted = (*MAIN_SET_UP, name, "" if variant == settings.filter.variant else variant)
        own = [run for run in runs if (*run[:3], run.variant) == wanted]
        gaps = [runs[run]["log_batches"] - _random_beside(settings, runs, run, "log_batches") for run in own]
        return as_change(np.ravel(gaps)) if np.isfinite(gaps).all() else Estimate(np.nan, np.nan)

    found = np.array([[change(variant, name) for name in protocol.IN_EVERY_VARIANT[1:]] for variant in variants])
    return {
        "variant_change": (("variant", "varied"), found[..., 0], "as change, in experiment 1 with 8 members"),
        "variant_margin": (("variant", "varied"), found[..., 1], "as margin"),
    }
