"""The settings of a `TargetingRun`."""

from typing import ClassVar

import numpy as np
import param

from assimilab.engine.config.checks import check_point_sites
from assimilab.engine.config.questions import EXTRA_VARIANCE, PICKS
from assimilab.engine.config.settings import Settings, defaults_by_model
from assimilab.engine.core.declaration import flag, number, redeclared
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.sites import site_indices, site_list, toggle_site
from assimilab.engine.core.types import Integers
from assimilab.engine.labs import forecast_impact as shared

BY_SIGNAL, NO_FLIGHT, OWN = "etkf", "none", "own"
STRATEGIES = {BY_SIGNAL: "ETKF pick", "spread": "Largest spread", "random": "Random site", NO_FLIGHT: "No flight"}
"""Those that always fly. With `targeting.sites` there is also OWN."""
MAX_MEMBERS, MAX_OWN_SITES = 200, 20


class Targeting(param.Parameterized):
    region = site_list("all", "Verification region", "The sites whose mean squared forecast error is to be cut.")
    lead = number(
        8,
        "Lead",
        "How long after the extra observation the forecast is verified.",
        bounds=(0, 24),
        slider=(0, 24),
        unit="cycles",
    )
    variable = shared.variable()
    picks = redeclared(PICKS)
    sites = site_list("none", "Your sites", "Your own extra observations, which fly beside the ETKF's picks.")
    variance = redeclared(EXTRA_VARIANCE)
    cycled = flag(
        False,
        "Keep what is observed",
        "Fly every cycle, and let each strategy's filter carry its extra observations on.",
    )


class TargetingSettings(Settings):
    sections: ClassVar = {**Settings.sections, "targeting": Targeting}
    defaults: ClassVar = {"members": 60}
    model_defaults: ClassVar = defaults_by_model("targeting")

    targeting: Targeting

    def check(self) -> None:
        super().check()
        check_point_sites(self, "targeting")
        shared.region_mask(self, "targeting.region")
        if self.targeting.picks > np.prod(self.shape):
            raise InputError(f"targeting.picks must be at most {np.prod(self.shape)}, the number of sites.")
        if self.members > MAX_MEMBERS:
            raise InputError(f"members must be at most {MAX_MEMBERS} for targeting, not {self.members}.")
        if (count := len(self.own_sites())) > MAX_OWN_SITES:
            raise InputError(f"targeting.sites makes {count:,} sites; the limit is {MAX_OWN_SITES}.")

    def own_sites(self) -> Integers:
        return site_indices("targeting.sites", self.targeting.sites, self.shape)

    def with_site_toggled(self, site: int) -> dict[str, str]:
        """The change that adds a site to the user's own, or takes it away."""
        return {"targeting.sites": toggle_site(self.targeting.sites, min(max(site, 0), self.size - 1), self.shape)}

    def strategies(self) -> dict[str, str]:
        """Those that fly, with their words."""
        return STRATEGIES | ({OWN: "Your sites"} if len(self.own_sites()) else {})


LEADS = np.arange(Targeting.param.lead.bounds[1] + 1)
