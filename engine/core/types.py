"""The kinds of array that the engine passes about."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
AnySettings = Any
"""An experiment's `Settings`, as a model or a method sees them. That class is built from theirs, so it lies above."""


class Shared:
    """What is never changed once it is made, so that a copy of a run need not copy it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self
