"""Cells that each hold a column of layers. A map shows one layer, without the cells that are masked."""

from assimilab.dashboard.views.maps.view import MapView
from assimilab.engine.core.patches import Patches


class LayersView(MapView):
    geometry, distance_unit, drift_unit, has_flow = Patches, "km", " km", False

    def first_site(self) -> int:
        rows, columns = self.usual.shape
        return rows // 2 * columns + columns // 2
