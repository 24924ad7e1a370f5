"""A page over again: on another model, or opening on a user's own settings."""

from collections.abc import Mapping
from typing import Any

from assimilab.dashboard.pages.butterfly import ButterflyPage
from assimilab.dashboard.pages.cycle import CyclePage
from assimilab.dashboard.shell.page import LIMITS, Page, most_sites
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import extended, redeclared, text
from assimilab.engine.core.own import Own, own_declarations

_ON_AN_ATTRACTOR = (
    "Each forecast stretches the ensemble along the model's attractor, and the observations gather it again."
)
_THROUGH_TIME = "The one shown through time, counted from 0."
_SHOWN = "The one that the ring, the space-time picture and the lower plots show."


def cycle_page_for(model: str) -> type[Page]:
    """For any row of sites."""
    settings = Settings({"model.kind": model})
    size, variables = settings.size, settings.variables
    site: dict[str, Any]
    if size == 3 or size == len(variables) == 2:
        site = {"bounds": (0, size - 1), "slider": (0, size - 1), "doc": _THROUGH_TIME}
        return _cycle_page(ButterflyPage, settings, site, {}, guide=_ON_AN_ATTRACTOR)
    site, view = {"bounds": (0, most_sites(model) - 1)}, {}
    if 1 < len(variables) < size:
        view["view.variable"] = text(variables[0].name, "Variable", _SHOWN, form="a name", normalise=str, menu=True)
    if view or size > LIMITS["model.size"] // 2:
        site["default"] = variables[0].size // 2
    return _cycle_page(CyclePage, settings, site, view)


def _cycle_page(page: Any, settings: Settings, site: dict[str, Any], view: dict[str, Any], **traits: Any) -> type[Page]:
    """`site` restyles `view.site`, and `view` has further options. What the model's presets change is in view."""
    unusable = () if settings.parameter_keys else ("estimate.parameters",)
    controls = {title: tuple(key for key in keys if key not in unusable) for title, keys in page.controls.items()}
    in_view = {key for keys in controls.values() for key in keys}
    changed = [key for preset in settings.model_traits.presets.values() for key in preset if key not in in_view]
    of_the_model = dict.fromkeys(key for key in changed if key.startswith("model."))
    controls["Filter"] = ("model.kind", *of_the_model, *controls["Filter"][1:])
    controls["Show through time"] = (*view, *controls["Show through time"])
    controls["Harder experiments"] += tuple(dict.fromkeys(key for key in changed if key not in of_the_model))
    view = view | {"view.site": redeclared(page.view_class.declaration("view.site"), **site)}
    view_class = type("PageView", (page.view_class,), {"sections": extended(page.view_class.sections, view, "view")})
    return _on_model(page, settings.model.kind, controls=controls, view_class=view_class, **traits)


def on_model(page: Any, model: str) -> type[Page]:
    """For a page whose words and equations suit any model."""
    presets = classmethod(lambda cls: {"The model's usual settings": cls.settings_class()})
    return _on_model(page, model, equations=page.equations, presets=presets)


def _on_model(page: Any, model: str, **traits: Any) -> type[Page]:
    settings = type(
        "PageSettings", (page.settings_class,), {"defaults": page.settings_class.defaults | {"model.kind": model}}
    )
    return type(page.__name__, (page,), {"model": model, "settings_class": settings, **traits})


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
