"""The view of a cycle's record. It shows a file that `assimilab cycle` wrote; no model is ever run from a page."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.dashboard.pages.your_data_files import Files, Result
from assimilab.dashboard.plots import tables
from assimilab.dashboard.plots.record import CyclesPlot
from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.page import Layout, Notice, Said
from assimilab.dashboard.views.checkup import checkup_html
from assimilab.engine.core.declaration import as_text, plural
from assimilab.engine.files.datasets import shipped
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.operations.outside.record import CycleRecord
from assimilab.engine.operations.outside.settings import CycleSettings

if TYPE_CHECKING:
    import xarray as xr

STORED = "cycle-record.nc"
_BEFORE, _AFTER, _EXPECTED = (theme.BACKGROUND, False), (theme.ANALYSIS, False), (theme.TEXT, True)
_UNSEEN, _MOST_SETTINGS = "No observation was used.", 50


@cache
def _example() -> CycleRecord:
    return CycleRecord(shipped(STORED))


def names_in(record: CycleRecord | None, dim: str) -> list[str]:
    return list(map(str, (record or _example()).dataset[dim].values))


class RecordView:
    name, method, call = "record", "diagnose", ("diagnose", ("record",), "")
    layout = Layout(
        ("main " * 7 + "side " * 5, "groups " * 4 + "counts " * 4 + "rows " * 4, "files " * 7 + "checkup " * 5),
        (0.54, 0.46),
        "record",
        "main",
    )

    def __init__(self) -> None:
        both = {"Background": _BEFORE, "Analysis": _AFTER}
        self._misfit = CyclesPlot("Root mean square", both | {"Expected": _EXPECTED}, _UNSEEN)
        self._bias = CyclesPlot("Observation less mean", both, _UNSEEN)
        self._estimate = CyclesPlot("Value", {"Mean ± 2 spreads": _AFTER}, "None was estimated.", band=True)
        self._inflation = CyclesPlot("On the variance", {"Mean factor": (theme.ACCENT, False)}, "It was not adaptive.")
        self._counts = CyclesPlot("Count", {"Observations used": (theme.OBSERVATION, False), "Members": _EXPECTED}, "")
        self._checkup, self._settings = tables.sheet(), tables.sheet()
        self.figures = {"main": self._misfit.figure, "side": self._checkup, "groups": self._bias.figure}
        self.figures |= {"counts": self._estimate.figure, "rows": self._inflation.figure}
        self.figures |= {"files": self._counts.figure, "checkup": self._settings}

    @staticmethod
    def work(files: Files, settings: FileSettings) -> CycleRecord:
        return files.record or _example()

    @staticmethod
    def dataset(found: CycleRecord) -> "xr.Dataset":
        return found.dataset

    @staticmethod
    def snapshot(result: Result, view: Any) -> tuple[Any, ...]:
        chosen = {}
        for dim in ("variable", "parameter"):
            names, wanted = names_in(result.found, dim), getattr(view, dim)
            chosen[dim] = wanted if wanted in names else next(iter(names), f"a {dim}")
        own = result.found.dataset.drop_dims("row").reindex({dim: [name] for dim, name in chosen.items()})
        return result.found, own.isel(variable=0, parameter=0), "".join(result.files.names.get("record", []))

    def draw(self, snapshot: tuple[CycleRecord, "xr.Dataset", str]) -> Said:
        record, data, source = snapshot
        cycles, variable = data["cycle"].values.astype(float), data["variable"].item()

        def columns(*names: str) -> list[np.ndarray]:
            return [cycles, *(data[name].values.astype(float) for name in names)]

        misfits = columns("background_rmse", "analysis_rmse", "background_total_spread")
        self._misfit.update(f"Misfit to the observations of {variable}", *misfits, from_zero=True)
        self._bias.update(f"Bias of {variable}", *columns("background_bias", "analysis_bias"))
        reach = 2 * data["parameter_spread"].values
        self._estimate.update(f"Estimate of {data['parameter'].item()}", *columns("parameter_mean"), reach=reach)
        self._inflation.update(f"Inflation of {variable}", *columns("inflation"))
        self._counts.update("Observations and members", *columns("used", "members"), from_zero=True)
        self._checkup.text = checkup_html(record.checkup(), {})
        self._settings.text = tables.pairs("Its settings, where they are not the default", _chosen(record.settings))
        numbers = {"Cycles": record.cycles, "Members": data["members"].values[-1], "Used": data["used"].values.sum()}
        first, last = (str(each)[:40].replace("T", " ").removesuffix(":00") for each in data["time"].values[[0, -1]])
        span = f"{plural(record.cycles, 'cycle')}, from {first} to {last}."
        notice = Notice(f"{source}: {span}", "In a healthy filter, the background's misfit follows the dashed line.")
        if not source:
            notice = Notice(f"A stored record of the manual's example: {span}", "Open the record.nc of your own cycle.")
        return {name: f"{count:,.0f}" for name, count in numbers.items()}, notice


def _chosen(settings: dict[str, Any]) -> list[tuple[str, str]]:
    usual = {key: CycleSettings.default(key) for key in CycleSettings.declared()}
    own = [(key, as_text(value)[:200]) for key, value in settings.items() if key not in usual or value != usual[key]]
    return own[:_MOST_SETTINGS]
