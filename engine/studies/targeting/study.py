"""`assimilab study targeting`: one case for the paper's figures, and many for its claims."""

import time
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import param

from assimilab.engine.batch.workbench import Piece, Workbench
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.diagnostics.statistics import finite_mean
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting import record
from assimilab.engine.labs.flow_targeting.case import MAX_CASES
from assimilab.engine.labs.flow_targeting.cases import compare, on_its_own, scores_of
from assimilab.engine.labs.flow_targeting.empirical import SPACINGS, EmpiricalMaps, lattice
from assimilab.engine.labs.flow_targeting.flight import RUNS, fly
from assimilab.engine.labs.flow_targeting.forecast import EVERY, MODEL, PLANE
from assimilab.engine.labs.flow_targeting.settings import CHOSEN_SEED, MISSION_KEYS, WHY_CHOSEN, CaseSettings
from assimilab.engine.studies.findings import StudyResult
from assimilab.engine.studies.targeting.claims import findings

SOURCE = "Bishop, Etherton and Majumdar (2001), section 4"
_SCORES = {
    "error": ("run stage", "mean squared error in the region"),
    "serial_share": ("", "two serial picks' signal variance, over the best pair's"),
    "separation": ("", "km between those two"),
    "pattern_correlation": ("", "of the first guess's error with the leading eigenvector"),
    "hybrid_correlation": ("", "of the hybrid's increment with the ETKF's"),
    "map_correlation": ("scheme", "of the predicted map with the squared signal"),
    "gain_correlation": ("scheme", "of the squared signal with the drop in forecast error"),
    "mean_reduction": ("scheme stage", "the drop in error by one observation, as the mean over the sites"),
    "mean_harm": ("scheme", "the mean rise in forecast error, counting a drop as none"),
}
_CASE_STEPS = 7000  # A case's spin-up and ensemble cost about as much as this many steps of EVERY hours.


def _spacing(label: str, doc: str) -> Any:
    return number(1, label, f"{doc}: 1, 2, 4 or 8.", bounds=(1, SPACINGS[0]), unit="sites")


class Protocol(param.Parameterized):
    cases = number(100, "Cases", "The claims are judged on the seeds from 1 to this.", bounds=(1, MAX_CASES))
    spacing = _spacing("Spacing in those cases", "Between the sites of their empirical maps")
    figure_spacing = _spacing("Spacing in the figures", "The same for the case that is drawn")


class PaperSettings(CaseSettings):
    sections: ClassVar = {**CaseSettings.sections, "study": Protocol}
    reserved: ClassVar = MISSION_KEYS

    study: Protocol

    def check(self) -> None:
        super().check()
        for key in ("study.spacing", "study.figure_spacing"):
            if self[key] not in SPACINGS:
                raise InputError(f"{key} must be 1, 2, 4 or 8, not {self[key]}.")


class QuickSettings(PaperSettings):
    defaults: ClassVar = {"study.cases": 24, "study.spacing": 2}


def scored_case(values: Mapping[str, Any], spacing: int, drawn: bool) -> dict[str, Any]:
    """Its scores, and its fields too if it is to be `drawn`. One of the many that blows up has none."""
    try:
        situation = on_its_own(values)
    except BlowUpError:
        if drawn:
            raise
        return {}
    flight, maps = fly(situation), EmpiricalMaps(situation)
    maps.fill(spacing)
    fields = record.numbers_of(situation, flight, maps) if drawn else {}
    return {f"score {name}": each for name, each in scores_of(situation, flight, maps).items()} | fields


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    chosen, seeds = settings.study, range(1, settings.study.cases + 1)
    shared = {key: value for key, value in settings.changed().items() if key in CaseSettings.declared()}

    def piece(seed: int, spacing: int, drawn: bool) -> Piece:
        return Piece(scored_case, (shared | {"seed": seed}, spacing, drawn), partial(_seconds, settings, spacing))

    many = {seed: piece(seed, chosen.spacing, False) for seed in seeds}
    done: dict[Any, Any] = bench.complete({"drawn": piece(settings.seed, chosen.figure_spacing, True), **many})
    own = {name: done["drawn"].pop(f"score {name}") for name in _SCORES}
    by_seed = {
        f"case_{name}s": (
            ["case", *dimensions.split()],
            np.array([done[seed].get(f"score {name}", np.nan * own[name]) for seed in seeds]),
            words,
        )
        for name, (dimensions, words) in _SCORES.items()
    }
    by_seed["mean_reduction"] = (["scheme", "stage"], own["mean_reduction"], _SCORES["mean_reduction"][1])
    data = record.to_dataset(settings, done["drawn"], by_seed, case=list(seeds))
    finals = data.case_errors.values[..., -1]
    means, margins = finite_mean(finals.T), compare(finals).margins
    values = {
        "seed": settings.seed,
        "sites": data.pick_site.values[:, 0].tolist(),
        "gains": data.pick_gain.values.tolist(),
        "best_pair": {"sites": data.pair_site.values.tolist(), "gain": float(data.pair_gain)},
        "error": dict(zip(RUNS, own["error"][:, -1].tolist(), strict=True)),
        "analysis_error": dict(zip(RUNS, own["error"][:, 0].tolist(), strict=True)),
        "mean_error": dict(zip(RUNS, means.tolist(), strict=True)),
        "cases": chosen.cases,
    }
    lead = settings.targeting.verification - settings.targeting.time
    table = {
        words: {
            f"Seed {settings.seed}, analysis": f"{errors[0]:.3f}",
            f"After {lead} h": f"{errors[-1]:.3f}",
            f"Mean of {chosen.cases} seeds": f"{mean:.3f}",
            "Less the control's": f"{mean - means[0]:+.2f}{f' ± {margin:.2f}' * int(margin > 0)}" * (name != "control"),
        }
        for (name, words), errors, mean, margin in zip(RUNS.items(), own["error"], means, margins, strict=True)
    }
    note = "Mean squared vorticity errors, in 1e-10 /s2, with 95% intervals." + f" {WHY_CHOSEN}." * (
        settings.seed == CHOSEN_SEED
    )
    return StudyResult(SOURCE, values, findings(data, own, settings.seed), data, table, note)


def _seconds(settings: PaperSettings, spacing: int) -> float:
    steps = (settings.targeting.verification - settings.targeting.time) // EVERY
    return (_CASE_STEPS + len(SCHEMES) * len(lattice(spacing)) * steps) * _seconds_a_step()


@cache
def _seconds_a_step() -> float:
    """For one member, timed here after a first step that may have to compile."""
    members = MODEL.forecast(np.zeros((16, PLANE.size)), 1)
    started = time.thread_time()
    MODEL.forecast(members, 16)
    return (time.thread_time() - started) / 16**2
