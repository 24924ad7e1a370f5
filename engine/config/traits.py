"""What a setting may need of the chosen filter or model."""

from collections.abc import Callable, Iterable

from assimilab.engine.core.declaration import Trait, having
from assimilab.engine.methods import FILTERS, filter_named
from assimilab.engine.methods.filter import Filter
from assimilab.engine.models import MODELS, model_named
from assimilab.engine.models.kind import ModelKind


def filter_with(test: Callable[[Filter], bool], names: Iterable[str] = FILTERS) -> Trait:
    return having("filter.kind", names, lambda name: test(filter_named(name)))


def model_with(test: Callable[[ModelKind], bool]) -> Trait:
    return having("model.kind", MODELS, lambda name: test(model_named(name)))


ENSEMBLE_GAIN = filter_with(lambda chosen: chosen.has_ensemble_gain)
INFLATED = filter_with(lambda chosen: chosen.is_inflated)
