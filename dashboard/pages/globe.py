"""What the two pages on the globe share."""

from typing import Any

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.globe import SideBySide, WorldMap
from assimilab.dashboard.shell.page import Layout, Page
from assimilab.engine import InputError, Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import number, plural
from assimilab.engine.core.own import KEYWORDS
from assimilab.engine.core.sites import values_by_site
from assimilab.engine.core.sphere import great_circle, icosahedral_sites
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.single_observation import JET_SITE, LEADS
from assimilab.engine.models.two_layer import GLOBE_SITES

DEFAULTS = {"model.kind": "two-layer", "model.truncation": 21, "initial_spread": 0.1}
RESERVED = tuple(
    key
    for key in Settings.declared()
    if key.startswith(
        (
            "land.",
            "gain.",
            "ordering.",
            "lookahead.",
            "pqc.",
            "model.size",
            "model.forcing",
            "model.step",
            "filter.order",
        )
    )
    or key in ("observations.interval", "observations.sites", "filter.climate_share", "inflation.additive")
)
MAP_AND_FOUR = ("main " * 8 + "side " * 4, "".join(f"{area} " * 3 for area in SideBySide.AREAS))
LEADS_A_SECOND = 1.25
_LEAST_VARIANCE = 2500


def nearest_site(position: Any) -> int:
    return int(great_circle(np.array(position), icosahedral_sites()).argmin())


def site_option() -> Any:
    return number(nearest_site(JET_SITE), "Chosen site", "Or click it on the map.", bounds=(0, GLOBE_SITES - 1))


def lead_option(default: int, label: str = "Lead") -> Any:
    ends = (0, int(LEADS[-1]))
    return number(default, label, "The lead shown; or press Play.", bounds=ends, slider=ends, unit="days")


class GlobePage(Page):
    model, models = "two-layer", ("lorenz96", "two-layer")

    def check(self, settings: Configuration) -> None:
        super().check(settings)
        key, common = "observations.variance_by_site", settings.value("observations.variance")
        if values_by_site(key, settings.value(key), GLOBE_SITES, common).min() < _LEAST_VARIANCE:
            raise InputError(
                f"An observation's variance must be at least {_LEAST_VARIANCE:,} m² on this page: with less, a "
                "cycle takes "
                "seconds. assimilab run takes any."
            )

    def values_for(self, holder: type[Configuration]) -> dict[str, Any]:
        """The page's settings, as one of the engine's runs takes them."""
        return {
            key: value for key, value in self.settings.items() if key in holder.declared() or key.startswith(KEYWORDS)
        }

    def play_leads(self, steps: int) -> None:
        self.options = self.options.replace({"view.lead": (self.options.view.lead + steps) % len(LEADS)})

    def on_map(self, world: WorldMap, changes: Any) -> None:
        """`changes(position)` are requested at each click."""

        def click(east: float, north: float) -> None:
            if abs(east) < 185 and abs(north) < 95:
                self.request(changes(np.clip([north, east], [-90, -180], [90, 180])))

        kit.on_click(world.figure, click)


def map_and_four(variant: str) -> Layout:
    return Layout(MAP_AND_FOUR, (0.69, 0.31), variant, flat=("main",))


def stored_words(settings: Configuration, cycles: int) -> str:
    groups = f"{settings['envelope.groups']} groups of {settings['members']}"
    return f"T{settings['model.truncation']}, {groups}, {plural(cycles, 'cycle')}"


def symmetric_limits(*fields: Floats) -> tuple[float, float]:
    limit = kit.steady_limit(0, kit.typical(*fields, share=0.997))
    return -limit, limit
