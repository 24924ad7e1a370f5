"""`assimilab study published`: each benchmark's figure, ours beside it, and whether the two agree."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.engine.batch.trial import seconds_a_cycle
from assimilab.engine.batch.workbench import Numbers, Piece, Workbench
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import number, plural, text
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.cycling.diagnosis import has_lost_truth
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.diagnostics.scores import time_means
from assimilab.engine.files.datasets import labelled
from assimilab.engine.studies.findings import Estimate, Evidence, Finding, Ruling, StudyResult
from assimilab.engine.studies.published.rows import ROWS, SET_UPS, Figure, Row

SOURCE = "The benchmarks that DAPPER records (Raanes, Chen and Grudzien 2024)"
_LEAST_CYCLES, _SPINUP_SHARE = 20, 0.2
_SCORES = {"rmse": "", "smoothed_rmse": "; smoothed", "spread": "; its spread"}


class Protocol(param.Parameterized):
    cycles = number(
        10_000,
        "Cycles",
        "Those scored in each run, after a fifth as many. A costly row takes a fixed share of them.",
        bounds=(100, 100_000),
    )
    seeds = number(20, "Truths", "Each row runs on so many.", bounds=(2, 1000))
    first_seed = number(3001, "First seed", "The truths' seeds count up from this.", bounds=(0, 2**31))
    rows = text(
        "all",
        "Rows",
        "Only the rows of these set-ups or filters are run.",
        form="all, or a list such as A2,B,particle",
        normalise=lambda value: "".join(str(value).lower().split()),
    )


class PaperSettings(Configuration):
    sections: ClassVar = {"study": Protocol}

    study: Protocol

    def check(self) -> None:
        self.chosen_rows()

    def chosen_rows(self) -> list[Row]:
        names = {row.name: {"all", row.set_up.lower(), row.method["filter.kind"]} for row in ROWS}
        wanted = set(self.study.rows.split(","))
        if unknown := wanted.difference(*names.values()):
            raise InputError(f"study.rows names {min(unknown)!r}, which is no set-up or filter of the table.")
        return [row for row in ROWS if names[row.name] & wanted]


class QuickSettings(PaperSettings):
    defaults: ClassVar = {"study.cycles": 2000, "study.seeds": 8}


def published_run(values: Mapping[str, Any], cycles: int) -> dict[str, float]:
    """A run's time means, each variable's and each parameter's error, and whether it `held` the truth."""
    try:
        experiment = Experiment(values, history=cycles).advance(cycles + _spinup(cycles))
    except BlowUpError:
        return {}
    setup, means = experiment.setup, time_means(experiment.scores())
    means |= {name: own["rmse"].mean() for name, own in experiment.variable_scores().items()}
    means |= {name: np.sqrt(np.mean((own["mean"] - own["truth"]) ** 2)) for name, own in experiment.estimates().items()}
    is_lost = has_lost_truth(setup, experiment.state, means["rmse"], means["spread"], observed=True)
    return means | {"held": not (is_lost and setup.filter.uses_observations)}


def _spinup(cycles: int) -> int:
    return max(_LEAST_CYCLES, round(_SPINUP_SHARE * cycles))


class Outcome(NamedTuple):
    row: Row
    figure: Figure
    by_seed: np.ndarray
    """NaN after a blow-up."""
    held: np.ndarray

    @property
    def name(self) -> str:
        return self.row.name + _SCORES.get(self.figure.score, f"; error of {self.figure.score}")

    @property
    def ours(self) -> Estimate:
        return Estimate.of_known(np.where(self.held, self.by_seed, np.nan))

    @property
    def lost(self) -> int:
        return int(np.count_nonzero(~self.held))

    @property
    def ruling(self) -> Ruling:
        """It is the interval of the runs that held the truth that counts, unless half of them lost it."""
        if 2 * self.lost >= len(self.held):
            return Ruling("not reproduced")
        return self.ours.within(*(self.figure.value * (1 + side * self.row.tolerance) for side in (-1, 1)))

    @property
    def measured(self) -> str:
        decimals = 2 if self.figure.value > 2 else 3 if self.figure.value > 0.05 else 4
        if self.lost == len(self.held):
            return "lost every truth"
        decimals += self.ours.margin < 0.5 * 10**-decimals
        return f"{self.ours:.{decimals}f}" + f"; lost {self.lost} of {len(self.held)} truths" * bool(self.lost)

    def finding(self) -> Finding:
        claim = f"{self.name}: {self.figure.value:g} ({self.figure.origin}), within {self.row.tolerance:.0%}."
        return self.ruling.finding(claim, f"{self.measured}.", Evidence(len(self.held), "truths"))


def _outcome(row: Row, figure: Figure, runs: list[Numbers]) -> Outcome:
    by_seed = np.array([each.get(figure.score, np.nan) for each in runs], dtype=float)
    return Outcome(row, figure, by_seed, np.array([each.get("held", 0) for each in runs]) > 0)


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    chosen, rows = settings.study, {row.name: row for row in settings.chosen_rows()}
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.seeds)
    cycles = {name: max(_LEAST_CYCLES, round(row.length * chosen.cycles)) for name, row in rows.items()}

    @cache
    def seconds(name: str) -> float:
        return (cycles[name] + _spinup(cycles[name])) * seconds_a_cycle(Settings(rows[name].settings))

    done = bench.complete(
        {
            (name, seed): Piece(published_run, (row.settings | {"seed": seed}, cycles[name]), partial(seconds, name))
            for name, row in rows.items()
            for seed in seeds
        }
    )
    outcomes = [
        _outcome(row, figure, [done[name, seed] for seed in seeds])
        for name, row in rows.items()
        for figure in row.figures
    ]
    values = [
        {
            "row": each.name,
            "score": each.figure.score,
            "recorded": each.figure.value,
            "origin": each.figure.origin,
            "ours": each.ours.mean,
            "margin": each.ours.margin,
            "lost": each.lost,
            "tolerance": each.row.tolerance,
            "verdict": each.ruling.verdict,
            "cycles": cycles[each.row.name],
            "settings": each.row.settings,
        }
        for each in outcomes
    ]
    columns = {
        "recorded": "the figure that others report",
        "origin": "who reports it",
        "ours": "the mean over the truths that were held",
        "margin": "half its 95% confidence interval",
        "tolerance": "the share by which the two may differ",
        "verdict": "whether they agree",
    }
    variables: dict[str, Any] = {
        name: ("row", [each[name] for each in values], words) for name, words in columns.items()
    }
    variables["by_seed"] = (("row", "seed"), [each.by_seed for each in outcomes], "each run's; NaN after a blow-up")
    variables["held"] = (("row", "seed"), [each.held for each in outcomes], "whether it kept the truth")
    data = labelled("published study", settings, variables, row=[each.name for each in outcomes], seed=list(seeds))
    used = dict.fromkeys(row.set_up for row in rows.values())
    set_ups = {name: {"Model and observations": SET_UPS[name].words, "Source": SET_UPS[name].source} for name in used}
    note = f"Ours are means over {plural(chosen.seeds, 'truth')}, with 95% intervals."
    return StudyResult(SOURCE, {"rows": values}, [each.finding() for each in outcomes], data, set_ups, note)
