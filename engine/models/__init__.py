"""Models, their geometry, and the networks that observe them."""

from collections.abc import Callable

from assimilab.engine.models.barotropic import Barotropic
from assimilab.engine.models.base import Model
from assimilab.engine.models.equations import Equations, own_step
from assimilab.engine.models.land import Land
from assimilab.engine.models.lorenz63 import lorenz63
from assimilab.engine.models.lorenz96 import Lorenz96
from assimilab.engine.models.two_layer import TwoLayer
from assimilab.engine.settings import Settings
from assimilab.engine.settings.models import BUTTERFLY, GLOBE, LAND, PLANE, RING
from assimilab.engine.settings.own_model import OwnModel


def _lorenz96(settings: Settings, perfect: bool) -> Model:
    chosen = settings.model
    forcing = chosen.forcing + (0 if perfect else chosen.forcing_error)
    return Lorenz96(chosen.size, forcing, chosen.step, settings.steps_per_cycle)


def _barotropic(settings: Settings, perfect: bool) -> Model:
    return Barotropic(settings.model.step, settings.steps_per_cycle)


def _two_layer(settings: Settings, perfect: bool) -> Model:
    return TwoLayer(settings.model.truncation, settings.observations.interval)


MODELS: dict[str, Callable[[Settings, bool], Model]] = {
    RING: _lorenz96,
    BUTTERFLY: lambda settings, perfect: lorenz63(settings.model.step, settings.steps_per_cycle),
    PLANE: _barotropic,
    GLOBE: _two_layer,
    LAND: lambda settings, perfect: Land(settings),
}
"""For each `model.kind`: makes the truth's model if `perfect`, else the ensemble's."""


def model_for(settings: Settings, perfect: bool) -> Model:
    kind = settings.model.kind
    if isinstance(kind, OwnModel):
        return Equations(own_step(kind), kind.start, kind.ring, settings.model.step, settings.steps_per_cycle)
    return MODELS[kind](settings, perfect)
