"""A user's verifying field, matched to one field of the ensemble."""

from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.types import Floats
from assimilab.engine.offline import names
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.ensemble import Ensemble

if TYPE_CHECKING:
    import xarray as xr

_TWICE = "member"
_FARTHEST, _FEWEST_POINTS, _MOST_TRIED = 5, 20, 200


def verifying_values(dataset: "xr.Dataset", ensemble: Ensemble, field: int) -> Floats:
    """At the ensemble's points, which the file must have, in any order; NaN where it is masked."""
    wanted = ensemble.variable_of(field)
    for dim in names.MEMBER.find(dataset, dataset.dims):
        if dataset.sizes[dim] > 1:
            raise InputError(f"The verifying file has {dataset.sizes[dim]} members; it must have one state.")
        dataset = dataset.isel({dim: 0}, drop=True)
    try:
        # As an ensemble of two equal members, it is understood by the same rules.
        other = Ensemble(
            dataset.drop_vars(_TWICE, errors="ignore").expand_dims({_TWICE: 2}), ensemble.space.kind == "ring"
        )
        variable = other.variable(
            wanted.name if len(other.variables) > 1 or len(ensemble.variables) > 1 else next(iter(other.variables))
        )
    except InputError as error:
        raise InputError(f"In the verifying file: {str(error).replace('ensemble', 'file').rstrip('.')}.") from None
    if names.units_differ(variable.unit, wanted.unit):
        raise InputError(
            f"The verifying field is in {quoted(variable.unit)}, and the ensemble's in {quoted(wanted.unit)}."
        )
    own_time = ensemble.clocks[0].values[ensemble.times[field]]
    if other.clock and other.clock.calendar != ensemble.clocks[0].calendar:
        raise InputError("The verifying file's times are not of the ensemble's kind, or of its calendar.")
    time = _exactly(other.clock, own_time, "time", ensemble.name_of(field))
    level = _exactly(variable.levels, ensemble.levels[field], "level", ensemble.name_of(field))
    if other.space.kind != ensemble.space.kind:
        raise InputError(
            f"The verifying field lies on a {other.space.kind}, and the ensemble on a {ensemble.space.kind}."
        )
    stencil = other.space.stencil(ensemble.space.positions)
    if not (stencil.inside & (stencil.weights.max(axis=1) > 0.999)).all():
        raise InputError("The verifying field is not on the ensemble's grid.")
    found = other.field(variable, time, level)
    values = np.where(other.valid[found], other.values[found, 0], np.nan)[stencil.nearest()].astype(float)
    _check_likeness(values, ensemble, field, variable.name)
    return values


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
    known = np.isfinite(values) & ensemble.valid[field]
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
