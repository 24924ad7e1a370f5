"""The settings of the methods that work on a window of cycles."""

from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import AnySettings
from assimilab.engine.models.kind import ModelKind

LENGTH = {
    "window.length": number(
        4,
        "Window",
        "How far back the newest observations reach; or how many cycles are analysed together.",
        bounds=(1, 1000),
        slider=(1, 20),
        unit="cycles",
        usual="1,2,3,4,6,8,12,16",
        cycling_only=True,
    )
}
ITERATIONS = {
    "window.iterations": number(
        10, "Most iterations", "The most times that an analysis is improved.", bounds=(1, 1000), slider=(1, 20)
    )
}
TOLERANCE = {
    "window.tolerance": number(
        0.01,
        "Tolerance",
        "The iteration ends with a step that is shorter than this, in standard deviations of the background.",
        bounds=(1e-14, 10),
        slider=(0.0001, 1),
        logarithmic=True,
    )
}


def window_length(settings: AnySettings) -> int:
    return settings.window.length


def needs_forecasts(model: ModelKind) -> str:
    """For the `unsuited` of a method that runs the model itself."""
    if not model.forecasts_need:
        return ""
    return f"has no use with {model.name}: it makes forecasts of its own, and those need {model.forecasts_need}"
