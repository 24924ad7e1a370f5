"""The derivative that a user gives of her model's function, made into that of its discrete step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.models.derivative import Jacobians, Sparse, empty_matrices

Function = Callable[..., Any]
MAX_ASSEMBLED = 2000
"""The most values for which a tangent or an adjoint is made into a matrix."""
_NUDGE, _MISFIT = 1e-5, 1e-4


def matrix_of(form: str, derivative: Function, state: Floats, more: tuple[Any, ...]) -> Any:
    """The Jacobian at a state, dense or sparse. A `tangent` or an `adjoint` is called once for each value."""
    if form == "jacobian":
        return derivative(state.copy(), *more)
    rows = np.array([derivative(state.copy(), direction, *more) for direction in np.eye(len(state))], dtype=float)
    return rows.T if form == "tangent" else rows


def jacobians_of(matrices: list[Any], are_jumps: bool, time_step: float) -> Jacobians:
    """All get the places in which any has an entry."""
    from scipy import sparse

    if any(map(sparse.issparse, matrices)):
        listed = [sparse.csr_array(each) for each in matrices]
        rows, columns = sum(map(abs, listed[1:]), abs(listed[0])).nonzero()
        slopes = np.array([each[rows, columns] for each in listed], dtype=float)
    else:
        stacked = np.array(matrices, dtype=float)
        rows, columns = np.nonzero(stacked.any(axis=0))
        slopes = stacked[:, rows, columns]
    starts = np.searchsorted(rows, np.arange(np.shape(matrices[0])[0] + 1))
    found, none = Sparse(starts, columns.astype(np.uint32)[None], np.ascontiguousarray(slopes)), empty_matrices(0, 0, 0)
    return Jacobians(found, none, time_step) if are_jumps else Jacobians(none, found, time_step)


def check_derivative(form: str, derivative: Any, function: Function, states: Floats, more: tuple[Any, ...]) -> None:
    """InputError unless it agrees with centred differences of the function, along a random direction."""
    if not callable(derivative):
        raise InputError(f"A model's {form} must be a function, not {quoted(derivative)}.")
    size, generator, misfits = states.shape[1], np.random.default_rng(0), []
    if form != "jacobian" and size > MAX_ASSEMBLED:
        raise InputError(f"A {form} is taken for at most {MAX_ASSEMBLED:,} values. Give a sparse jacobian instead.")
    for state in states:
        try:
            matrix = matrix_of(form, derivative, state, more)
            matrix = matrix if hasattr(matrix, "tocsr") else np.array(matrix, dtype=float)
        except Exception as error:
            raise InputError(f"Your model's {form} raised {type(error).__name__} ({error}).") from error
        if matrix.shape != (size, size):
            wanted = f"a matrix of shape {(size, size)}" if form == "jacobian" else f"{size:,} numbers"
            raise InputError(f"Your model's {form} must return {wanted}.")
        nudge = _NUDGE * (np.abs(state) + 1e-3 * np.abs(state).mean() + 1e-30) * generator.standard_normal(size)
        above, below = (np.array(function(state + side * nudge, *more), dtype=float) for side in (1, -1))
        change, rounding = (above - below) / 2, 1e-12 * np.linalg.norm(above) + 1e-300
        misfits.append(np.linalg.norm(matrix @ nudge - change) / (np.linalg.norm(change) + rounding / _MISFIT))
    if not min(misfits) < _MISFIT:  # One of the states may lie on a kink.
        raise InputError(
            f"Your model's {form} is not the derivative of its function: near the start it differs from centred "
            f"differences by {min(misfits):.2g} of their size."
        )
