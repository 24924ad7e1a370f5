"""What a filter's file registers: all that the rest of Assimilab knows of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import param

from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.localization import Taper
from assimilab.engine.models.base import Model
from assimilab.engine.models.kind import ModelKind

INFLATION = {"inflation.factor": (1.0, 1.01, 1.02, 1.04, 1.08, 1.15, 1.3, 1.6)}
LOCALIZATION = {"localization.scale": (1.0, 1.5, 2.5, 4.0, 6.0, 10.0, 16.0, 25.0)}
"""For a filter's `tune`. The scales are Lorenz-96's, and grow with another model's own."""


@dataclass(frozen=True)
class Filter:
    """A value of `filter.kind`. It needs a name, a label, an abbreviation, and either `analyse` or `kernel`."""

    name: str
    label: str
    abbreviation: str
    analyse: Callable[..., Floats] | None = None
    """`analyse(ensemble, observations)` on plain arrays, just as a user's own. Its `settings` come as keywords."""
    kernel: Any = None
    """The compiled form, which `blocks.py` describes. It is used if it is there."""
    settings: Mapping[str, param.Parameter] = field(default_factory=dict)
    """Its own, by dotted key. They apply only with a filter that lists them."""
    tune: Mapping[str, tuple[float, ...]] = field(default_factory=lambda: INFLATION | LOCALIZATION)
    """The settings that a search tunes, and their values."""
    check: Callable[[AnySettings], None] = lambda settings: None
    """Raises InputError for settings that it cannot take together."""
    unsuited: Callable[[ModelKind], str] = lambda model: ""
    """Why it can never run on a model, as the words that follow its name; nothing if it can."""

    is_localized: bool = True
    is_serial: bool = False
    """Whether the order of the observations matters to it."""
    has_ensemble_gain: bool = True
    """Whether the members' covariance makes the update. Inflation, rotation, EFSO and RCF need that."""
    uses_observations: bool = True
    perturbs_observations: bool = False
    localizes_in_model_space: bool = False
    """Then it needs the model's grid, and so cannot run on files."""
    solves_for_all_observations: bool = False
    """Whether it solves one dense system with a row for each observation, which limits their number."""
    is_slow: bool = False
    """Then it is left out where every filter is tuned at once."""
    fixed_covariance: Callable[[AnySettings, Model, Integers, Integers], Floats] | None = None
    """Between pairs of grid points. Its kernel then gets this in place of a taper.

    If the observations are not linear, `analyse` is used instead, with `covariance`: a function that gives the matrix.
    """

    parameters: Callable[[AnySettings, Taper, Columns | None], Floats] = lambda settings, taper, columns: np.empty(0)
    """What its kernel is handed as `parameters`. On files there are no columns."""
    memory: int = 0
    """The length of its kernel's `memory`, which starts as zeros, and again after a change of settings."""
    bytes_needed: Callable[[AnySettings], int] = lambda settings: 0
    """The most that an analysis takes, if that is more than a few copies of the ensemble. A server budgets for it."""
    on_all_cores: Any = None
    """The kernel for a large grid, as a plain function that shares out the work."""
    analyse_tile: Any = None
    """If each point's analysis is independent of the others': the form that takes a large file a part at a time."""
    transform: Any = None
    """If without a taper one transform of the members serves all points: the function that finds it."""

    def __post_init__(self) -> None:
        if self.analyse is None and self.kernel is None:
            raise TypeError(f"The filter {self.name} needs analyse or kernel.")

    @property
    def runs_on_files(self) -> bool:
        return self.has_ensemble_gain and not self.localizes_in_model_space
