"""The pieces of `assimilab study targeting`: one case to draw, some to search on, and many that judge."""

import time
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import param

from assimilab.engine.batch.workbench import Piece
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting import record
from assimilab.engine.labs.flow_targeting.case import MAX_CASES
from assimilab.engine.labs.flow_targeting.cases import on_its_own, scores_of
from assimilab.engine.labs.flow_targeting.empirical import SPACINGS, EmpiricalMaps, lattice
from assimilab.engine.labs.flow_targeting.flight import fly
from assimilab.engine.labs.flow_targeting.forecast import EVERY, MODEL, PLANE
from assimilab.engine.labs.flow_targeting.scheme_search import LENGTHS, SHARES, gains_at
from assimilab.engine.labs.flow_targeting.settings import FIRST_FRESH_SEED, MISSION_KEYS, CaseSettings

AS_SET, TUNED, DRAWN = "as set", "searched and scaled", "drawn truth"
VARIATIONS = (TUNED, DRAWN)
"""Beside the settings as they are: with the paper's search and footnote, and with a truth that the ensemble fits."""
_COARSE = SPACINGS[0]
_CASE_STEPS = 7000  # A case's spin-up and ensemble cost about as much as this many steps of EVERY hours.


def _spacing(label: str, doc: str) -> Any:
    return number(1, label, f"{doc}: 1, 2, 4 or 8.", bounds=(1, _COARSE), unit="sites")


class Protocol(param.Parameterized):
    cases = number(100, "Cases", "The number of seeds on which the claims are judged.", bounds=(1, MAX_CASES))
    first_seed = number(
        FIRST_FRESH_SEED,
        "First seed to judge",
        "Earlier ones have chosen settings or rules, and would flatter the claims.",
        bounds=(FIRST_FRESH_SEED, 2**31),
    )
    search_cases = number(
        40,
        "Cases to search on",
        "3DVAR's length and the hybrid's weight are searched on the seeds from 1 to this, or to `study.cases`.",
        bounds=(1, FIRST_FRESH_SEED - 1),
    )
    spacing = _spacing("Spacing in those cases", "Between the sites of the judging cases' empirical maps")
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

    @property
    def judging_seeds(self) -> range:
        return range(self.study.first_seed, self.study.first_seed + self.study.cases)

    @property
    def search_seeds(self) -> range:
        return range(1, min(self.study.search_cases, self.study.cases) + 1)

    def of_case(self, seed: int) -> dict[str, Any]:
        return {key: value for key, value in self.changed().items() if key in CaseSettings.declared()} | {"seed": seed}


class QuickSettings(PaperSettings):
    defaults: ClassVar = {"study.cases": 24, "study.search_cases": 8, "study.spacing": 2}


def scored_case(values: Mapping[str, Any], spacing: int, drawn: bool) -> dict[str, Any]:
    """Its scores, and its fields too if it is to be `drawn`."""
    situation = on_its_own(values)
    flight, maps = fly(situation), EmpiricalMaps(situation)
    maps.fill(spacing)
    fields = record.numbers_of(situation, flight, maps) if drawn else {}
    return {f"score {name}": each for name, each in scores_of(situation, flight, maps).items()} | fields


def searched_case(values: Mapping[str, Any]) -> dict[str, Any]:
    """It has no gains if it blows up."""
    try:
        situation = on_its_own(values)
    except BlowUpError:
        return {}
    return {"gains": [gains_at(situation, length) for length in LENGTHS]}


def judged_case(values: Mapping[str, Any], spacing: int, searched: Mapping[str, float]) -> dict[str, Any]:
    """Its scores as set and in each of VARIATIONS, which share one forecast. One that blows up has none."""
    readings: dict[str, Mapping[str, Any]] = {
        AS_SET: {},
        TUNED: {**searched, "schemes.scaled": True},
        DRAWN: {"truth.kind": "drawn"},
    }
    found: dict[str, Any] = {}
    try:
        first = on_its_own(values)
        for reading, changes in readings.items():
            situation = first.under(first.settings.replace(changes))
            maps = EmpiricalMaps(situation, turn=first.settings.seed)
            maps.fill(spacing if reading == AS_SET else _COARSE)
            found |= {f"{reading}: {name}": each for name, each in scores_of(situation, fly(situation), maps).items()}
    except BlowUpError:
        pass
    return found


def first_pieces(settings: PaperSettings) -> dict[Any, Piece]:
    """The case that is drawn, and the search."""
    spacing, searched = settings.study.figure_spacing, len(LENGTHS) * (1 + len(SHARES)) * len(lattice(_COARSE))
    drawn = partial(_seconds, settings, len(SCHEMES) * len(lattice(spacing)))
    return {
        "drawn": Piece(scored_case, (settings.of_case(settings.seed), spacing, True), drawn),
        **{
            seed: Piece(searched_case, (settings.of_case(seed),), partial(_seconds, settings, searched))
            for seed in settings.search_seeds
        },
    }


def judging_pieces(settings: PaperSettings, searched: Mapping[str, float]) -> dict[int, Piece]:
    spacing = settings.study.spacing
    sites = len(lattice(spacing)) + len(VARIATIONS) * len(lattice(_COARSE))
    seconds = partial(_seconds, settings, len(SCHEMES) * sites)
    return {
        seed: Piece(judged_case, (settings.of_case(seed), spacing, searched), seconds)
        for seed in settings.judging_seeds
    }


def _seconds(settings: PaperSettings, forecasts: int) -> float:
    steps = (settings.targeting.verification - settings.targeting.time) // EVERY
    return (_CASE_STEPS + forecasts * steps) * _seconds_a_step()


@cache
def _seconds_a_step() -> float:
    """For one member, timed here after a first step that may have to compile."""
    members = MODEL.forecast(np.zeros((16, PLANE.size)), 1)
    started = time.thread_time()
    MODEL.forecast(members, 16)
    return (time.thread_time() - started) / 16**2
