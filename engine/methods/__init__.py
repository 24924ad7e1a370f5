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
        "enkf_n",
        "sampling_error",
        "four_d_letkf",
        "smoothers.enks",
        "smoothers.enrts",
        "smoothers.ienks",
        "smoothers.es_mda",
        "three_d_var",
        "variational.four_d_var",
        "variational.four_d_envar",
        "non_gaussian.particle",
        "non_gaussian.local_particle",
        "non_gaussian.lnetf",
        "non_gaussian.rhf",
        "non_gaussian.qceff",
        "baselines.kalman",
        "smoothers.rts",
        "baselines.optimal_interpolation",
        "baselines.climatology",
        "free_run",
    ],
)


def filter_named(name: str) -> Filter:
    """For a value of `filter.kind`."""
    return name.filter if isinstance(name, OwnFilter) else FILTERS[name]
