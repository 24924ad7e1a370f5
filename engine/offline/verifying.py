"""A user's verifying field, matched to one field of the ensemble."""

import re
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.types import Floats
from assimilab.engine.files.units import UnitError, conversion, measures
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.levels import Levels
from assimilab.engine.offline.layout.roles import Role, Roles
from assimilab.engine.offline.reading import AUTO, ReadingSettings, paired

if TYPE_CHECKING:
    import xarray as xr

_TWICE = "member"
_FARTHEST, _FEWEST_POINTS, _MOST_TRIED = 5, 20, 200


def verifying_values(dataset: "xr.Dataset", ensemble: Ensemble, field: int) -> Floats:
    """At the ensemble's points, which the file must have, in any order; NaN where it is masked."""
    wanted, other = ensemble.variable_of(field), _as_ensemble(dataset, ensemble)
    is_only = len(other.variables) == len(ensemble.variables) == 1
    try:
        variable = other.variable(next(iter(other.variables)) if is_only else wanted.name)
    except InputError as error:
        raise _refusal(error) from None
    try:
        change = conversion(variable.unit, wanted.unit)
    except UnitError:
        raise InputError(
            f"The verifying field is in {quoted(variable.unit)}, and the ensemble's in {quoted(wanted.unit)}."
        ) from None
    time, level = _time(other, ensemble, field), _level(variable.levels, ensemble, field)
    if other.space.kind != ensemble.space.kind:
        raise InputError(
            f"The verifying field lies on a {other.space.kind}, and the ensemble on a {ensemble.space.kind}."
        )
    stencil, is_placed = variable.space.stencil(wanted.space.positions), wanted.space.is_placed
    if not (stencil.inside & (stencil.weights.max(axis=1) > 0.999))[is_placed].all():
        raise InputError("The verifying field is not on the ensemble's grid.")
    found = other.field(variable, time, level)
    values = np.where(other.valid[found], other.values[found, 0], np.nan)[stencil.nearest()].astype(float)
    values = np.where(is_placed, change.of_value(values), np.nan)
    _check_likeness(values, ensemble, field, variable.name)
    return values


def _as_ensemble(dataset: "xr.Dataset", ensemble: Ensemble) -> Ensemble:
    """As one of two equal members, it is understood by the same rules and settings."""
    for dim in {*Roles(dataset).playing(Role.MEMBER, dataset.dims), ensemble.member_dim} & {*dataset.dims}:
        if dataset.sizes[dim] > 1:
            raise InputError(f"The verifying file has {dataset.sizes[dim]} members; it must have one state.")
        dataset = dataset.isel({dim: 0}, drop=True)
    chosen, names = ensemble.settings, {*dataset.variables, *dataset.dims}
    settings = {
        "grid.ring": ensemble.space.kind == "ring",
        "ensemble.members": _TWICE,
        "ensemble.grid": chosen.ensemble.grid if {*paired(chosen.ensemble.grid).values()} <= names else AUTO,
        "ensemble.levels": {name: each for name, each in paired(chosen.ensemble.levels).items() if name in names},
    }
    try:
        return Ensemble(dataset.drop_vars(_TWICE, errors="ignore").expand_dims({_TWICE: 2}), ReadingSettings(settings))
    except InputError as error:
        raise _refusal(error) from None


def _refusal(error: InputError) -> InputError:
    return InputError(f"In the verifying file: {re.sub(r'ensemble(?!.[a-z]+ can)', 'file', str(error)).rstrip('.')}.")


def _time(other: Ensemble, ensemble: Ensemble, field: int) -> int:
    if other.clock is None:
        return 0
    pairs = [(theirs, ours) for theirs in other.clocks for ours in ensemble.clocks if theirs.is_like(ours)]
    if not pairs:
        raise InputError("The verifying file's times are not of the ensemble's kind, or of its calendar.")
    theirs, ours = pairs[0]
    scale = ours.hours_a_unit / theirs.hours_a_unit if ours.hours_a_unit and theirs.hours_a_unit else 1
    return _exactly(theirs, scale * ours.values[ensemble.times[field]], "time", ensemble.name_of(field))


def _level(theirs: Levels | None, ensemble: Ensemble, field: int) -> int:
    ours, value = ensemble.variable_of(field).levels, ensemble.level_of(field)
    if theirs and ours:
        if not (
            theirs.takes(ours.kind)
            and (not (theirs.unit and ours.unit) or theirs.unit == ours.unit or measures(theirs.unit, ours.unit))
        ):
            raise InputError(f"The verifying file has {theirs.describe()}, but the ensemble has {ours.describe()}.")
        value = conversion(ours.unit, theirs.unit).of_value(value) * ours.sign * theirs.sign
    return _exactly(theirs, value, "level", ensemble.name_of(field))


def check_belongs(dataset: "xr.Dataset", ensemble: Ensemble) -> None:
    """Refuse a file that verifies none of the ensemble's latest fields, nor an earlier one of its first variable."""
    fields = np.arange(len(ensemble.times))
    is_latest = (ensemble.times == ensemble.times.max()) | (ensemble.times < 0)
    earlier = [each for each in fields[~is_latest] if ensemble.variable_of(each) is ensemble.variable_of(0)]
    refusals = []
    for field in [*fields[is_latest], *earlier][:_MOST_TRIED]:
        check_cancelled()
        try:
            verifying_values(dataset, ensemble, int(field))
        except InputError as error:
            refusals.append(error)
        else:
            return
    raise refusals[0]


def _check_likeness(values: Floats, ensemble: Ensemble, field: int, name: str) -> None:
    """Even a useless forecast errs by only √2 times the field's own variation. Far more means another quantity."""
    known = np.isfinite(values) & ensemble.valid_in(field)
    if not known.any():
        return
    members = ensemble.members_of(field)[:, known]
    error, variation = float(np.sqrt(np.mean((values[known] - members.mean(axis=0)) ** 2))), float(members.std())
    if variation and known.sum() >= _FEWEST_POINTS and error > _FARTHEST * variation:
        raise InputError(
            f"The verifying field {quoted(name)} does not belong to this ensemble: it lies {error:.3g} from the mean "
            f"of {ensemble.name_of(field)}, whose values vary by only {variation:.3g}. Check its quantity and unit."
        )


def _exactly(axis: Axis | None, value: float, what: str, wanted: str) -> int:
    if axis is None or (np.isnan(value) and len(axis) == 1):
        return 0
    stencil = axis.stencil(np.array([value]))
    if not stencil.inside[0] or stencil.weights.max() < 1:
        raise InputError(f"The verifying file lacks the {what} of {wanted}; it has {axis.describe()}.")
    return int(stencil.nearest()[0])
