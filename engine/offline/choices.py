"""The field and the region that settings name, in a user's ensemble."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.files.headings import plain_name
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.observations import Observations
from assimilab.engine.offline.reading import AUTO
from assimilab.engine.offline.settings import FileSettings


def most_observed(ensemble: Ensemble, observations: Observations | None) -> int:
    """Without observations, the first field that is not all masked."""
    if observations is None or not len(observations):
        return int(ensemble.valid.any(axis=1).argmax())
    return int(np.bincount(observations.nearest_field).argmax())


def chosen_field(ensemble: Ensemble, settings: FileSettings, section: str, like: int, time: int | None = None) -> int:
    """What that section's variable, level and time name. Where they are auto, it is `like` that field, or at `time`."""
    chosen: Any = getattr(settings, section)
    try:
        variable = ensemble.variable_of(like) if chosen.variable == AUTO else ensemble.variable(chosen.variable)
    except InputError as error:
        raise InputError(f"In {section}.variable, {error}.") from None
    same_level: Any = np.flatnonzero(variable.levels.values == ensemble.level_of(like)) if variable.levels else []
    level = _index(
        f"{section}.level", chosen.level, variable.verticals[:1], int(same_level[0]) if len(same_level) else 0
    )
    usual = max(0, ensemble.times[like]) if time is None else time
    field = ensemble.field(variable, _index(f"{section}.time", chosen.time, ensemble.clocks, usual), level)
    if not ensemble.valid[field].any():
        raise InputError(f"The field {ensemble.name_of(field)} is masked everywhere.")
    return field


def _index(key: str, words: str, axes: Sequence[Axis], usual: int) -> int:
    """A forecast's time may be named by its date or by its lead."""
    if words == AUTO:
        return usual
    if not axes:
        raise InputError(f"{key} has no use: there is no such coordinate.")
    for axis in axes:
        if words in axis.labels():
            return axis.labels().index(words)
        with suppress(ValueError):
            stencil = axis.stencil(np.array([axis.number(words)]))
            if stencil.inside[0] and stencil.weights.max() == 1:
                return int(stencil.nearest()[0])
    raise InputError(f"{key} must be one of the file's, not {quoted(words)}; it has {axes[0].describe()}.")


def forecast_times(ensemble: Ensemble, method: str) -> tuple[int, int]:
    """The indices of the earliest and the latest."""
    if ensemble.clock is None or len(ensemble.clock) < 2:
        raise InputError(f"{method} needs an ensemble with several forecast times, and this has one.")
    return int(ensemble.clock.values.argmin()), int(ensemble.clock.values.argmax())


def targeting_fields(ensemble: Ensemble, settings: FileSettings) -> tuple[int, int]:
    """That which is verified, and that which would be observed."""
    first, last = forecast_times(ensemble, "Targeting")
    verified = chosen_field(ensemble, settings, "field", most_observed(ensemble, None), last)
    return verified, chosen_field(ensemble, settings, "targeting", verified, first)


def region_weights(ensemble: Ensemble, field: int, words: str) -> Floats:
    """By area, over the field's unmasked points in the region. They sum to one."""
    space, inside = ensemble.space_of(field), ensemble.valid_in(field).copy()
    for name, _, ends in (part.partition("=") for part in words.split(",") if part != "all"):
        own = zip(space.axes, ensemble.space.axes, space.roles, strict=True)
        known = [[*map(plain_name, (axis.name, main.name, *role.names))] for axis, main, role in own]
        index = next((index for index, each in enumerate(known) if plain_name(name) in each), None)
        if index is None:
            raise InputError(f"field.region must name {either(axis.name for axis in space.axes)}, not {quoted(name)}.")
        (first, last), places, period = map(float, ends.split(":")), space.positions[:, index], space.axes[index].period
        slack = 1e-6 * np.nanmax(np.abs(places))
        if not period:
            inside &= (places >= min(first, last) - slack) & (places <= max(first, last) + slack)
        elif last - first < period:  # Round a circle, a range runs from its first end upwards.
            inside &= (places - first + slack) % period <= (last - first) % period + 2 * slack
    if not inside.any():
        raise InputError(f"field.region = {words} holds no unmasked point.")
    return inside * space.areas / space.areas[inside].sum()
