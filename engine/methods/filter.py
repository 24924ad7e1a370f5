"""What a filter's file registers: all that the rest of Assimilab knows of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import param

from assimilab.engine.core.declaration import either
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.methods.localization import Taper
from assimilab.engine.methods.method import Method, Problem
from assimilab.engine.models.base import Model
from assimilab.engine.models.kind import ModelKind

INFLATION = {"inflation.factor": (1.0, 1.01, 1.02, 1.04, 1.08, 1.15, 1.3, 1.6)}
LOCALIZATION = {"localization.scale": (1.0, 1.5, 2.5, 4.0, 6.0, 10.0, 16.0, 25.0)}
"""For a filter's `tune`. The scales are Lorenz-96's, and grow with another model's own."""
MOST_MEMBERS = 1000
KALMAN, SMOOTHERS, VARIATIONAL, NON_GAUSSIAN, BASELINES = FAMILIES = (
    "Ensemble Kalman filters",
    "Smoothers",
    "Variational methods",
    "Beyond the Gaussian",
    "Baselines",
)
FIXED_SPREAD: dict[str, Any] = dict.fromkeys(
    ("has_ensemble_gain", "is_inflated", "is_rotated", "estimates_parameters", "is_localized", "uses_members"), False
)
"""The traits of a filter whose members only show its error, and have no say in its analysis."""


class Background(NamedTuple):
    """One site's covariance with all, for a page to show."""

    site: int
    sample: Floats
    correlation: Floats
    taper: Floats
    memory: Callable[[], Floats]
    """A method's own, as it was before the latest analysis."""


def no_covariance(problem: Problem, background: Background) -> Floats:
    return np.full(len(background.sample), np.nan)


@dataclass(frozen=True)
class Filter:
    """A value of `filter.kind`. It needs a name, a label, an abbreviation, and `analyse`, `kernel` or `method`."""

    name: str
    label: str
    abbreviation: str
    analyse: Callable[..., Floats] | None = None
    """`analyse(ensemble, observations)` on plain arrays, just as a user's own. Its `settings` come as keywords."""
    kernel: Any = None
    """The compiled form, which `blocks.py` describes. It is used if it is there."""
    method: Method | None = None
    """If it has weights, a covariance or a window: its stages in the loop. Any `kernel` is then only for files."""
    summary: str = ""
    """One sentence that tells a newcomer what it does."""
    family: str = KALMAN
    """The heading under which a menu lists it."""
    settings: Mapping[str, param.Parameter] = field(default_factory=dict)
    """Its own, by dotted key. They apply only with a filter that lists them."""
    tune: Mapping[str, tuple[float, ...]] = field(default_factory=lambda: INFLATION | LOCALIZATION)
    """The settings that a search tunes, and their values."""
    defaults: Callable[[ModelKind], Mapping[str, Any]] = lambda model: {}
    """Those that it brings, in place of the model's."""
    file_defaults: Mapping[str, Any] = field(default_factory=dict)
    """The same, on a user's files."""
    check: Callable[[AnySettings], None] = lambda settings: None
    """Raises InputError for settings that it cannot take together."""
    unsuited: Callable[[ModelKind], str] = lambda model: ""
    """Why it can never run on a model, as the words that follow its name; nothing if it can."""

    why_lost: str = ""
    """The likeliest cause if it loses the truth, unless that is inflation or localization."""

    most_members: int = MOST_MEMBERS
    is_localized: bool = True
    is_serial: bool = False
    """Whether the order of the observations matters to it."""
    is_stepwise: bool = True
    """If it is serial: whether it comes to the same when it is called anew for each observation."""
    has_ensemble_gain: bool = True
    """Whether one Kalman gain from the members' covariance makes the update. EFSO, RCF and PQC need that."""
    uses_members: bool = True
    """Whether its analysis rests on its members, which otherwise only show its error."""
    is_inflated: bool = True
    is_rotated: bool = True
    estimates_parameters: bool = True
    is_confined: bool = True
    """Whether it changes only what an observation's taper reaches."""
    is_columnwise: bool = False
    """Whether its kernel updates a value from that value's members and the observed ones alone, with no draws of its
    own. An ensemble that is too large for the memory can then be taken a tile at a time."""
    uses_observations: bool = True
    perturbs_observations: bool = False
    localizes_in_model_space: bool = False
    """Then it needs the model's grid, and so cannot run on files."""
    solves_for_all_observations: bool = False
    """Whether it solves one dense system with a row for each observation, which limits their number."""
    is_slow: bool = False
    """Then it is left out where every filter with an ensemble's gain is tuned at once."""
    fixed_covariance: Callable[[AnySettings, Model, Integers, Integers], Floats] | None = None
    """Between pairs of grid points. Its kernel then gets this in place of a taper.

    If the observations are not linear, `analyse` is used instead, with `covariance`: a function that gives the matrix.
    """

    covariance_used: Callable[[Problem, Background], Floats] = lambda problem, own: own.sample * own.taper
    """What it has in place of the members' covariance."""

    parameters: Callable[[AnySettings, Taper, Any], Floats] = lambda settings, taper, columns: np.empty(0)
    """What its kernel is handed as `parameters`. The last argument is the `Columns`, or on files None."""
    file_parameters: Callable[[AnySettings, int, Floats], Floats] | None = None
    """The same on files, if it needs the count of the members, or each column's bounds (2, column)."""
    memory: int = 0
    """The length of its kernel's `memory`, which starts as zeros, and again after a change of settings."""
    notes: tuple[str, ...] = ()
    """Those of NOTES that it writes."""
    bytes_needed: Callable[[AnySettings], int] = lambda settings: 0
    """The most that an analysis takes, if that is more than a few copies of the ensemble. A server budgets for it."""
    on_all_cores: Any = None
    """The kernel for a large grid, as a plain function that shares out the work."""
    analyse_tile: Any = None
    """If each point's analysis is independent of the others': the form that takes a large file a part at a time."""
    transform: Any = None
    """If without a taper one transform of the members serves all points: the function that finds it."""

    def __post_init__(self) -> None:
        if self.analyse is None and self.kernel is None and self.method is None:
            raise TypeError(f"The filter {self.name} needs analyse, kernel or method.")

    @property
    def runs_on_files(self) -> bool:
        return bool(self.kernel or self.analyse) and self.uses_observations and not self.localizes_in_model_space

    @property
    def why_not_on_files(self) -> str:
        """The words that follow its name."""
        if not self.uses_observations:
            return "uses no observations, and so would analyse nothing"
        if self.method is not None and (self.method.lag or self.method.smooth):
            return (
                "works through a model's cycles, and a file has no model. To correct all the times of a file at once, "
                "as a smoother does, use letkf with analysis.times = all"
            )
        return "needs a model's grid, climate or forecasts, and a file has no model"


def need_inflation(settings: AnySettings, kinds: tuple[str, ...], why: str) -> None:
    """For a filter's `check`."""
    if settings.inflation.kind not in kinds:
        raise InputError(f"filter.kind = {settings.filter.kind} needs inflation.kind = {either(kinds)}: {why}.")
