"""A periodic square of grid points."""

from assimilab.dashboard.views.maps.view import MapView
from assimilab.engine.core.plane import Plane


class PlaneView(MapView):
    geometry, distance_unit, drift_unit = Plane, "cells", " cells"

    def first_site(self) -> int:
        rows, columns = self.usual.shape
        return rows // 4 * columns + columns // 2
