"""A view draws one geometry, whatever model has it. A page asks it for nothing else."""

from functools import lru_cache

from assimilab.dashboard.views.maps.layers import LayersView
from assimilab.dashboard.views.maps.plane import PlaneView
from assimilab.dashboard.views.maps.sphere import SphereView
from assimilab.dashboard.views.row.view import FewView, RowView
from assimilab.dashboard.views.view import View
from assimilab.engine import Settings

VIEWS: tuple[type[View], ...] = (FewView, RowView, PlaneView, SphereView, LayersView)


@lru_cache(64)
def view_of(model: str) -> View:
    """The first of VIEWS that suits it."""
    settings = Settings({"model.kind": model})
    return next(view for view in VIEWS if view.suits(settings))(settings)
