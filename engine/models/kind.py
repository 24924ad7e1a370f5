"""What a model's file registers: all that the rest of Assimilab knows of a model before it is built."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import param

from assimilab.engine.core.declaration import number
from assimilab.engine.core.row import Row
from assimilab.engine.core.types import AnySettings
from assimilab.engine.core.variables import Variable
from assimilab.engine.models.base import Model

MAX_LEAD = 60
SETTLING = 200


def parameter(default: float, label: str, doc: str, slider: tuple[float, float], step: float, **more: Any) -> Any:
    """Declares a number in a model's equations. An estimate of it is kept within its bounds too."""
    return number(float(default), label, doc, **{"bounds": (-1000, 1000), "slider": slider, "step": step, **more})


STEPPED = {
    "model.step": number(
        0.01,
        "Time step",
        "The model's time step; it must divide the time between observations.",
        bounds=(1e-5, 1),
        step=0.005,
        unit="time units",
        usual="0.005,0.01,0.025,0.05",
        scales_with="model.step",
    )
}
NOISE = {
    "model.noise": number(
        0.0,
        "Model noise",
        "The variance, per unit time, of the random error that each time step adds to the truth and to every member.",
        bounds=(0, 1e6),
        slider=(0, 1),
        step=0.02,
        off=0,
    )
}
SITES = {
    "model.size": number(
        40, "Sites", "The number of sites on the ring.", bounds=(4, 1_000_000), restarts=True, usual="10:80:10"
    )
}
FORCING = {
    "model.forcing": parameter(
        8, "Forcing", "The truth's forcing F; Lorenz-96 is chaotic from about 5.", (0, 16), 0.5, bounds=(-100, 100)
    )
}
FOOTPRINT = {
    "observations.footprint": number(
        1,
        "Footprint",
        "An observation is the mean of so many sites about its own, as a radiance is of many levels; an odd number.",
        bounds=(1, 999),
        slider=(1, 19),
        step=2,
        unit="sites",
        off=1,
    )
}
"""These are for the `settings` of any model that has a use for them."""
NEAR_START = {"initial_spread": 0.03}
"""For `defaults`: most published experiments start their members this near the truth."""


def short_tuning(cycles: int, spinup: int, points: int) -> dict[str, dict[str, int]]:
    """For the `question_defaults` of a model whose cycle costs far more than Lorenz-96's."""
    return {"tuning": {"tuning.cycles": cycles, "tuning.spinup": spinup, "tuning.seeds": 1, "tuning.points": points}}


def brief_watching(cycles: int, spinup: int) -> dict[str, Any]:
    """For the `watched_defaults` of a model whose cycle takes a hundredth of a second: short runs, and few orders."""
    return {
        **short_tuning(cycles, spinup, 3)["tuning"],
        "compare.cycles": cycles,
        "compare.spinup": spinup,
        "compare.seeds": 3,
        "compare.budget": 20,
        "compare.methods": "ensrf,letkf,none",
        "compare.along": "none",
        "ordering.spinup": spinup,
        "ordering.truth_trials": 20,
        "ordering.race_trials": 5,
        "ordering.forecast_trials": 5,
    }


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
    patience: float = 1.0
    """Of the cycles that are run on Lorenz-96 while someone waits for a first picture, the share that it can bear."""

    def while_waiting(self, cycles: int) -> int:
        return max(1, round(cycles * self.patience))


@dataclass(frozen=True)
class ModelKind:
    """A value of `model.kind`. Only the first three fields are needed."""

    name: str
    label: str
    build: Callable[[AnySettings, bool], Model]
    """From the settings, and whether it is to make the truth rather than the ensemble's forecasts."""
    settings: Mapping[str, param.Parameter] = field(default_factory=lambda: STEPPED | NOISE)
    """Its own, by dotted key. They apply only with a model that lists them."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Of an experiment's settings, where they differ from the declared ones, which are Lorenz-96's."""
    variables: Callable[[AnySettings], tuple[Variable, ...]] | None = None
    """For a row of sites: those of the forecast's state, if it is not just `model.size` values of one variable."""
    parameters: tuple[str, ...] | Callable[[AnySettings], tuple[str, ...]] = ()
    """The keys of the settings that can be estimated, in the order in which its step reads them."""
    equations: str = ""
    """In Markdown, with a word on its source and its set-up."""
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Named experiments that each show one thing: the settings that differ from its defaults."""
    question_defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Further ones for `impact`, `envelope`, `targeting`, `tuning`, `windows` and `compare`."""
    watched_defaults: Mapping[str, Any] = field(default_factory=dict)
    """Others again for work that someone watches, which must keep up with the eye. Each applies where it is known."""
    units: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For a key, its control's `unit`, `slider` or `step` with this model, and the `usual` values to tune."""
    limits: Limits = field(default_factory=Limits)
    check: Callable[[AnySettings], None] = lambda settings: None
    """Raises InputError for settings that it cannot take together."""
    check_watched: Callable[[AnySettings], None] = lambda settings: None
    """The same for those that are too slow to watch."""
    refuses: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """For a key and a choice that it cannot take, the words that follow them in the refusal."""

    geometry: type = Row
    """That of its model. `Row` also stands for a ring or a line of even sites."""
    grid_shape: Callable[[AnySettings], tuple[int, ...]] | None = None
    """None for a row of sites."""
    site_count: int | None = None
    """The places that can have an instrument, if those are not the grid's points."""
    time_step: Callable[[AnySettings], float] = lambda settings: settings.model.step
    settling: Callable[[AnySettings], int] = lambda settings: SETTLING
    """The cycles after which a filter has forgotten its start."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """The labels of the variables whose forecasts can be verified one by one, if there are several on one grid."""
    depends_on_time: bool = False
    tangent_inflation: float | None = None
    """What a covariance needs in a usual cycle, if the tangent-linear model carries it; 1 if the model is linear."""
    has_climate: bool = True
    """Whether it has a fixed covariance."""
    has_dense_climate: bool = False
    """Whether that is a table of every site by every site."""
    forecasts_need: str = ""
    """What a forecast needs beyond a state. A method cannot then make forecasts of its own."""
    bytes_needed: Callable[[AnySettings], int] = lambda settings: 0
    """The most that a run takes, beyond a few copies of the grid for each member. A server budgets for it."""
    stored_envelopes: Callable[[AnySettings], str] | None = None
    """The file in `assets/stored` that holds its envelopes, if they take too long to train on demand."""

    @property
    def is_row_of_sites(self) -> bool:
        return self.grid_shape is None

    def parameter_keys(self, settings: AnySettings) -> dict[str, str]:
        """By name, which is how its key ends."""
        keys = self.parameters(settings) if callable(self.parameters) else self.parameters
        return {key.rpartition(".")[2]: key.lower() for key in keys}
