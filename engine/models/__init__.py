"""The models. Each is one file, which registers a `ModelKind` as `MODEL`."""

from assimilab.engine.core.registry import registered
from assimilab.engine.models.kind import ModelKind
from assimilab.engine.models.own import ModelFunction

MODELS: dict[str, ModelKind] = registered(
    __name__,
    "MODEL",
    [
        "lorenz96",
        "lorenz63",
        "advection",
        "two_scale",
        "kuramoto",
        "tracer",
        "lorenz05",
        "ikeda",
        "barotropic",
        "two_layer",
        "land",
    ],
)
DEFAULT_MODEL = next(iter(MODELS))


def model_named(name: str) -> ModelKind:
    """For a value of `model.kind`."""
    return name.kind if isinstance(name, ModelFunction) else MODELS[name]
