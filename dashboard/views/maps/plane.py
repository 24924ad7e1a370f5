"""A periodic square of grid points."""

from assimilab.dashboard.views.maps.view import MapView
from assimilab.engine.core.plane import Plane


class PlaneView(MapView):
    geometry, distance_unit, drift_unit, drift_pattern = Plane, "cells", " cells", "+.1f"

    def first_site(self) -> int:
        rows, columns = self.usual.shape
        return rows // 4 * columns + columns // 2
