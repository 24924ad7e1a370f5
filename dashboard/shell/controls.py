"""The sidebar: the controls that apply, in groups, and kept in step with a page's state."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

import panel as pn
import param

from assimilab.dashboard.shell import widgets
from assimilab.dashboard.shell.browser import as_query
from assimilab.dashboard.shell.control import WIDE, Choices, Control
from assimilab.dashboard.shell.page import Changes
from assimilab.dashboard.shell.state import PageState
from assimilab.dashboard.shell.wording import reason_in
from assimilab.engine.core.declaration import usage
from assimilab.engine.methods import FILTERS, filter_named
from assimilab.engine.methods.filter import FAMILIES
from assimilab.engine.models import model_named

_CUSTOM, _MODEL, _FILTER = "Your own", "model.kind", "filter.kind"
_OF_A_FILTER = {
    name: [key for key, setting in each.settings.items() if isinstance(setting, param.Number)]
    for name, each in FILTERS.items()
}
_HEADINGS = {
    "": "The experiment",
    **dict.fromkeys(("model", "land"), "Model"),
    **dict.fromkeys(("filter", "window", "particle", "gain"), "Method"),
    "estimate": "Estimating parameters",
    "ordering": "Order of the observations",
    "pqc": "Quality control",
    "lookahead": "Looking ahead",
    "view": "What is shown",
    "own": "Your own",
}
"""For the sections whose keys do not begin with a plain word of their own."""


@lru_cache(256)
def _presets_of(page: Any) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    return page.presets(), page.preset_views()


@lru_cache(4096)
def _choices_of(page: Any, key: str, setting: param.Parameter) -> Choices:
    """A model or a method on which the page's question has no meaning is disabled, and says why."""
    if several := usage(setting).several:
        return Choices({}, disabled=tuple(each for each in several if not page.offers(key, each)))
    declared = setting.get_range() if isinstance(setting, param.Selector) else {}
    if key == _MODEL:
        declared = {model_named(model).label: model for model in page.models}
    elif key != _FILTER:
        return Choices({words: value for words, value in declared.items() if page.offers(key, value)})
    reasons = {
        value: reason_in(page.refusal_of(key, value, value if key == _MODEL else "")) for value in declared.values()
    }
    options = {f"{words} — {reasons[value]}" if reasons[value] else words: value for words, value in declared.items()}
    groups = {
        family: {words: value for words, value in options.items() if filter_named(value).family == family}
        for family in (FAMILIES if key == _FILTER else ())
    }
    return Choices(options, {name: own for name, own in groups.items() if own}, tuple(filter(reasons.get, reasons)))


class Controls:
    """The sidebar: presets, the controls that matter, and the others folded away."""

    def __init__(self, state: PageState, request: Callable[[Changes], None], tell: Callable[[str, Any], None]) -> None:
        """`tell` sends the browser a message."""
        self._state, self._request, self._tell = state, request, tell
        self._controls: dict[str, Control] = {}
        self._syncing = False
        self._presets, self._views = _presets_of(type(state.page))
        self._preset = widgets.make(pn.widgets.Select, label="Preset", options=list(self._presets), **WIDE)
        self._preset.param.watch(self._on_preset, "value")
        self._more: list[Any] = []
        self._headings: list[tuple[Any, list[str]]] = []
        self._toggle = widgets.button("More settings", self._fold, "quiet", margin=(6, 0, 0, 0))
        shown = self._sections(state.page.controls.items())
        self._of_filters: set[str] = set()
        self._under_filter = widgets.make(pn.Column, sizing_mode="stretch_width", margin=0)
        self._summary = widgets.make(pn.widgets.StaticText, margin=(0, 0, 2, 0), sizing_mode="stretch_width")
        if _FILTER in self._controls and state.page.folds_the_rest:
            self._of_filters = set().union(*_OF_A_FILTER.values()) & set(self._folded_keys())
            after = shown.index(self._controls[_FILTER].items[-1]) + 1
            shown[after:after] = [self._summary, self._under_filter]
        items = [*[self._preset] * bool(self._presets), *shown, self._toggle]
        self.view = widgets.make(pn.Column, *items, sizing_mode="stretch_width")

    def add(self, key: str) -> list[Any]:
        """The widgets for a setting, to be placed anywhere."""
        page, setting = self._state.page, self._state.declaration(key)
        choices = _choices_of(type(page), key, setting)
        if own := page.own_choices(key):
            groups = choices.groups and {"Your own": own} | choices.groups
            choices = choices._replace(options=own | choices.options, groups=groups)
        self._controls[key] = Control(key, setting, choices, partial(self._on_value, key), page.has_menu(key))
        return self._controls[key].items

    def sync(self) -> None:
        """Show the state: after a refusal, that puts the last good value back."""
        self._syncing = True
        try:
            unusable, preset = self._state.page.unusable(), self._current_preset()
            widgets.update(self._preset, options=list(dict.fromkeys([*self._presets, preset])), value=preset)
            menus, hidden = self._state.page.menus(), self._state.page.hidden()
            self._show_filters_own()
            for key, control in self._controls.items():
                value, applies = self._state.shown_value(key)
                control.show(value, applies and key not in unusable, menus.get(key))
                control.set_visible(key not in hidden and (applies or not self._state.belongs_elsewhere(key)))
            widgets.update(self._summary, visible=_FILTER not in hidden)
            has_more = self._state.page.folds_the_rest and bool(set(self._folded_keys()) - hidden)
            widgets.update(self._toggle, visible=has_more)
            for heading, keys in self._headings:
                widgets.update(heading, visible=any(self._controls[key].is_visible for key in keys))
        finally:
            self._syncing = False

    def _show_filters_own(self) -> None:
        """What a filter does and its own numbers stand under its menu. They are made when it is first chosen."""
        if _FILTER not in self._controls:
            return
        chosen = self._state.shown_value(_FILTER)[0]
        widgets.update(self._summary, value=widgets.tagged("small", filter_named(chosen).summary))
        keys = [key for key in _OF_A_FILTER.get(chosen, ()) if key in self._of_filters]
        items = [
            item for key in keys for item in (self._controls[key].items if key in self._controls else self.add(key))
        ]
        if items != self._under_filter.objects:
            self._under_filter.objects = items

    def _current_preset(self) -> str:
        """Of those with these settings, the first whose view is showing too; or else the first."""
        page = self._state.page
        alike = [name for name, each in self._presets.items() if each == page.settings]
        shown = [name for name in alike if self._views.get(name, {}).items() <= dict(page.options).items()]
        return (shown or alike or [_CUSTOM])[0]

    def _sections(self, sections: Iterable[tuple[str, Iterable[str]]]) -> list[Any]:
        items = []
        for title, keys in sections:
            self._headings.append((heading := widgets.heading(title), list(keys)))
            items += [heading, *(widget for key in keys for widget in self.add(key))]
        return items

    def _folded_keys(self) -> list[str]:
        """But for those of other models, which no control of this page can bring into use."""
        keys, model = self._state.declared_keys(), self._state.page.model
        placed = {*self._controls, *self._of_filters}
        return [key for key in keys if key not in placed and self._state.holder(key).suits(key, model)]

    def _on_value(self, key: str, value: Any) -> None:
        if self._syncing:
            return
        if key == _MODEL:
            self._tell("model", as_query({"page": self._state.page.slug, key: value}))
        else:
            self._request({key: value})

    def _on_preset(self, event: Any) -> None:
        if not self._syncing and event.new in self._presets:
            self._request(self._presets[event.new])
            if view := self._views.get(event.new):
                self._request(view)

    def _fold(self) -> None:
        if not self._more:
            sections: dict[str, list[str]] = {}
            for key in self._folded_keys():
                section = key.rpartition(".")[0]
                sections.setdefault(_HEADINGS.get(section, section), []).append(key)
            self._more = self._sections(sections.items())
            self.sync()
        opening = self.view[-1] is self._toggle
        self.view.objects = self.view.objects + self._more if opening else self.view.objects[: -len(self._more)]
        self._toggle.label = "Fewer settings" if opening else "More settings"
        if opening:
            self._tell("unfolded", True)
