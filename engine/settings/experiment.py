"""All the settings of a cycling experiment, and what follows from them."""

from collections.abc import Mapping
from typing import Any, ClassVar

from assimilab.engine.errors import InputError
from assimilab.engine.settings import checks
from assimilab.engine.settings import sites as notation
from assimilab.engine.settings.checks import ENVELOPES, MAX_SITES
from assimilab.engine.settings.configuration import Configuration
from assimilab.engine.settings.cycle import Filter, General, Inflation, Localization, Observations, QualityControl
from assimilab.engine.settings.gain import Gain
from assimilab.engine.settings.land import Land
from assimilab.engine.settings.models import (
    GLOBE,
    GLOBE_ROWS,
    GLOBE_SITES,
    GLOBE_STEP_HOURS,
    LAND,
    MODEL_DEFAULTS,
    PLANE,
    PLANE_SIDE,
    Model,
    is_row_of_sites,
)
from assimilab.engine.settings.ordering import LookAhead, Ordering, privileges, wants_impacts

SPINUP = 200


class Settings(Configuration):
    """The settings of an experiment: `Settings({"filter.kind": "letkf", "members": 12})`."""

    sections: ClassVar = {
        "": General,
        "model": Model,
        "land": Land,
        "observations": Observations,
        "filter": Filter,
        "localization": Localization,
        "gain": Gain,
        "inflation": Inflation,
        "ordering": Ordering,
        "pqc": QualityControl,
        "lookahead": LookAhead,
    }
    model_defaults: ClassVar = MODEL_DEFAULTS

    seed: int
    members: int
    initial_spread: float
    model: Model
    land: Land
    gain: Gain
    observations: Observations
    filter: Filter
    localization: Localization
    inflation: Inflation
    ordering: Ordering
    pqc: QualityControl
    lookahead: LookAhead

    @property
    def looks_ahead(self) -> bool:
        """Whether each cycle first finds its observations' impacts."""
        return wants_impacts(self.filter.order) or self.pqc.share > 0

    @property
    def uses(self) -> tuple[str, ...]:
        """What the filter knows that a forecaster would not: the truth, future observations, or neither."""
        return privileges(self.filter.order, self.lookahead.against, self.pqc.share > 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the model's grid."""
        if self.model.kind == GLOBE:
            return GLOBE_ROWS[self.model.truncation], 2 * GLOBE_ROWS[self.model.truncation]
        if self.model.kind == LAND:
            return self.land.side, self.land.side
        return (PLANE_SIDE, PLANE_SIDE) if self.model.kind == PLANE else (self.model.size,)

    @property
    def site_shape(self) -> tuple[int, ...]:
        """Of the places that can have an instrument."""
        return (GLOBE_SITES,) if self.model.kind == GLOBE else self.shape

    @property
    def static_taper(self) -> str:
        """`localization.taper`; or if that is an envelope, the taper under which it is trained."""
        taper = self.localization.taper
        return self.default_here("localization.taper") if taper in ENVELOPES else taper

    @property
    def time_step(self) -> float:
        if self.model.kind == GLOBE:
            return GLOBE_STEP_HOURS[self.model.truncation]
        return 1 if self.model.kind == LAND else self.model.step

    @property
    def steps_per_cycle(self) -> int:
        return round(self.observations.interval / self.time_step)

    @property
    def settling(self) -> int:
        """The cycles after which a filter has forgotten its start."""
        return round(100 * min(max(self.initial_spread, 0.2), 1)) if self.model.kind == GLOBE else SPINUP

    def plain(self, changes: Mapping[str, Any] | None = None) -> "Settings":
        """Only the cycling experiment's, with these changes. A value that then has no use rests, and is not refused."""
        chosen = {key: self.value(key) for key in Settings.declared() if self.unmet_need(key) is None}
        return Settings.where_they_apply(chosen | dict(changes or {}))

    def check_table_size(self, method: str) -> None:
        if not is_row_of_sites(self.model.kind):
            count = len(notation.site_indices("observations.sites", self.observations.sites, self.site_shape))
            if count > MAX_SITES:
                raise InputError(f"observations.sites must name at most {MAX_SITES} sites for {method}, not {count:,}.")
        elif self.model.size > MAX_SITES:
            raise InputError(f"model.size must be at most {MAX_SITES} for {method}, not {self.model.size:,}.")

    def check(self) -> None:
        checks.check(self)
