"""What to map, compare and tune."""

from collections.abc import Mapping
from typing import Any, ClassVar

import param

from assimilab.engine.batch.axes import RANGE_FORM, axis_values, declaration_among, usual_values
from assimilab.engine.batch.entrants import of_the_filter
from assimilab.engine.config.sections import filters_settings
from assimilab.engine.config.settings import Settings, defaults_by_model, is_of_the_cycle
from assimilab.engine.core.declaration import as_text, choice, number, text, when
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS
from assimilab.engine.methods import FILTERS, filter_named

MAX_POINTS, MAX_PINS, MAX_SIZES = 24, 6, 8
_MAP = (when("tuning.show", "map"),)
_NUMERIC = {
    key: each.label for key, each in Settings.declared().items() if isinstance(each, param.Number) and key != "seed"
}
_OF_FILTERS = filters_settings()
_TUNED_BY_A_FILTER = [key for each in FILTERS.values() for key in each.tune if key in _OF_FILTERS]
_STAND_INS = {
    "inflation": (
        "inflation.factor",
        "inflation.relaxation",
        "inflation.additive",
        *_TUNED_BY_A_FILTER,
        "observations.variance",
    ),
    "localization": ("localization.scale", "members", "window.length", "observations.variance", "observations.missing"),
}
"""An axis that follows the filter: the first of these keys that applies."""
_AXES = {"inflation": "Inflation, of any kind", "localization": "Localization, else members", **_NUMERIC}


def read_pins(words: str) -> list[dict[str, str]]:
    parts = [] if words == "none" else words.split(";")
    return [dict(pair.split("=") for pair in part.split() if pair != "defaults") for part in parts]


def write_pins(pins: list[dict[str, Any]]) -> str:
    parts = (" ".join(f"{key}={as_text(value)}" for key, value in pin.items()) or "defaults" for pin in pins)
    return "; ".join(parts) or "none"


def _words(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else " ".join(str(value).lower().split())


def _pins(value: Any) -> str:
    """The text that a user's function takes keeps its case."""
    words = " ".join(word if word.startswith(KEYWORDS) else word.lower() for word in str(value).split())
    return write_pins(list(read_pins(_words(value) if isinstance(value, list | tuple) else words)))


def _usual_pins(defaults: Mapping[str, Any]) -> str:
    """A model's usual filter, and that with another method, another inflation, and more members."""
    usual = {key: defaults.get(key, Settings.default(key)) for key in Settings.declared()}
    traits, larger = filter_named(usual["filter.kind"]), {"members": min(1000, usual["members"] * 3 // 2)}
    if traits.is_localized and usual["localization.taper"] != "none":
        larger["localization.scale"] = float(f"{1.4 * usual['localization.scale']:.3g}")
    other = {"filter.kind": next(name for name in FILTERS if name != traits.name)}
    relaxed = [{"inflation.kind": "rtps", "inflation.relaxation": 0.3}] if traits.has_ensemble_gain else []
    return write_pins([{}, other, *relaxed, larger])


def _thinned(values: list[Any], most: int) -> list[Any]:
    """Evenly, and with both ends."""
    count = min(most, len(values))
    return [values[round(turn * (len(values) - 1) / max(1, count - 1))] for turn in range(count)]


def _axis(default: str, label: str, doc: str) -> Any:
    def keyword(value: Any) -> str | None:
        return value.lower() if isinstance(value, str) and value.startswith(KEYWORDS) else None

    return choice(default, label, doc, options=_AXES, adopt=keyword, needs=_MAP)


def _values(default: str, label: str, doc: str, *needs: Any) -> Any:
    return text(default, label, doc, form=RANGE_FORM, normalise=_words, needs=needs)


class Tuning(param.Parameterized):
    show = choice(
        "map",
        "Show",
        "The landscape of two settings, the pinned set-ups, or each filter tuned at each ensemble size.",
        options={"map": "The map", "compare": "Pinned set-ups, compared", "sizes": "Filters against ensemble size"},
    )
    x = _axis("inflation", "Across", "The setting along the map's horizontal axis.")
    x_values = _values("usual", "Values across", "Its values, or `usual` for a dozen across its usual range.", *_MAP)
    y = _axis("localization", "Up", "The setting along the map's vertical axis.")
    y_values = _values("usual", "Values up", "Its values, or `usual` for a dozen across its usual range.", *_MAP)
    points = number(
        MAX_POINTS,
        "Most usual values",
        "An axis of `usual` values has at most so many. A costly model has few.",
        bounds=(2, MAX_POINTS),
        needs=_MAP,
    )
    pins = text(
        _usual_pins({}),
        "Pinned set-ups",
        "Each is a filter, as its differences from the defaults; the first that keeps the truth is the reference.",
        form="none, or set-ups parted by semicolons, each either defaults or KEY=VALUE words",
        normalise=_pins,
    )
    sizes = _values(
        "4,6,10,16,28", "Ensemble sizes", "The sizes at which each filter is tuned.", when("tuning.show", "sizes")
    )
    cycles = number(
        2000,
        "Cycles a run",
        "The cycles scored in each run.",
        bounds=(20, 20_000),
        slider=(200, 20_000),
        logarithmic=True,
    )
    spinup = number(200, "Spin-up", "The cycles before those.", bounds=(0, 5000), unit="cycles")
    seeds = number(3, "Seeds", "The number of truths on which each set-up runs.", bounds=(1, 10), slider=(1, 10))


class TuningSettings(Settings):
    sections: ClassVar = {**Settings.sections, "tuning": Tuning}
    defaults: ClassVar = {"inflation.kind": "prior"}
    model_defaults: ClassVar = defaults_by_model("tuning")

    tuning: Tuning

    @classmethod
    def defaults_of(cls, model: Any) -> dict[str, Any]:
        found = super().defaults_of(model)
        return {"tuning.pins": _usual_pins(found)} | found

    def experiment(self) -> Settings:
        """Without the `tuning` keys."""
        return Settings({key: value for key, value in self.items() if is_of_the_cycle(key)})

    def world(self) -> dict[str, Any]:
        """The settings of the truth and the observations."""
        return {key: value for key, value in self.experiment().changed().items() if not of_the_filter(key, self)}

    def question(self) -> tuple[Any, ...]:
        """All on which the outcome of `tuning.show` depends. Settings with the same question have the same runs."""
        chosen = self.tuning
        if chosen.show == "map":
            axes = self.axes()
            fixed = {key: value for key, value in self.experiment().items() if key not in axes}
            asked: Any = (fixed, list(axes.items()), chosen.seeds)
        else:
            asked = (self.pinned(), chosen.seeds) if chosen.show == "compare" else (self.experiment(), chosen.sizes)
        return chosen.show, chosen.cycles, chosen.spinup, asked

    def axes(self) -> dict[str, list[Any]]:
        """The map's two keys, across and then up, with their rising values."""
        axes: dict[str, list[Any]] = {}
        for side in ("x", "y"):
            name, words = self.value(f"tuning.{side}"), self.value(f"tuning.{side}_values")
            key = next((key for key in _STAND_INS.get(name, ()) if self._matters(key) and key not in axes), name)
            if not isinstance(declaration_among(key, self.declarations), param.Number):
                raise InputError(f"tuning.{side} must be a setting that is a number, and {key} is not.")
            if key in axes:
                raise InputError(f"tuning.x and tuning.y must differ, but both are {key}.")
            if need := self.unmet_need(key):
                raise InputError(f"tuning.{side} = {key} has no use with these settings: it needs {need}.")
            axes[key] = self._some(f"tuning.{side}_values", key, words, MAX_POINTS)
        return axes

    def pinned(self) -> list[Settings]:
        pins = read_pins(self.tuning.pins)
        if len(pins) > MAX_PINS:
            raise InputError(f"tuning.pins has {len(pins)} set-ups; the limit is {MAX_PINS}. Remove one first.")
        try:
            setups = [Settings({**self.world(), **pin}) for pin in pins]
        except InputError as error:
            raise InputError(f"In tuning.pins, {error}") from None
        if shared := [key for pin in pins for key in pin if not of_the_filter(key, self)]:
            raise InputError(f"tuning.pins cannot set {shared[0]}: all set-ups share the truth and the observations.")
        return setups

    def ensemble_sizes(self) -> list[int]:
        return self._some("tuning.sizes", "members", self.tuning.sizes, MAX_SIZES)

    def extremes(self) -> list[Settings]:
        """Set-ups at the ends of all that is to be run: if these are allowed, so is the rest."""
        base = self.experiment()
        if self.tuning.show == "compare":
            return self.pinned()
        if self.tuning.show == "sizes":
            return [base.replace({"members": self.ensemble_sizes()[-1]})]
        (x, across), (y, up) = self.axes().items()
        return [base.replace({x: across[i], y: up[j]}) for i in (0, -1) for j in (0, -1)]

    def check(self) -> None:
        super().check()
        self.pinned()
        self.extremes()

    def _matters(self, key: str) -> bool:
        return key in self and (key != "members" or self.filter_traits.uses_members)

    def _some(self, name: str, key: str, words: str, most: int) -> list[Any]:
        try:
            listed = _thinned(usual_values(key, self), self.tuning.points) if words == "usual" else words
            return sorted(axis_values(key, listed, self.declarations, most))
        except InputError as error:
            raise InputError(f"In {name}: {error}") from None
