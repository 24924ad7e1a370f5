"""How a setting is declared, and how a value from a widget, URL, file or flag becomes a checked one."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import param

from assimilab.engine.core.errors import InputError

MAX_TEXT = 20_000
SAME = "same"
"""The default of a number that follows another until it is set."""
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Need:
    """A setting applies only while `key` has one of `values` (or, if `negated`, none of them)."""

    key: str
    values: tuple[Any, ...]
    negated: bool = False

    def holds(self, settings: Mapping[str, Any]) -> bool:
        return (settings[self.key] in self.values) != self.negated

    def found(self, settings: Mapping[str, Any]) -> str:
        return f"{self.key} = {as_text(settings[self.key])}"

    def __str__(self) -> str:
        return f"{self.key} {'other than' if self.negated else '='} {either(map(as_text, self.values))}"


@dataclass(frozen=True)
class Trait(Need):
    """A setting applies while the value of `key` passes a test, which a user's own function or model may do too.

    `values` are the built-in ones that pass, and serve only to say so.
    """

    test: Callable[[Any], bool] = bool

    def holds(self, settings: Mapping[str, Any]) -> bool:
        return self.test(settings[self.key])


@dataclass(frozen=True)
class AnyOf:
    """A setting applies while at least one of these needs is met."""

    needs: tuple[Need, ...]

    def holds(self, settings: Mapping[str, Any]) -> bool:
        return any(need.holds(settings) for need in self.needs)

    def found(self, settings: Mapping[str, Any]) -> str:
        return " and ".join(need.found(settings) for need in self.needs)

    def __str__(self) -> str:
        return ", or ".join(map(str, self.needs))


def when(key: str, *values: Any) -> Need:
    return Need(key, values)


def having(key: str, built_in: Iterable[str], test: Callable[[Any], bool]) -> Trait:
    return Trait(key, tuple(filter(test, built_in)), test=test)


def unless(key: str, *values: Any) -> Need:
    return Need(key, values, negated=True)


@dataclass(frozen=True)
class Usage:
    """What the product knows of a setting beyond param's own bounds, label and doc."""

    unit: str = ""
    needs: tuple[Need | AnyOf, ...] = ()
    off: Any = None
    """The value that means "not used". It is the only one accepted while the setting does not apply."""
    restarts: bool = False
    """A change has no meaning for a running experiment, which then starts again."""
    logarithmic: bool = False
    form: str = ""
    """For text: what is allowed, in words."""
    normalise: Callable[[Any], str] | None = None
    several: Mapping[str, str] | None = None
    """For text that lists choices, parted by commas: those to offer, with their words."""
    buttons: bool = False
    """For a choice: all its options are to be in view."""
    menu: bool = False
    """For text: a page offers the values that its data allow."""
    adopt: Callable[[Any], Any] | None = None
    """For a choice that may also be something of the user's: makes the value from it, or gives None."""
    usual: str = ""
    """For a number: the values that a map tries, where its slider's whole range would waste the map."""
    scales_with: str = ""
    """For a number in the model's units: the key by whose default those values grow from one model to another."""
    cycling_only: bool = False
    """It has no meaning for a single analysis of a user's files."""


def usage(parameter: param.Parameter) -> Usage:
    return parameter.metadata["usage"]


class NumberOrSame(param.Number):
    def _validate(self, value: Any) -> None:
        if value != SAME:
            super()._validate(value)


def number(
    default: float | str,
    label: str,
    doc: str,
    *,
    bounds: tuple[float, float],
    slider: tuple[float, float] | None = None,
    step: float | None = None,
    **more: Any,
) -> Any:
    """A bounded number; whole if `default` is an int, and also SAME if that is. `slider` is what a widget offers."""
    kind: Any = param.Integer if isinstance(default, int) else NumberOrSame if default == SAME else param.Number
    return kind(default, bounds=bounds, softbounds=slider, step=step, **_common(label, doc, more))


def redeclared(parameter: param.Parameter, **changes: Any) -> Any:
    """The same setting for other work: with other `options`, `bounds`, `doc` or `default`, or another usage."""
    words = (changes.pop("default", parameter.default), parameter.label, changes.pop("doc", parameter.doc))
    more = vars(usage(parameter)) | changes
    if isinstance(parameter, param.Number):
        return number(
            *words, **{"bounds": parameter.bounds, "slider": parameter.softbounds, "step": parameter.step, **more}
        )
    if isinstance(parameter, param.Boolean):
        return flag(*words, **more)
    if isinstance(parameter, param.String):
        return text(*words, **more)
    kept = more.pop("options", parameter.objects)
    return choice(
        *words, options={value: name for name, value in parameter.get_range().items() if value in kept}, **more
    )


def needing(parameter: param.Parameter, *needs: Need | AnyOf) -> Any:
    """The same setting, with these needs before its own."""
    return redeclared(parameter, needs=(*needs, *usage(parameter).needs))


def extended(sections: Mapping[str, Any], settings: Mapping[str, param.Parameter], after: str) -> dict[str, Any]:
    """The sections, with these settings by dotted key. A new section comes straight after the one named."""
    by_section: dict[str, dict[str, param.Parameter]] = {}
    for key, parameter in settings.items():
        prefix, _, name = key.rpartition(".")
        by_section.setdefault(prefix, {})[name] = parameter
    order = list(sections)
    order[order.index(after) + 1 : order.index(after) + 1] = [prefix for prefix in by_section if prefix not in sections]
    bases = {prefix: sections.get(prefix, param.Parameterized) for prefix in order}
    return {prefix: type(base.__name__, (base,), by_section.get(prefix, {})) for prefix, base in bases.items()}


def choice(default: str, label: str, doc: str, *, options: Mapping[str, str], **more: Any) -> Any:
    """One of `options`, which maps each value to the words that a menu shows for it."""
    objects = {words: value for value, words in options.items()}
    return param.Selector(default=default, objects=objects, **_common(label, doc, more))


def flag(default: bool, label: str, doc: str, **more: Any) -> Any:
    return param.Boolean(default, **_common(label, doc, more))


def text(default: str, label: str, doc: str, **more: Any) -> Any:
    """Text of a stated `form`, which `normalise` checks, raising ValueError."""
    return param.String(default, **_common(label, doc, more))


def _common(label: str, doc: str, more: dict[str, Any]) -> dict[str, Any]:
    return {"label": label, "doc": doc, "constant": True, "metadata": {"usage": Usage(**more)}}


def allowed(parameter: param.Parameter) -> str:
    """What the setting accepts, in words."""
    if isinstance(parameter, param.Number):
        low, high = map(as_text, parameter.bounds)
        word = f"{SAME}, or " if isinstance(parameter, NumberOrSame) else ""
        return f"{word}a {'whole ' if isinstance(parameter, param.Integer) else ''}number from {low} to {high}"
    if isinstance(parameter, param.Selector):
        return either(parameter.objects)
    if isinstance(parameter, param.Boolean):
        return "true or false"
    return usage(parameter).form


def checked(key: str, parameter: param.Parameter, value: Any) -> Any:
    """The value in its proper type, from itself or its text; or an InputError that names the key."""
    if (adopt := usage(parameter).adopt) and (own := adopt(value)) is not None:
        return own
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    value = _short(key, value.strip()) if type(value) is str else value
    try:
        converted = _convert(parameter, value)
    except InputError as error:
        raise InputError(f"In {key}, {error}") from None
    except (ValueError, KeyError, TypeError, OverflowError):
        pass
    else:
        return _short(key, converted) if isinstance(converted, str) else converted
    hint, shown = "", quoted(value)
    if isinstance(parameter, param.Selector):  # Its list of names leaves less of the line.
        hint, shown = suggestion(shown[1:-1], parameter.objects), quoted(value, 30)
    if key.startswith("own.") and isinstance(parameter, param.Integer):
        hint = f" For fractions, write its default as {parameter.default}.0."
    raise InputError(f"{key} must be {allowed(parameter)}, not {shown}.{hint}")


def _short(key: str, words: str) -> str:
    if len(words) > MAX_TEXT:
        raise InputError(f"{key} is longer than the limit of {MAX_TEXT:,} characters.")
    return words


def _convert(parameter: param.Parameter, value: Any) -> Any:
    if value is None:
        raise TypeError
    if isinstance(parameter, param.Boolean):
        return _BOOLEANS[str(value).lower()]
    if isinstance(parameter, param.Selector):
        return {option: option for option in parameter.objects}[value.lower() if isinstance(value, str) else ""]
    if isinstance(parameter, NumberOrSame) and str(value).lower() == SAME:
        return SAME
    if isinstance(parameter, param.Number):
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise TypeError
        amount = float(value.replace("−", "-") if isinstance(value, str) else value)
        whole = isinstance(parameter, param.Integer)
        if not parameter.bounds[0] <= amount <= parameter.bounds[1] or (whole and not amount.is_integer()):
            raise ValueError
        return int(amount) if whole else amount
    normalise = usage(parameter).normalise
    assert normalise is not None
    return normalise(value)


def as_text(value: Any) -> str:
    """The shortest text that `checked` reads back as this value."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isfinite(value) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)


def quoted(value: Any, longest: int = 60) -> str:
    """A person's input, made short and safe for a one-line message."""
    try:
        words = as_text(value)
    except ValueError:  # Python refuses to spell out a whole number of thousands of digits.
        words = "a huge number"
    return repr(words if len(words) <= longest else words[: longest - 3] + "...")


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """The value of a function's argument, or an InputError that names it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {quoted(value)}.")
    return int(value)


def plural(count: int, noun: str, nouns: str = "") -> str:
    """`1 cycle`, `2,000 cycles`."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def either(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} or {last}" if first else last


def suggestion(word: str, valid: Iterable[str], cutoff: float = 0.5) -> str:
    """A sentence that offers the nearest valid name, or nothing if none is near."""
    word = word[:100].lower()
    nearest = difflib.get_close_matches(word, list(valid), cutoff=cutoff)
    nearest.sort(key=lambda name: sorted(name) != sorted(word))  # Two letters that were swapped are the likeliest slip.
    return f" Did you mean {nearest[0]}?" if nearest else ""
