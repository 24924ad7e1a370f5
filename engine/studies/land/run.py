"""A filter on the land, beside an open loop whose members get the same rain and no observations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.experiment import Change, Experiment
from assimilab.engine.experiment.history import History
from assimilab.engine.experiment.record import describe_changes, labelled
from assimilab.engine.models.land import Land
from assimilab.engine.models.soil import LAYERS, THICKNESS
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import whole_number
from assimilab.engine.settings.models import LAND
from assimilab.engine.studies.forecast_impact import all_or_nothing

if TYPE_CHECKING:
    import xarray as xr

SPINUP, SHOWN, REMEMBERED = 30, 90, 5000
FIELDS = ("truth", "open_loop", "analysis", "spread")
_KEPT_VALUES = 2**23
_FREE = {"filter.kind": "none"}


class LandSettings(Settings):
    defaults: ClassVar = {"model.kind": LAND}

    def check(self) -> None:
        if self.model.kind != LAND:
            raise InputError(f"model.kind must be {LAND} here.")
        super().check()


class Day(NamedTuple):
    """Masked cells are NaN."""

    fields: Floats  # (FIELDS, layer, cell)
    increment: Floats  # (layer, cell)
    rain: Floats  # (cell), in mm: as reported, before anyone's error
    reporting: Integers  # The observations that arrived.


class LandRun:
    """Means are over the days since the spin-up, or since the last change."""

    day: Day

    def __init__(self, settings: Mapping[str, Any] | None = None, *, open_loop: bool = True) -> None:
        """Without an `open_loop`, which takes half the time, its fields and errors are NaN."""
        self.settings = self.first_settings = LandSettings.of(settings)
        self.experiment = Experiment(self.settings.plain(), history=100)
        self.open_loop = Experiment(self.settings.plain(_FREE), history=1) if open_loop else None
        self.changes: list[Change] = []
        per_day = len(FIELDS) * LAYERS * self.settings.land.side**2
        self._fields, self._scores = History(max(1, min(SHOWN, _KEPT_VALUES // per_day))), History(REMEMBERED)
        self._since = SPINUP
        self.advance(1)

    @property
    def cycle(self) -> int:
        return self.experiment.cycle

    @property
    def model(self) -> Land:
        assert isinstance(self.experiment.plan.model, Land)
        return self.experiment.plan.model

    def advance(self, cycles: int) -> Self:
        for _ in range(whole_number("cycles", cycles, least=0)):
            self._one_day()
        return self

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Both go on, for one day so that the change shows. Another land, or seed, starts again."""
        settings = self.settings.replace(changes)
        if not (values := settings.changes_from(self.settings)):
            return self
        if settings.restarts(self.settings):
            vars(self).update(
                vars(
                    type(self)(settings, open_loop=self.open_loop is not None).advance(min(self.cycle, 2 * SPINUP) - 1)
                )
            )
            return self
        with all_or_nothing(self):
            self.experiment.change(settings.plain())
            if self.open_loop is not None:
                self.open_loop.change(settings.plain(_FREE))
            self.settings, self._since = settings, self.cycle
            self._one_day()
        self.changes.append(Change(self._since, values))
        return self

    def scores(self, last: int | None = None) -> dict[str, np.ndarray]:
        """By day: `cycle`, `clips`, and by layer `rmse`, `open_loop_rmse`, `spread` and the `water` added, in mm."""
        return self._scores.latest(last)

    def means(self) -> dict[str, Floats]:
        recent = self.scores(max(1, self.cycle - self._since) if self.cycle > self._since else None)
        return {name: values.mean(axis=0) for name, values in recent.items() if name != "cycle"}

    def profile(self, cell: int) -> Floats:
        """(day, FIELDS, layer), for the latest days."""
        return self._fields.latest_at("fields", (..., cell))

    def patch(self, cell: int, layer: int) -> tuple[Floats, Floats]:
        """The weight that an observation of the top layer in each cell would have here; and that of each real one."""
        plan, geometry = self.experiment.plan, self.model.geometry
        pairs = geometry.pairs_within(geometry.positions[[cell]], np.inf)
        weights = np.full(geometry.dry.size, np.nan)
        weights[pairs.point] = plan.taper.uncut(pairs.distance)
        in_depth = np.abs(plan.network.positions[:, 2] - layer) <= geometry.vertically
        own = np.nan_to_num(weights[plan.network.sites % len(weights)]) * in_depth * plan.filter.uses_observations
        return weights * (layer <= geometry.vertically), own * self.model.dry[cell]

    def to_dataset(self) -> "xr.Dataset":
        scores, shape, by_layer = self.scores(), self.settings.shape, ("cycle", "layer")
        variables: dict[str, Any] = {
            "rmse": (by_layer, scores["rmse"], "of the analysis, over the unmasked cells"),
            "open_loop_rmse": (by_layer, scores["open_loop_rmse"], "the same without observations"),
            "spread": (by_layer, scores["spread"], "of the analysis"),
            "water": (by_layer, scores["water"], "what the analysis added to the mean, in mm"),
            "clips": ("cycle", scores["clips"], "values that were clipped"),
            "rain": (("row", "column"), self.day.rain.reshape(shape), "as reported on the last day, in mm"),
        }
        maps = {**dict(zip(FIELDS, self.day.fields, strict=True)), "increment": self.day.increment}
        for name, values in maps.items():
            variables[f"last_{name}"] = (("layer", "row", "column"), values.reshape(-1, *shape), "on the last day")
        dataset = labelled(
            "land", self.first_settings, variables, cycle=scores["cycle"], thickness=("layer", list(THICKNESS))
        )
        return dataset.assign_attrs(changes=describe_changes(self.changes))

    def _one_day(self) -> None:
        model, clips = self.model, self.experiment.clips
        cycle = self.experiment.collect(1)
        members = model.layers(cycle.analysis[0])
        free = np.nan * members[:1] if self.open_loop is None else model.layers(self.open_loop.step().state.ensemble)
        mean, masked = members.mean(axis=0), np.where(model.dry, 0, np.nan)
        fields = np.array([model.layers(cycle.truth[0]), free.mean(axis=0), mean, members.std(axis=0, ddof=1)])
        increment = mean - model.layers(cycle.background[0]).mean(axis=0)
        rain = 1e3 * model.rain(self.experiment.plan.nature, self.cycle)
        self.day = Day(fields + masked, increment + masked, rain, cycle.order[0][cycle.order[0] >= 0])
        free_error, error, spread = np.sqrt(
            np.mean((fields[1:] - [fields[0], fields[0], 0 * mean])[..., model.dry] ** 2, axis=-1)
        )
        water = 1e3 * np.array(THICKNESS) * increment[:, model.dry].mean(axis=1)
        found = {"cycle": self.cycle, "rmse": error, "open_loop_rmse": free_error, "spread": spread, "water": water}
        self._scores.extend(
            {name: np.array([each]) for name, each in (found | {"clips": self.experiment.clips - clips}).items()}
        )
        self._fields.extend({"fields": self.day.fields[None].astype(np.float32)})
