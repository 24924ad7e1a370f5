"""Where envelopes come from when none are handed in."""

import threading
from importlib.resources import as_file, files

import numpy as np
from cachetools import LRUCache, cached

from assimilab.engine.envelopes.files import read_envelopes
from assimilab.engine.envelopes.table import Envelopes
from assimilab.engine.envelopes.training import EnvelopeTraining
from assimilab.engine.settings import Settings
from assimilab.engine.settings.models import GLOBE

TRAINING_CYCLES = 200


def envelopes_for(settings: Settings, leads: tuple[int, ...]) -> Envelopes:
    """On the globe the stored ones, if they fit; elsewhere a short training, on another truth."""
    if settings.model.kind != GLOBE:
        return _trained(settings.plain({"localization.taper": settings.static_taper}), leads)
    stored = stored_envelopes(settings.model.truncation)
    stored.check_fit(settings)
    return stored


@cached(LRUCache(4), key=lambda settings, leads: (*settings.items(), leads), lock=threading.Lock())
def _trained(settings: Settings, leads: tuple[int, ...]) -> Envelopes:
    training = EnvelopeTraining(settings, np.array(leads))
    training.train(TRAINING_CYCLES)
    return training.table()


@cached({}, condition=threading.Condition())
def stored_envelopes(truncation: int) -> Envelopes:
    with as_file(files("assimilab.assets") / "stored" / f"envelopes-t{truncation}.nc") as path:
        envelopes = read_envelopes(path)
    envelopes.values.flags.writeable = False
    return envelopes
