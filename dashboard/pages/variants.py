"""A page over again: on another model, or opening on a user's own settings."""

from collections.abc import Mapping
from typing import Any

from assimilab.dashboard.pages.butterfly import ButterflyPage
from assimilab.dashboard.pages.cycle import CyclePage
from assimilab.dashboard.shell.page import Page
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.own import Own, own_declarations


def cycle_page_for(model: str) -> type[Page]:
    """For any row of sites."""
    if Settings({"model.kind": model}).model.size != 3:
        return on_model(CyclePage, model)
    guide = "Each forecast stretches the ensemble along the model's attractor, and the observations gather it again."
    return on_model(ButterflyPage, model, guide=guide, variables=("Site 0", "Site 1", "Site 2"))


def on_model(page: Any, model: str, **more: Any) -> type[Page]:
    settings = type(
        "PageSettings", (page.settings_class,), {"defaults": page.settings_class.defaults | {"model.kind": model}}
    )
    traits = {
        "model": model,
        "settings_class": settings,
        "equations": page.equations,
        "presets": classmethod(lambda cls: {"The model's usual settings": cls.settings_class()}),
    }
    return type(page.__name__, (page,), traits | more)


def opening_on(page: Any, opening: Mapping[str, Any]) -> type[Page]:
    """These become the page's defaults, so its address holds only what the visitor changes."""

    def defaults_of(cls: Any, model: Any) -> dict[str, Any]:
        return page.settings_class.defaults_of(model) | dict(opening)

    settings = type("PageSettings", (page.settings_class,), {"defaults_of": classmethod(defaults_of)})
    in_view = {key for keys in page.controls.values() for key in keys}
    functions = [key for key, value in opening.items() if isinstance(value, Own) and key not in in_view]
    own = (*functions, *own_declarations(settings().values()))
    first_view = {key: value for key, value in page.first_look.items() if key.startswith("view.")}
    traits = {
        "models": (page.model,),
        "opening": dict(opening),
        "first_look": {},
        "view_class": type("PageView", (page.view_class,), {"defaults": page.view_class.defaults | first_view}),
        "settings_class": settings,
        "controls": ({"Your own": own} if own else {}) | page.controls,
        "presets": classmethod(lambda cls: {"Your settings": settings()}),
    }
    return type(page.__name__, (page,), traits)
