"""Models, their geometry, and the networks that observe them."""

from collections.abc import Callable

from assimilab.engine.models.barotropic import Barotropic
from assimilab.engine.models.base import Model
from assimilab.engine.models.lorenz96 import Lorenz96
from assimilab.engine.settings import Settings
from assimilab.engine.settings.models import PLANE, RING


def _lorenz96(settings: Settings, perfect: bool) -> Model:
    chosen = settings.model
    forcing = chosen.forcing + (0 if perfect else chosen.forcing_error)
    return Lorenz96(chosen.size, forcing, chosen.step, settings.steps_per_cycle)


def _barotropic(settings: Settings, perfect: bool) -> Model:
    return Barotropic(settings.model.step, settings.steps_per_cycle)


MODELS: dict[str, Callable[[Settings, bool], Model]] = {RING: _lorenz96, PLANE: _barotropic}
"""For each `model.kind`: makes the truth's model if `perfect`, else the ensemble's."""
