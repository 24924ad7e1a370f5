"""The Earth's coastlines, from Natural Earth. `assets/stored/coastlines.md` has the credit, and how to remake them."""

from functools import cache
from importlib.resources import files

import numpy as np

from assimilab.engine.core.types import Floats

STEP, BREAK = 0.01, -32768
"""The file counts in hundredths of a degree, and parts its lines by this."""


@cache
def coastlines() -> Floats:
    """(point, longitude and latitude), with NaN between lines. All callers share it, so none may change it."""
    with (files("assimilab.assets") / "stored" / "coastlines.npy").open("rb") as file:
        steps = np.load(file)
    return np.where(steps == BREAK, np.nan, STEP * steps)
