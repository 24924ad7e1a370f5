"""The settings of the methods on a user's own files."""

import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import param

from assimilab.engine.config.questions import EXTRA_VARIANCE, GROUPS, PICKS
from assimilab.engine.config.sections import filters_settings
from assimilab.engine.config.settings import Settings
from assimilab.engine.config.traits import filter_with
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.declaration import (
    choice,
    either,
    extended,
    number,
    quoted,
    redeclared,
    text,
    unless,
    usage,
    when,
)
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods import FILTERS, filter_named
from assimilab.engine.methods.localization import Taper, taper_of
from assimilab.engine.methods.own import OwnFilter
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.observations import Observations
from assimilab.engine.offline.reading import AUTO, ReadingSettings
from assimilab.engine.offline.space import Space

_KM_ON_THE_SPHERE, _GRID_STEPS = 250.0, 5
_ON_FILES = [name for name, each in FILTERS.items() if each.runs_on_files]
_OF_FILTERS = {key: each for key, each in filters_settings(_ON_FILES).items() if not usage(each).cycling_only}
_LOCALIZED = filter_with(lambda chosen: chosen.is_localized, _ON_FILES)
_TAPERED = (_LOCALIZED, unless("localization.taper", "none"))
_RANGE = re.compile(r"[^=,]+=[+-]?[\d.]+(e[+-]?\d+)?:[+-]?[\d.]+(e[+-]?\d+)?", re.IGNORECASE)
_ENSEMBLE = ("grid.", "ensemble.")
_FILTER = (
    "seed",
    *_ENSEMBLE,
    "table.",
    "qc.",
    "filter.",
    "localization.",
    "inflation.",
    "analysis.",
    KEYWORDS,
    *_OF_FILTERS,
)
_FIELD = ("field.variable", "field.level", "field.time")
KEYS_OF = {
    "analyse": _FILTER,
    "cycle": (*_FILTER, "estimate."),
    "diagnose": (),
    "scales": (
        *(key for key in _FILTER if key not in ("localization.", "qc.")),
        "qc.passive",
        "qc.accept",
        "localization.taper",
        "localization.vertical",
        "envelope.",
        *_FIELD,
    ),
    "envelopes": ("seed", *_ENSEMBLE, "envelope.", *_FIELD),
    "target": (*_ENSEMBLE, "field.", "targeting."),
    "impact": (*(key for key in _FILTER if key != "analysis."), "analysis.window", "field."),
}
"""The beginnings of the keys that each method takes."""


def as_in_experiments(key: str, **changes: Any) -> Any:
    return redeclared(Settings.declaration(key), **{"needs": (), **changes})


def from_the_file(label: str, doc: str, form: str) -> Any:
    return text(
        AUTO, label, doc, form=f"{AUTO}, or {form}", normalise=lambda value: str(value).strip() or AUTO, menu=True
    )


def _region(value: Any) -> str:
    words = re.sub(r"\s*([=:,])\s*", r"\1", str(value).replace("−", "-").replace(";", ",")).strip()
    if words.lower() == "all":
        return "all"
    for part in words.split(","):
        if not _RANGE.fullmatch(part):
            raise ValueError
        _ = [float(end) for end in part.partition("=")[2].split(":")]
    return words


class General(param.Parameterized):
    seed = as_in_experiments(
        "seed", doc="Fixes a random order, perturbed observations, and any samples that are drawn."
    )


def _own_filter(value: Any) -> OwnFilter | None:
    """And a built-in one that cannot run here is told why not."""
    name = value.strip().lower() if type(value) is str else ""
    if name in FILTERS and name not in _ON_FILES:
        raise InputError(
            f"filter.kind must be {either(_ON_FILES)}, not {quoted(name)}, which {FILTERS[name].why_not_on_files}."
        )
    return OwnFilter.adopt(value)


class Filter(param.Parameterized):
    kind = as_in_experiments("filter.kind", default="letkf", options=_ON_FILES, adopt=_own_filter)
    order = as_in_experiments(
        "filter.order",
        options=("random", "natural"),
        doc="The order in which the serial filter takes the observations; natural is the table's.",
        adopt=None,
        needs=(filter_with(lambda chosen: chosen.is_serial, _ON_FILES),),
    )


class Localization(param.Parameterized):
    taper = as_in_experiments(
        "localization.taper",
        options=("gaussian", "gaspari-cohn", "step", "none"),
        doc="How an observation's weight falls with distance.",
        needs=(_LOCALIZED,),
    )
    scale = as_in_experiments(
        "localization.scale",
        doc="The taper's sigma, in the coordinates' unit, and in km on the sphere. Unless told, it is "
        f"{_GRID_STEPS} grid steps; on the sphere, {_KM_ON_THE_SPHERE:g} km.",
        bounds=(1e-12, 1e12),
        slider=None,
        unit="",
        needs=_TAPERED,
    )
    vertical = number(
        0.0,
        "Vertical scale σ",
        "The sigma of a second taper, in the unit of the main levels; 0 for none.",
        bounds=(0, 1e12),
        off=0,
        needs=_TAPERED,
    )


class Inflation(param.Parameterized):
    kind = as_in_experiments("inflation.kind", default="none", options=("none", "prior", "posterior", "rtps", "rtpp"))
    factor = as_in_experiments(
        "inflation.factor", doc="Multiplies the covariance.", needs=(when("inflation.kind", "prior", "posterior"),)
    )
    relaxation = as_in_experiments("inflation.relaxation", needs=(when("inflation.kind", "rtps", "rtpp"),))


class Analysis(param.Parameterized):
    times = choice(
        "own",
        "An observation updates",
        "Only the time nearest to it; or all the file's times, which is right if the members are forecasts "
        "through them.",
        options={"own": "Its own time", "all": "All times"},
    )
    window = number(
        0.0,
        "Window",
        "An observation this long before the file's first time, or after its last, counts as of that time.",
        bounds=(0, 1e9),
        unit="hours",
    )


class Field(param.Parameterized):
    variable = from_the_file("Variable", "The one shown, scored or verified; auto is the most observed.", "a variable")
    level = from_the_file("Level", "Its level; auto is the most observed.", "a level")
    time = from_the_file("Time", "Its time; auto is the most observed, or for a forecast the last.", "a time")
    region = text(
        "all",
        "Verification region",
        "Where the forecast matters.",
        form="all, or ranges of the coordinates such as lat=40:60,lon=-10:30",
        normalise=_region,
    )


class Targeting(param.Parameterized):
    variable = from_the_file(
        "Variable to observe", "That of an extra observation; auto is the verified one.", "a variable"
    )
    level = from_the_file("Level to observe", "Its level; auto is the verified one, or else the first.", "a level")
    time = from_the_file("Time to observe", "Its time; auto is the first.", "a time")
    variance = redeclared(
        EXTRA_VARIANCE,
        default=0.0,
        doc="The error variance of an extra observation; 0 for the field's own mean variance.",
        bounds=(0, 1e30),
        slider=None,
    )
    picks = redeclared(PICKS, default=2)


class Groups(param.Parameterized):
    groups = redeclared(GROUPS, default=2, doc="The number of parts into which the ensemble is split.", slider=(2, 8))


class FileSettings(ReadingSettings):
    sections: ClassVar = extended(
        {
            "": General,
            **ReadingSettings.sections,
            "filter": Filter,
            "localization": Localization,
            "inflation": Inflation,
            "analysis": Analysis,
            "field": Field,
            "targeting": Targeting,
            "envelope": Groups,
        },
        _OF_FILTERS,
        after="localization",
    )

    seed: int
    filter: Filter
    localization: Localization
    inflation: Inflation
    analysis: Analysis
    field: Field
    targeting: Targeting
    envelope: Groups

    @classmethod
    def with_ensemble(
        cls,
        method: str,
        values: Mapping[str, Any] | None,
        source: Any,
        opened: Callable[[Any, Self], Ensemble] = Ensemble.of,
    ) -> tuple[Self, Ensemble]:
        """The settings are checked before the ensemble is read. A scale that is not given follows from its grid."""
        settings, given = cls.of(values), flatten(values or {})
        if settings is not values and (idle := [key for key in given if not key.startswith(KEYS_OF[method])]):
            raise InputError(f"{idle[0]} has no use in {method}.")
        ensemble = opened(source, settings)
        if (
            settings.localization.vertical
            and ensemble.vertical_clash
            and "localization.vertical" in settings.used_by(method)
        ):
            raise InputError(
                f"localization.vertical cannot compare the ensemble's levels: {ensemble.vertical_clash}. "
                "Set it to 0, or name those of one kind in ensemble.variables."
            )
        if "localization.scale" in settings and "localization.scale" not in given:
            settings = settings.replace({"localization.scale": usual_scale(ensemble)})
        return settings, ensemble

    def _defaults_of_choices(self) -> Mapping[str, Any]:
        return filter_named(self._chosen.get("filter.kind", self.default("filter.kind"))).file_defaults

    @property
    def prior_inflation(self) -> float:
        """The factor on the background's covariance."""
        return self.inflation.factor if self.inflation.kind == "prior" else 1.0

    def taper(self, space: Space) -> Taper:
        """That of `localization`, for distances in this space."""
        chosen = self.localization
        return taper_of(chosen.taper, chosen.scale, self, lambda: np.array([space.step, space.width]))

    def influence(self, observations: Observations, time: Integers, level: Floats) -> Floats:
        """Each observation's weight at that time and level, apart from distance. What has neither is reached by all."""
        reaches = (observations.time == time) | (observations.time < 0) | (time < 0) | (self.analysis.times == "all")
        if not self.localization.vertical:
            return reaches.astype(float)
        taper = taper_of(self.localization.taper, self.localization.vertical, self, lambda: observations.level)
        return reaches * taper(np.nan_to_num(np.abs(observations.level - level)))

    def used_by(self, method: str) -> dict[str, Any]:
        return {key: value for key, value in self.items() if key.startswith(KEYS_OF[method])}


def usual_scale(ensemble: Ensemble) -> float:
    return _KM_ON_THE_SPHERE if ensemble.space.kind == "sphere" else float(f"{_GRID_STEPS * ensemble.space.step:.3g}")
