"""The globe."""

from typing import Any

import numpy as np

from assimilab.dashboard.plots import globe
from assimilab.dashboard.plots.maps import FieldMap
from assimilab.dashboard.views.maps.view import MapView
from assimilab.engine import Settings
from assimilab.engine.core.sphere import Sphere, Stack, great_circle, icosahedral_sites
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.single_observation import JET_SITE
from assimilab.engine.models.base import Model

_LONGITUDES = np.linspace(-180, 180, 181)


class SphereView(MapView):
    geometry, make_map, is_wide, distance_unit, drift_unit = Stack, globe.WorldMap, True, "km", "°"

    def first_site(self) -> int:
        return self.nearest(icosahedral_sites(), np.array(JET_SITE))

    def points(self, settings: Settings) -> Floats:
        return Sphere(settings.shape[0]).positions

    def sites(self, settings: Settings) -> Floats:
        return icosahedral_sites()

    def nearest(self, positions: Floats, position: Floats) -> int:
        return int(great_circle(position, positions).argmin())

    def place_words(self, position: Floats) -> str:
        return globe.place_text(position)

    site_words = place_words

    def label_north(self, axis: Any) -> None:
        globe.degree_ticks(axis, 90, 45)

    def label_east(self, axis: Any) -> None:
        axis.axis_label = "Longitude"
        globe.degree_ticks(axis, 180, 90)

    def along_the_row(self, model: Model, position: Floats, fields: dict[str, Floats]) -> tuple[str, Floats, Any]:
        assert isinstance(model.grid, Sphere)
        line = np.column_stack([np.full(len(_LONGITUDES), position[0]), _LONGITUDES])
        sampled = {name: model.grid.sampled(each, line) for name, each in fields.items()}
        return globe.latitude_text(position[0]), _LONGITUDES, sampled

    def show_mean_state(self, shown: FieldMap, model: Model, state: Floats) -> None:
        super().show_mean_state(shown, model, state)
        if winds := self._winds():
            assert isinstance(shown, globe.WorldMap)
            shown.show_wind(*(state[model.field(name)] for name in winds))

    def key_of_mean_state(self, shown: FieldMap) -> dict[str, Any]:
        return super().key_of_mean_state(shown) | ({"Mean upper wind": shown.wind} if self._winds() else {})

    def position_at(self, settings: Settings, x: float, y: float) -> Floats | None:
        return np.clip([y, x], [-90, -180], [90, 180]) if abs(x) < 185 and abs(y) < 95 else None

    def _winds(self) -> list[str]:
        """The names of the uppermost layer's two components, if the model has winds."""
        return [name for name, label in self.usual.model_traits.fields.items() if label.endswith("ward wind")][-2:]
