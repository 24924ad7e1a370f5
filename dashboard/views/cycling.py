"""What the Cycle page asks of a drawing, on any geometry."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from assimilab.dashboard.views.view import Drawing
from assimilab.engine import Settings
from assimilab.engine.core.declaration import flag
from assimilab.engine.core.sites import describe_sites, site_indices, toggle_site
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.labs.live_cycle import LiveCycle, Moment, Weights

LOWER_ROW = "ranks ranks ranks trend trend trend inflation inflation inflation covariance covariance covariance"
SLOW_MOTION = flag(False, "Slow motion", "Step and Play take one observation at a time, and show its increment.")


class Frame(NamedTuple):
    moment: Moment
    state: Any
    """The drawing's own snapshot."""
    site: int
    """The value of the state whose covariances are shown."""
    covariances: tuple[Floats, Floats, Floats]
    """Among the members, as the filter uses them, and its taper."""
    weights: Weights | None


class CycleDrawing(Drawing):
    """It fills the areas `state`, `field`, `inflation` and `covariance`, and lays out the page's own with them."""

    extras: tuple[str, ...] = ()
    """The areas of the further plots that the page has just now."""

    @abstractmethod
    def shown_variable(self) -> tuple[Variable, slice]:
        """And where the state holds it."""

    @abstractmethod
    def chosen_value(self, live: LiveCycle) -> int:
        """The value of the state at which the visitor has pointed."""

    @abstractmethod
    def snapshot(self, live: LiveCycle) -> Any: ...

    @abstractmethod
    def draw(self, live: LiveCycle, frame: Frame, stepping: bool) -> None: ...

    @abstractmethod
    def draw_inflation(self, live: LiveCycle) -> None: ...

    @abstractmethod
    def draw_covariances(self, live: LiveCycle, frame: Frame) -> None: ...

    def _supporting(self) -> list[str]:
        return [*self.extras, "sawtooth", "field"] if self.extras else ["field", "sawtooth"]


def toggled(settings: Settings, site: int) -> dict[str, str]:
    """Switches the instrument at a site. A site of a variable that is not observed joins those that are."""
    chosen, shape = settings.observations, settings.site_shape
    if site in settings.observable:
        return {"observations.sites": toggle_site(chosen.sites, site, shape)}
    named = site_indices("observations.sites", chosen.sites, shape)
    joined = np.append(np.intersect1d(named, settings.observable), site)
    return {"observations.sites": describe_sites(joined, math.prod(shape)), "observations.variables": "all"}
