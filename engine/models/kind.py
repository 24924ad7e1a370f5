"""What a model's file registers: all that the rest of Assimilab knows of a model before it is built."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import param

from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import AnySettings
from assimilab.engine.models.base import Model

MAX_LEAD = 60
SETTLING = 200
TIME_STEP = {
    "model.step": number(
        0.01,
        "Time step",
        "The Runge-Kutta step; it must divide the time between observations.",
        bounds=(1e-5, 1),
        step=0.005,
        unit="time units",
        usual="0.005,0.01,0.025,0.05",
        scales_with="model.step",
    )
}
"""For the `settings` of any model whose step can be chosen."""


class Limits(NamedTuple):
    """How much work a model can bear. A large, slow one lowers these."""

    lead: int = MAX_LEAD
    """The longest forecast of EFSO and RCF, in cycles."""
    grouped_members: int = 1000
    """The members of all RCF's groups together."""
    envelope_fields: float = float("inf")
    """The leads times the observations of a table of envelopes."""
    training_round: int = 25
    """The cycles that a training does between two saves."""
    judged_again: int | None = None
    """The cycles that EFSO judges again after a change; all that it has kept, unless told."""


@dataclass(frozen=True)
class ModelKind:
    """A value of `model.kind`. Only the first three fields are needed."""

    name: str
    label: str
    build: Callable[[AnySettings, bool], Model]
    """From the settings, and whether it is to make the truth rather than the ensemble's forecasts."""
    settings: Mapping[str, param.Parameter] = field(default_factory=lambda: TIME_STEP)
    """Its own, by dotted key. They apply only with a model that lists them."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Of an experiment's settings, where they differ from the declared ones, which are Lorenz-96's."""
    question_defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Further ones for `impact`, `envelope` and `targeting`."""
    units: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For a key, the `unit`, `slider` or `step` that its control has with this model."""
    limits: Limits = field(default_factory=Limits)
    check: Callable[[AnySettings], None] = lambda settings: None
    """Raises InputError for settings that it cannot take together."""
    refuses: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """For a key and a choice that it cannot take, the words that follow them in the refusal."""

    grid_shape: Callable[[AnySettings], tuple[int, ...]] | None = None
    """None for a row of `model.size` sites."""
    site_count: int | None = None
    """The places that can have an instrument, if those are not the grid's points."""
    time_step: Callable[[AnySettings], float] = lambda settings: settings.model.step
    settling: Callable[[AnySettings], int] = lambda settings: SETTLING
    """The cycles after which a filter has forgotten its start."""
    variables: Mapping[str, str] = field(default_factory=dict)
    """The labels of those whose forecasts can be verified, if there are several."""
    is_flat: bool = True
    """Whether a state is one value at each grid point."""
    has_climate: bool = True
    """Whether it has a fixed covariance."""
    has_dense_climate: bool = False
    """Whether that is a table of every site by every site."""
    forecasts_need: str = ""
    """What a forecast needs beyond a state, and so cannot have ahead of time."""
    bytes_needed: Callable[[AnySettings], int] = lambda settings: 0
    """The most that a run takes, beyond a few copies of the grid for each member. A server budgets for it."""
    stored_envelopes: Callable[[AnySettings], str] | None = None
    """The file in `assets/stored` that holds its envelopes, if they take too long to train on demand."""

    @property
    def is_row_of_sites(self) -> bool:
        return self.grid_shape is None
