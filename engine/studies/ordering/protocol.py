"""The paper's experiments, as pieces of work: its sections 4c, 5a and 5b."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
import param

from assimilab.engine.batch.trial import BATCHES, run_trial, seconds_a_cycle
from assimilab.engine.batch.workbench import Piece
from assimilab.engine.config.checks import check_point_sites
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import InputError
from assimilab.engine.cycling.run import MAX_CYCLES
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.labs.ordering.contenders import CONTENDERS, LETKF, ContestSettings
from assimilab.engine.labs.ordering.single import SingleAnalyses
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS, BY_FORECAST, BY_IMPACT

EXPERIMENTS, SIZES, MAIN_SIZE = (1, 2), (4, 8, 16), 8
MAIN_SET_UP = (1, MAIN_SIZE)
AT_EVERY_SIZE = ("random", LETKF, "w08", *BY_ANALYSIS, *BY_FORECAST, *BY_IMPACT)
TRACED = ("random", "w08", "omt-asc", "omt-dsc", *BY_ANALYSIS, *BY_IMPACT)
IN_EVERY_VARIANT = ("random", "efso-wtob", "omt-asc")
DUELS = (("efso-wtob", "efso-btow"), ("best-t", "worst-t"), ("omt-asc", "omt-dsc"))
SAMPLE_SPACING = 800
"""Cycles between the errors that the Wilcoxon test takes, so that they are independent."""
_MAX_TRUTHS, _MAX_SAMPLES = 100, 50_000_000
_SCALE = {4: 2.0, 8: 5.0, 16: 9.5}  # This and the next two are the paper's table 2.
_LETKF_SCALE = {(1, 16): 9.0, (2, 16): 8.5}
_WINDOW = {4: 8, 8: 16, 16: 20}
_CASE_SECONDS = 0.002  # Roughly, for all of a single analysis but its trial orders.


def _truths(label: str, doc: str, default: int = 20) -> Any:
    return number(default, label, doc, bounds=(1, _MAX_TRUTHS))


class Protocol(param.Parameterized):
    cycles = number(146_000, "Cycles", "The cycles scored in each run.", bounds=(BATCHES, MAX_CYCLES))
    spinup = number(14_600, "Spin-up", "The cycles before those.", bounds=(0, MAX_CYCLES))
    truths = _truths("Truths", "The truths on which the rules run: `seed`, `seed` + 1, and so on.")
    lookahead_truths = _truths("Truths for look-ahead rules", "At most so many for the EFSO and the `-fo` rules.")
    trial_truths = _truths("Truths for best-t and worst-t", "At most so many for `best-t` and `worst-t`.")
    side_truths = _truths(
        "Truths for side experiments", "At most so many for those six rules outside experiment 1 with 8 members."
    )
    size_truths = _truths("Truths for other sizes", "At most so many for any rule with 4 or 16 members.", _MAX_TRUTHS)
    figure_truths = _truths(
        "Truths for figure 7 alone",
        "At most so many for those six rules in experiment 2 with 4 or 16 members, on which no verdict rests.",
        _MAX_TRUTHS,
    )
    variant_truths = number(
        20,
        "Truths for the variants",
        "At most so many on which the filter's other variants cycle with `random`, `efso-wtob` and `omt-asc`.",
        bounds=(0, _MAX_TRUTHS),
    )
    side_length = number(
        1.0,
        "Length of side experiments",
        "The share of the cycles, and of the spin-up, that is run outside experiment 1 with 8 members.",
        bounds=(0.01, 1),
    )
    random_runs = number(100, "Random runs", "The runs of `random` on each truth.", bounds=(1, 200))
    cases = number(1460, "Single analyses", "The analyses behind figure 6, and their spin-up.", bounds=(20, 100_000))


class PaperSettings(ContestSettings):
    sections: ClassVar = {**Settings.sections, "study": Protocol}
    reserved: ClassVar = (
        *ContestSettings.reserved,
        *(
            "model.kind",
            "members",
            "localization.taper",
            "localization.scale",
            "observations.unequal",
            "ordering.window_length",
        ),
    )

    study: Protocol

    def check(self) -> None:
        super().check()
        if self.observations.sites == "none" or self.observations.missing == 1:
            raise InputError("The ordering study needs observations to order.")
        check_point_sites(self, "the ordering study")
        if self.model_traits.fields:
            raise InputError(
                f"model.kind must be a row of sites or a plane for this study; {self.model.kind} has layers."
            )
        for name in CONTENDERS:
            Setup(self.of_run(Run(1, SIZES[-1], name, self.study.truths - 1, 0)))
        samples = sum(1 for _ in self.runs()) * (self.study.cycles // SAMPLE_SPACING)
        if samples > _MAX_SAMPLES:
            raise InputError(f"The study would keep {samples:,} errors for its tests; the limit is {_MAX_SAMPLES:,}.")

    def length(self, experiment: int, members: int) -> tuple[int, int]:
        """The scored cycles of a run, and its spin-up."""
        share = 1 if (experiment, members) == MAIN_SET_UP else self.study.side_length
        return max(BATCHES, round(share * self.study.cycles)), round(share * self.study.spinup)

    def variants(self) -> list[str]:
        """Those of the filter that these settings allow."""
        allowed = []
        for variant in Settings.declared()["filter.variant"].objects:
            with suppress(InputError):
                self.of_run(Run(*MAIN_SET_UP, "random", 0, 0, variant))
                allowed.append(variant)
        return allowed

    def truths_for(self, experiment: int, members: int, name: str) -> int:
        chosen = self.study
        limits = [chosen.truths]
        if members != MAIN_SIZE:
            limits.append(chosen.size_truths)
        if name in BY_ANALYSIS + BY_FORECAST + BY_IMPACT:
            limits.append(chosen.trial_truths if name in BY_ANALYSIS else chosen.lookahead_truths)
            if (experiment, members) != MAIN_SET_UP:
                limits.append(chosen.side_truths)
            if experiment == 2 and members != MAIN_SIZE:
                limits.append(chosen.figure_truths)
        return min(limits)

    def runs(self) -> Iterator["Run"]:
        def each(experiment: int, members: int, name: str, truths: int, variant: str = "") -> Iterator[Run]:
            for truth, repeat in product(range(truths), range(self.study.random_runs if name == "random" else 1)):
                yield Run(experiment, members, name, truth, repeat, variant)

        for experiment, members in product(EXPERIMENTS, SIZES):
            for name in CONTENDERS if members == MAIN_SIZE else AT_EVERY_SIZE:
                yield from each(experiment, members, name, self.truths_for(experiment, members, name))
        for variant, name in product(self.variants(), IN_EVERY_VARIANT):
            if variant != self.filter.variant:
                yield from each(*MAIN_SET_UP, name, min(self.study.truths, self.study.variant_truths), variant)

    def of_run(self, run: "Run") -> Settings:
        scale = _SCALE[run.members]
        return self.of_contender(
            run.name,
            {
                "seed": self.seed + run.truth,
                "members": run.members,
                "observations.unequal": run.experiment == 2,
                "localization.scale": _LETKF_SCALE.get(run[:2], scale) if run.name == LETKF else scale,
                "ordering.window_length": _WINDOW[run.members],
                "filter.variant": run.variant or self.filter.variant,
            },
        )


class QuickSettings(PaperSettings):
    defaults: ClassVar = {
        "ordering.truth_trials": 100,
        "study.cycles": 9600,
        "study.spinup": 400,
        "study.truths": 5,
        "study.side_truths": 1,
        "study.variant_truths": 0,
        "study.random_runs": 2,
    }


class Run(NamedTuple):
    experiment: int
    members: int
    name: str
    truth: int
    repeat: int
    variant: str = ""
    """Of the filter, if it is not the one that the settings name."""


def cycled_pieces(settings: PaperSettings) -> dict[Run, Piece]:
    values = cache(lambda run: settings.of_run(run).changed())
    timed = cache(lambda members, name: seconds_a_cycle(settings.of_run(Run(1, members, name, 0, 0))))

    def seconds(run: Run) -> float:
        return timed(run.members, run.name) * sum(settings.length(*run[:2]))

    return {
        run: Piece(
            cycled_rule, (values(run._replace(repeat=0)), *settings.length(*run[:2]), run.repeat), partial(seconds, run)
        )
        for run in settings.runs()
    }


def cycled_rule(values: Mapping[str, Any], cycles: int, spinup: int, repeat: int) -> dict[str, Any]:
    """The RMSE and its logarithm in batches, and the RMSE at spaced cycles.

    A `repeat` has the same truth, but other random orders.
    """
    samples, logs, counts = np.full(cycles // SAMPLE_SPACING, np.nan), np.zeros(BATCHES), np.zeros(BATCHES)

    def sample(scores: Mapping[str, np.ndarray]) -> None:
        number, remainder = np.divmod(scores["cycle"] - spinup, SAMPLE_SPACING)
        samples[number[remainder == 0] - 1] = scores["rmse"][remainder == 0]
        batch = (scores["cycle"] - spinup - 1) * BATCHES // cycles
        logs[:] += np.bincount(batch, np.log(scores["rmse"]), BATCHES)
        counts[:] += np.bincount(batch, minlength=BATCHES)

    trial = run_trial(values, cycles, spinup, repeat, sample)
    found = {"status": int(trial.status), "rmse": trial.means[0], "batches": trial.batches[0], "samples": samples}
    return found | {"log_batches": logs / np.where(np.isfinite(trial.batches[0]), counts, np.nan)}


def single_pieces(settings: PaperSettings) -> dict[str, Piece]:
    """Figure 6, for each variant of the filter that these settings allow."""
    shared = {key: value for key, value in settings.changed().items() if key in Settings.declared()}
    shared["ordering.truth_trials"], cases, pieces = settings.ordering.truth_trials, settings.study.cases, {}

    def seconds() -> float:
        return cases * (seconds_a_cycle(settings.of_run(Run(1, MAIN_SIZE, "best-t", 0, 0))) + _CASE_SECONDS)

    for variant in settings.variants():
        values = ContestSettings({**shared, "filter.variant": variant}).changed()
        pieces[variant] = Piece(single_analyses, (values, cases), seconds)
    return pieces


def single_analyses(values: Mapping[str, Any], cases: int) -> dict[str, Any]:
    settings = ContestSettings(values)
    analyses = SingleAnalyses(settings, TRACED, spinup=cases)
    analyses.advance(cases)
    found = {
        "paths": analyses.mean_paths()[0],
        "wins": [analyses.wins(*duel) for duel in DUELS],
        "final_wins": [analyses.final_wins(*duel) for duel in DUELS],
    }
    localized = analyses.case.trials
    analyses.change(settings.replace({"localization.taper": "none", "filter.variant": "printed"}))
    return found | {"ranges": [np.ptp(trials) / trials.mean() for trials in (localized, analyses.case.trials)]}
