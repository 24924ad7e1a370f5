"""Random numbers for a kernel that needs them only now and then, or needs very many.

They too depend on the seed and the cycle alone. They come from numba's generator for this thread, and not from NumPy's.
"""

from statistics import NormalDist

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations

_BITS, _DRAWS_A_NUMBER = 12, 4
_QUANTILES = np.array([NormalDist().inv_cdf((each + 0.5) / 2**_BITS) for each in range(2**_BITS)])
_QUANTILES /= _QUANTILES.std()


@kernel
def reseed(observations: Observations) -> None:
    np.random.seed((observations.seed + 2654435761 * observations.cycle) % 2**32)  # noqa: NPY002


@kernel
def uniform() -> float:
    return np.random.random()  # noqa: NPY002


@kernel
def normals(rows: int, columns: int) -> Floats:
    """Each is one of 4,096 evenly spaced quantiles of the unit normal. That is ten times as quick as an exact draw."""
    found = np.empty(rows * columns + _DRAWS_A_NUMBER)
    for first in range(0, rows * columns, _DRAWS_A_NUMBER):
        bits = int(uniform() * 2.0 ** (_BITS * _DRAWS_A_NUMBER))
        for turn in range(_DRAWS_A_NUMBER):
            found[first + turn] = _QUANTILES[bits >> (_BITS * turn) & (2**_BITS - 1)]
    return found[: rows * columns].reshape(rows, columns)


@kernel
def centred_normals(rows: int, members: int) -> Floats:
    """Each row sums to zero."""
    found = normals(rows, members)
    for own in found:
        total = 0.0
        for value in own:
            total += value
        for member in range(members):
            own[member] -= total / members
    return found
