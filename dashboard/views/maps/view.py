"""What the geometries that are drawn as maps share. Each says how its map is made, and how its places are named."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.maps import FieldMap, GridMap, SideBySide
from assimilab.dashboard.shell.page import Layout, Page
from assimilab.dashboard.views.view import View
from assimilab.engine import Settings
from assimilab.engine.core.declaration import number, plural
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.models.base import Model

_MOST_SITES = 2**18


class MapView(View):
    """A position is (north, east). As it stands, this is a square of cells that are counted row after row."""

    geometry: ClassVar[type]
    make_map: ClassVar[type[FieldMap]] = GridMap
    is_wide: ClassVar[bool] = False
    """Whether its maps are twice as wide as they are high."""
    has_flow: ClassVar[bool] = True
    """Whether the contours of the model's first field make a good backdrop."""
    distance_unit: ClassVar[str]
    drift_unit: ClassVar[str]
    """That of an offset downstream."""
    drift_pattern: ClassVar[str] = "+.0f"

    @classmethod
    def suits(cls, usual: Settings) -> bool:
        return usual.model_traits.geometry is cls.geometry

    @abstractmethod
    def first_site(self) -> int:
        """One at which there is something to see."""

    def site_option(self, label: str, doc: str) -> Any:
        return number(
            self.first_site(), label, doc, bounds=(0, (self.usual.model_traits.site_count or _MOST_SITES) - 1)
        )

    def limits(self, settings: Settings) -> dict[str, int]:
        return {"view.site": math.prod(settings.site_shape) - 1}

    def map_and_four(self, variant: str) -> Layout:
        """For a large map, one other plot, and `SideBySide`."""
        if self.is_wide:
            rows = ("main " * 8 + "side " * 4, "".join(f"{area} " * 3 for area in SideBySide.AREAS))
            return Layout(rows, (0.69, 0.31), variant, flat=("main",))
        rows = ("main " * 8 + "side " * 12, "main " * 8 + "".join(f"{area} " * 3 for area in SideBySide.AREAS))
        return Layout(rows, (0.58, 0.42), variant, "main")

    # Places

    def points(self, settings: Settings) -> Floats:
        """The position of each point of the grid."""
        return np.indices(settings.shape, dtype=float).reshape(2, -1).T

    def sites(self, settings: Settings) -> Floats:
        """The position of each place that can have an instrument."""
        return self.points(settings)

    def nearest(self, positions: Floats, position: Floats) -> int:
        return int(np.sum((positions[:, :2] - position) ** 2, axis=1).argmin())

    def observation_at(self, setup: Setup, site: int) -> int:
        """The one that lies nearest to a site."""
        return self.nearest(setup.network.positions, self.sites(setup.settings)[site])

    def place_words(self, position: Floats) -> str:
        return f"row {position[0]:.0f}, column {position[1]:.0f}"

    def site_words(self, position: Floats) -> str:
        """The same in short, as a setting takes it if it can."""
        return f"{position[0]:.0f}/{position[1]:.0f}"

    def time_unit(self, settings: Settings) -> str:
        """Models that have maps count time in hours."""
        return "day" if settings.observations.interval == 24 else "cycle"

    def time_words(self, settings: Settings, cycles: int) -> str:
        return f"after {plural(cycles, self.time_unit(settings))}" if cycles else "at the analysis"

    def label_north(self, axis: Any) -> None:
        axis.axis_label = "Row"

    def label_east(self, axis: Any) -> None:
        axis.axis_label = "Column"

    def along_the_row(self, model: Model, position: Floats, fields: dict[str, Floats]) -> tuple[str, Floats, Any]:
        """Words for the line from west to east through a position; the places along it; and the fields there."""
        row, side = round(position[0]), math.isqrt(model.grid.size)
        return (
            f"row {row}",
            np.arange(side, dtype=float),
            {name: each.reshape(side, side)[row] for name, each in fields.items()},
        )

    # Fields

    @lazy
    def model(self) -> Model:
        """With its default settings."""
        return self.usual.model_traits.build(self.usual, False)

    def variable(self, model: Model, name: str) -> Variable:
        """For one of the model's `fields`, or any name if it has only one."""
        return model.variables[model.field(name).start // model.grid.size]

    def masked(self, model: Model, field: Floats) -> Floats:
        return np.where(model.grid.areas > 0, field, np.nan)

    def backdrop(self, model: Model, state: Floats) -> Floats | None:
        return state[: model.grid.size] if self.has_flow else None

    def backdrop_words(self) -> str:
        return self.model.variables[0].words if self.has_flow else ""

    def show_mean_state(self, shown: FieldMap, model: Model, state: Floats) -> None:
        shown.show_flow(self.backdrop(model, state))

    def key_of_mean_state(self, shown: FieldMap) -> dict[str, Any]:
        return {f"Mean {self.backdrop_words().lower()}": shown.flow} if self.has_flow else {}

    # Pointing

    def position_at(self, settings: Settings, x: float, y: float) -> Floats | None:
        """None beside the map."""
        position, last = np.array([y, x]), np.array(settings.shape) - 1
        return position.clip(0, last) if (np.abs(position - last / 2) < last / 2 + 1.5).all() else None

    def on_click(self, page: Page, shown: FieldMap, changes: Callable[[Any, Floats], dict[str, Any]]) -> None:
        """`changes(settings, position)` are requested at each click."""

        def click(x: float, y: float) -> None:
            if (position := self.position_at(page.settings, x, y)) is not None:
                page.request(lambda now: changes(now, position))

        kit.on_click(shown.figure, click)

    def drag_region(self, page: Page, shown: FieldMap, key: str) -> None:
        """A drag draws a box."""

        def cell(x: float, y: float) -> tuple[int, int]:
            return divmod(self.nearest(self.points(page.settings), np.array([y, x])), page.settings.shape[1])

        def begin(*start: float) -> Callable[[float, float], None]:
            def follow(*end: float) -> None:
                (south, west), (north, east) = (cell(*corner(start, end)) for corner in (np.minimum, np.maximum))
                page.request({key: f"{south}-{north}/{west}-{east}"})

            return follow

        kit.on_drag(shown.figure, begin, "crosshair")


def squared(unit: str) -> str:
    return f"{unit}²" if unit.isalpha() else f"({unit})²" if unit else ""
