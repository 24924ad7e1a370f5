"""Where envelopes come from when none are handed in."""

import threading

import numpy as np
from cachetools import LRUCache, cached

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.own import fingerprints
from assimilab.engine.cycling.envelopes.table import Envelopes, stored_envelopes
from assimilab.engine.cycling.envelopes.training import EnvelopeTraining

TRAINING_CYCLES = 200


def envelopes_for(settings: Settings, leads: tuple[int, ...]) -> Envelopes:
    """The model's stored ones, which must fit; if it has none, a short training, on another truth."""
    if settings.model_traits.stored_envelopes is None:
        return _trained(settings.plain({"localization.taper": settings.static_taper}), leads)
    stored = stored_envelopes(settings)
    stored.check_fit(settings)
    return stored


@cached(
    LRUCache(4),
    key=lambda settings, leads: (*settings.items(), *fingerprints(settings.values()).values(), leads),
    lock=threading.Lock(),
)
def _trained(settings: Settings, leads: tuple[int, ...]) -> Envelopes:
    training = EnvelopeTraining(settings, np.array(leads))
    training.train(TRAINING_CYCLES)
    return training.table()
