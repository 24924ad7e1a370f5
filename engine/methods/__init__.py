"""The methods. Each filter is one file, which registers a `Filter` as `FILTER`."""

from assimilab.engine.core.registry import registered
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.own import OwnFilter

FILTERS: dict[str, Filter] = registered(
    __name__,
    "FILTER",
    [
        "ensrf",
        "letkf",
        "etkf",
        "enkf",
        "denkf",
        "getkf",
        "three_d_var",
        "free_run",
    ],
)


def filter_named(name: str) -> Filter:
    """For a value of `filter.kind`."""
    return name.filter if isinstance(name, OwnFilter) else FILTERS[name]
