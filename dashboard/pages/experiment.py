"""The base of the pages whose question can be asked of any model."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import param

from assimilab import assets
from assimilab.dashboard.shell.browser import as_query
from assimilab.dashboard.shell.page import FOLLOW, Layout, Page
from assimilab.dashboard.views import view_of
from assimilab.dashboard.views.view import View
from assimilab.engine import InputError, Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import extended
from assimilab.engine.core.own import Own, own_declarations
from assimilab.engine.models import MODELS, model_named

EXPERIMENT = {"System": ("model.kind",), "Method": ("filter.kind", "members")}
"""The controls with which every such page begins."""


class ExperimentPage(Page):
    """A subclass knows no model. `on` makes the class for one, from what that registers and its geometry's view."""

    follows, models = True, tuple(MODELS)
    settings_class: ClassVar[type[Settings]]
    drawings: ClassVar[Mapping[type, type]] = {}
    """For each kind of view, the `Drawing` of the question. A page whose plots show no geometry has none."""
    view: ClassVar[View]
    drawing_class: ClassVar[Any] = None
    drawing: Any

    def __init__(self) -> None:
        super().__init__()
        if self.drawing_class is not None:
            self.drawing = self.drawing_class(self, self.view)
            self.figures = dict(self.drawing.figures)
            for figure in self.figures.values():
                self.view.finish(figure)

    @classmethod
    def on(cls, model: str) -> type[Page]:
        """A model that it does not take gives the first that it does. The address is then refused, with the reason."""
        if hasattr(cls, "view"):
            return cls
        is_taken = (isinstance(model, Own) or model in cls.models) and not cls.refusal_of("model.kind", model, model)
        return _on(cls, model if is_taken else cls.models[0])

    @classmethod
    def settings_on(cls, model: str) -> type[Settings]:
        """For a page that has further settings on some models."""
        return cls.settings_class

    @classmethod
    def traits_on(cls, view: View, traits: dict[str, Any]) -> dict[str, Any]:
        """Those of the class on this view's model, beyond or in place of the `traits` that every such page gets."""
        return {}

    @classmethod
    def equations(cls) -> str:
        """A paper's own experiment has its own."""
        own = f"equations/{cls.name()}.md"
        return assets.read(own if assets.exists(own) else f"equations/{cls.slug}.md")

    @classmethod
    def written_presets(cls) -> Mapping[str, Mapping[str, Any]]:
        return super().written_presets() or {"The model's usual settings": {}}

    @classmethod
    def check_size(cls, settings: Configuration) -> None:
        model = settings["model.kind"]
        if refusal := cls.refusal_of("model.kind", model, model):
            raise InputError(refusal)
        super().check_size(settings)

    def set_up(self) -> Settings:
        return self.settings.plain()

    def taking(self, set_up: Settings) -> Configuration:
        holder = self.settings_class
        whole = holder.where_they_apply({key: value for key, value in set_up.items() if key not in holder.reserved})
        return holder(whole.changed())  # So that what is a default here does not stay when the filter is changed.

    def watch_on_cycle(self, set_up: Settings) -> None:
        self.visit({"page": "cycle", "model.kind": self.model, FOLLOW: as_query(set_up.changed())})

    def waiting(self, cycles: int) -> int:
        """How many of so many opening cycles the model can bear."""
        return self.settings.model_traits.limits.while_waiting(cycles)

    def view_limits(self, settings: Any) -> dict[str, int]:
        return self.drawing.limits(settings) if self.drawing_class else {}

    def unusable(self) -> set[str]:
        return self.drawing.unusable() if self.drawing_class else set()

    def layout(self) -> Layout:
        return self.drawing.layout()


@lru_cache(256)
def _on(page: Any, model: str) -> type[Page]:
    view, holder = view_of(model), page.settings_on(model)
    watched = {key: value for key, value in model_named(model).watched_defaults.items() if key in holder.declared()}
    settings = with_defaults(holder, watched, defaults=holder.defaults | {"model.kind": model})
    traits = {"model": model, "view": view, "settings_class": settings, "view_class": page.view_class}
    groups = [EXPERIMENT, page.controls]
    if page.drawings:
        drawing = next(page.drawings[kind] for kind in type(view).__mro__ if kind in page.drawings)
        options = with_options(page.view_class, drawing.options(view))
        traits |= {"drawing_class": drawing, "guide": drawing.guide, "view_class": options}
        groups.append(drawing.controls(view))
    traits |= page.traits_on(view, traits)
    known = {*settings.settable(), *traits["view_class"].settable()}
    controls: dict[str, tuple[str, ...]] = {}
    for title, keys in (each for group in (*groups, traits.get("controls", {})) for each in group.items()):
        suited = (key for key in keys if key in known and (key.startswith("view.") or settings.suits(key, model)))
        controls[title] = (*controls.get(title, ()), *suited)
    return type(
        page.__name__, (page,), traits | {"controls": {title: keys for title, keys in controls.items() if keys}}
    )


def with_options(holder: Any, options: Mapping[str, param.Parameter]) -> Any:
    """The same view options, and these."""
    return type(
        "PageView", (holder,), {"sections": extended({"view": param.Parameterized} | holder.sections, options, "view")}
    )


def with_defaults(holder: Any, values: Mapping[str, Any], **traits: Any) -> Any:
    """The same settings, with these defaults in place of any model's."""

    def defaults_of(cls: Any, model: Any) -> dict[str, Any]:
        return holder.defaults_of(model) | dict(values)

    return type("PageSettings", (holder,), {"defaults_of": classmethod(defaults_of), **traits})


def opening_on(page: Any, opening: Mapping[str, Any]) -> type[Page]:
    """The page on a user's own settings. They become its defaults, so its address holds only what is changed."""
    settings = with_defaults(page.settings_class, opening)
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
