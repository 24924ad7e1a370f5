"""The settings by which a model's parameters are estimated with its state."""

from typing import NamedTuple

import param

from assimilab.engine.config.traits import filter_with, model_with
from assimilab.engine.core.declaration import either, number, quoted, unless
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.names import name_list, names_in, numbers_by_name, numbers_in
from assimilab.engine.core.types import AnySettings
from assimilab.engine.core.variables import Variable

_OFFSETS, _SPREADS = (-1e12, 1e12), (1e-12, 1e12)
_POSSIBLE = (model_with(lambda model: bool(model.parameters)), filter_with(lambda chosen: chosen.estimates_parameters))
_ESTIMATING = (*_POSSIBLE, unless("estimate.parameters", "none"))


class Estimate(param.Parameterized):
    parameters = name_list(
        "none",
        "Estimated parameters",
        "Each member has its own value of these, which every analysis corrects.",
        menu=True,
        off="none",
        restarts=True,
        needs=_POSSIBLE,
    )
    offset = number(
        0.0,
        "First guess's offset",
        "The members' first mean of a parameter, less the value that the model gives it.",
        bounds=_OFFSETS,
        slider=(-4, 4),
        step=0.5,
        scales_with="estimate.spread",
        restarts=True,
        needs=_ESTIMATING,
    )
    spread = number(
        1.0,
        "First guess's spread",
        "The standard deviation of a parameter among the first members.",
        bounds=_SPREADS,
        slider=(0.01, 5),
        logarithmic=True,
        scales_with="estimate.spread",
        restarts=True,
        needs=_ESTIMATING,
    )
    by_name = numbers_by_name(
        "Offset and spread by name",
        "Parameters whose first guess differs from the common one: each with its offset, and then its spread.",
        "rho:3:2,beta:0.5:0.3",
        _OFFSETS,
        _SPREADS,
        off="none",
        restarts=True,
        needs=_ESTIMATING,
    )
    floor = number(
        0.05,
        "Parameters' least spread",
        "As a share of the first. No forecast widens a parameter, so without this its spread would fall to nothing.",
        bounds=(0, 1),
        slider=(0, 0.5),
        step=0.025,
        needs=_ESTIMATING,
    )
    inflation = number(
        1.0,
        "Parameters' inflation",
        "Multiplies their variance after each analysis, up to the first. The state's inflation leaves them alone.",
        bounds=(1, 100),
        slider=(1, 1.2),
        step=0.01,
        needs=_ESTIMATING,
    )


class FirstGuess(NamedTuple):
    parameter: Variable
    offset: float
    spread: float


def first_guesses(settings: AnySettings) -> list[FirstGuess]:
    """One for each parameter that is estimated."""
    keys, chosen = settings.parameter_keys, settings.estimate
    names = list(keys) if chosen.parameters == "all" else names_in(chosen.parameters)
    names = list(
        dict.fromkeys(_named("estimate.parameters", name, list(keys), "this model's parameters") for name in names)
    )
    own = {
        _named("estimate.by_name", name, names, "the parameters that are estimated"): each
        for name, each in numbers_in(chosen.by_name).items()
    }
    found = []
    for name in names:
        setting = settings.declarations[keys[name]]
        (offset, spread), (low, high) = own.get(name, (chosen.offset, chosen.spread)), setting.bounds
        if not low <= (mean := settings.value(keys[name]) + offset) <= high:
            raise InputError(
                f"The start breaks a bound: with this estimate.offset, {name} would begin at {mean:g}, "
                f"and it must be from {low:g} to {high:g}."
            )
        found.append(FirstGuess(Variable(name, bounds=(low, high), label=setting.label), offset, spread))
    return found


def _named(key: str, name: str, known: list[str], what: str) -> str:
    if found := [each for each in known if each.lower() == name.lower()]:
        return found[0]
    raise InputError(f"{key} must be of {what}, {either(known)}, and {quoted(name)} is not one.")
