"""From what a user asks to compare, to checked set-ups that share one truth and say what is to be tuned."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import param

from assimilab.engine.batch.axes import axis_values, declaration_among, in_model_units
from assimilab.engine.batch.ranges import Range, Tune, tune_from_text
from assimilab.engine.batch.trial import check_trial
from assimilab.engine.config.sections import filters_settings
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.declaration import checked, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS, Own, own_declarations

MAX_METHODS, MAX_NAME, MAX_ALONG, MAX_TUNED = 50, 100, 50, 6
_KIND = "filter.kind"
_OF_FILTERS = filters_settings()


def of_the_filter(key: str, settings: Settings) -> bool:
    """False for the keys that make the truth and the observations, which all set-ups share."""
    sections = ("filter.", "localization.", "inflation.", "ordering.", "pqc.", "lookahead.", "estimate.", KEYWORDS)
    if key in settings.own_keys_of_the_world():
        return False
    return key == "members" or key in _OF_FILTERS or key.startswith((*sections, "observations.assumed_"))


class Entrant(NamedTuple):
    """One method in one experiment."""

    fixed: dict[str, Any]
    """Its own settings, and those of the common ones that it has a use for."""
    ranges: tuple[Range, ...]
    uses: tuple[str, ...]
    """What it knows that a forecaster would not."""
    seed: int

    def tuned(self, candidate: Sequence[float]) -> dict[str, Any]:
        """One value from each range, by key."""
        return {each.key: value for each, value in zip(self.ranges, candidate, strict=True)}


def named_methods(methods: Any) -> dict[str, dict[str, Any]]:
    """Each method's own settings, by its name. A method is its settings, or just its kind, or a function.

    Those in a list are named after their kind, unless they hold a `name`. A repeated name gets a number.
    """
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if not isinstance(methods, Iterable):
        raise InputError(f"The methods must be a dict of names and settings, or a list, not {quoted(methods)}.")
    listed = methods.items() if isinstance(methods, Mapping) else ((None, each) for each in methods)
    found: dict[str, dict[str, Any]] = {}
    for count, (name, method) in enumerate(islice(listed, MAX_METHODS + 1), 1):
        if name is not None and name in Settings.declared():
            raise InputError(f"{name} is a setting, and not a method's name. Give {{'Name': {{{name!r}: ...}}}}.")
        given = dict(_given(method)) if isinstance(method, Mapping) else {_KIND: method}
        label = given.pop("name", None)
        try:
            own = checked_values(given)
        except InputError as error:
            raise _of_method(
                name or label or (method if isinstance(method, str) else f"method {count}"), error
            ) from error.__cause__
        kind = own.get(_KIND, f"method {count}")
        stem = _checked_name(name if name is not None else label or (kind.words if isinstance(kind, Own) else kind))
        numbered = (f"{stem} ({number})" for number in range(2, MAX_METHODS + 2))
        found[next(each for each in (stem, *numbered) if each not in found)] = own
    if not 1 <= len(found) <= MAX_METHODS:
        raise InputError(f"A comparison takes from 1 to {MAX_METHODS} methods, not {'more' if found else 'none'}.")
    return found


def checked_values(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """Values by dotted key, in their proper types. Ranges and a function's keywords are checked later."""
    if not isinstance(settings, Mapping | None):
        raise InputError(f"The settings must be a dict, such as {{'members': 10}}, not {quoted(settings)}.")
    found = _given(settings or {})
    for key, value in found.items():
        if not key.startswith(KEYWORDS):
            setting = Settings.declaration(key)
            value = _as_range(key, setting, value)
            found[key] = value if isinstance(value, Tune) else checked(key, setting, value)
    return found


def checked_along(along: Any, chosen: Iterable[Mapping[str, Any]]) -> tuple[str, list[Any]]:
    """The one key along which a comparison runs, and its values. It may be a keyword of a `chosen` function."""
    if not isinstance(along, Mapping) or len(varied := flatten(along)) != 1:
        raise InputError(f"A comparison runs along one setting, such as {{'members': [5, 10]}}, not {quoted(along)}.")
    ((key, values),) = varied.items()
    if key in ("seed", _KIND):
        raise InputError(f"A comparison cannot run along {key}: that is what its seeds and its methods are for.")
    keywords = {name: each for settings in chosen for name, each in own_declarations(settings.values()).items()}
    return key, axis_values(key, values, keywords, MAX_ALONG)


def entrants(
    methods: Mapping[str, dict[str, Any]], common: dict[str, Any], cycles: int, where: str
) -> dict[str, Entrant]:
    """Each method in the experiment that `common` describes. A method's own settings win over the common ones.

    A refusal names the method, and `where` along a setting it arose.
    """
    found = {}
    for name, own in methods.items():
        try:
            found[name] = _entrant(own, common, cycles)
        except InputError as error:
            raise _of_method(name, error, where) from error.__cause__
    return found


def check_used(methods: Mapping[str, dict[str, Any]], common: dict[str, Any], found: Sequence[Entrant]) -> None:
    """Refuse a common setting for which no method has a use, in the words in which `run` would."""
    used = {key for each in found for key in (*each.fixed, *(tuned.key for tuned in each.ranges))}
    for key in common.keys() - used:
        value = common[key].high if isinstance(common[key], Tune) else common[key]
        try:
            Settings(found[0].fixed | {key: value})
        except InputError as error:
            raise InputError(f"None of the methods has a use for {key}. For {next(iter(methods))}, {error}") from None


def _entrant(own: dict[str, Any], common: dict[str, Any], cycles: int) -> Entrant:
    given = common | own
    keywords = own_declarations(given.values())
    given = {key: _as_range(key, keywords.get(key), value) for key, value in given.items()}
    asked = {key: value for key, value in given.items() if isinstance(value, Tune)}
    declared = {key: declaration_among(key, keywords) for key in asked if key in own or not key.startswith(KEYWORDS)}
    declared |= {key: keywords[key] for key in asked.keys() & keywords.keys()}
    ranges = {key: Range.of(key, declared[key], each) for key, each in asked.items() if key in declared}
    given = {key: ranges[key].value(0.5) if key in ranges else value for key, value in given.items()}

    loose = Settings.where_they_apply(given)
    for key in (*own, *ranges):
        if not of_the_filter(key, loose):
            advice = "be tuned" if key in ranges else "differ between methods; give it among the common settings"
            raise InputError(f"{key} is part of the experiment that all methods share, so it cannot {advice}.")
    tunes_factor = "inflation.factor" in ranges or "inflation.factor" in loose.filter_traits.tune.keys() - given.keys()
    if tunes_factor and "inflation.kind" not in given and loose.default_here("inflation.kind") != "posterior":
        given["inflation.kind"] = "prior"  # An adaptive factor would only start from the tuned one.
        loose = Settings.where_they_apply(given)

    settings = Settings({key: value for key, value in given.items() if key in own or key in loose})
    fixed = {key: settings.get(key, given[key]) for key in given if key in own or key in loose}
    ranges = {key: each for key, each in ranges.items() if key in settings}
    check_trial(settings, cycles)
    for key, each in ranges.items():
        for end in (0, 1):
            check_trial(Settings(fixed | {key: each.value(end)}), cycles)
    for key, listed in settings.filter_traits.tune.items():
        if key in settings and key not in given and (values := in_model_units(key, listed, settings)):
            ranges[key] = Range.of(key, settings.declarations[key], values)
    if len(ranges) > MAX_TUNED:
        raise InputError(f"{len(ranges)} settings would be tuned: {', '.join(ranges)}. The limit is {MAX_TUNED}.")
    fixed = {_KIND: settings.filter.kind} | {key: fixed[key] for key in sorted(fixed) if key not in ranges}
    return Entrant(fixed, tuple(ranges[key] for key in sorted(ranges)), settings.uses, settings.seed)


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return settings.changed() if isinstance(settings, Settings) else flatten(settings)


def _as_range(key: str, setting: param.Parameter | None, value: Any) -> Any:
    is_range = isinstance(setting, param.Number) and isinstance(value, str) and ":" in value
    return tune_from_text(key, value) if is_range else value


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and name.strip() and len(name) <= MAX_NAME and name.isprintable()):
        raise InputError(f"A method's name must be one line of 1 to {MAX_NAME} characters, not {quoted(name)}.")
    return str(name)


def _of_method(name: Any, error: InputError, where: str = "") -> InputError:
    return type(error)(f"In the method {quoted(name)}{where and f', with {where}'}: {error}")
