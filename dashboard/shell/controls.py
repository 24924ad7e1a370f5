"""Controls made from the settings' declarations, and kept in step with a page's state."""

import math
import secrets
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import panel as pn
import param

from assimilab.dashboard.shell import widgets
from assimilab.dashboard.shell.page import Changes
from assimilab.dashboard.shell.state import PageState, as_query
from assimilab.engine.core.declaration import SAME, NumberOrSame, as_text, usage
from assimilab.engine.methods import FILTERS

_CUSTOM, _MODEL, _FILTER = "Your own", "model.kind", "filter.kind"
_OF_A_FILTER = {
    name: [key for key, setting in each.settings.items() if isinstance(setting, param.Number)]
    for name, each in FILTERS.items()
}
_RANDOM_SEEDS = range(1000, 1_000_000)  # Past any that chose a setting, and short enough to read out.
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (3, 0)}


class Control:
    """One setting's widgets. A number has a box to type in and, if it declares a range for one, a slider.

    What is typed goes to the settings as text, to be checked there as a URL's or a file's would be.
    """

    def __init__(
        self,
        key: str,
        setting: param.Parameter,
        options: dict[str, str],
        report: Callable[[Any], None],
        is_listed: bool,
    ) -> None:
        """`is_listed` says whether the page has a menu for it."""
        unit = usage(setting).unit
        label = f"{setting.label}, {unit}" if unit else setting.label
        named = {"label": label, "description": f"{setting.doc} ({key})", **_WIDE}
        self._stops: list[Any] = [SAME] * isinstance(setting, NumberOrSame) + _stops(setting)
        self._shown: tuple[Any, ...] = ()
        if isinstance(setting, param.Boolean):
            # A group of one, because a lone Checkbox has no label for a screen reader.
            self._main = widgets.make(pn.widgets.CheckBoxGroup, options=[label], margin=0, align="center")
        elif several := usage(setting).several:
            listed = {words: value for value, words in several.items()}
            self._main = widgets.make(pn.widgets.CheckBoxGroup, options=listed, classes="several", **_WIDE)
        elif isinstance(setting, param.Selector) and (key.startswith("view.") or usage(setting).buttons):
            self._main = widgets.make(
                pn.widgets.RadioButtonGroup, options=dict(setting.get_range()), height=28, **_WIDE
            )
        elif usage(setting).menu and is_listed:
            self._main = widgets.make(pn.widgets.Select, **named)
        elif isinstance(setting, param.Selector):
            self._main = widgets.make(pn.widgets.Select, options=options, **named)
        elif isinstance(setting, param.Number):
            classes = "number sliding" if self._stops else "number"
            self._main = widgets.make(pn.widgets.TextInput, classes=classes, **{**named, "margin": (3, 0, 0, 0)})
        else:
            self._main = widgets.make(pn.widgets.TextInput, **named)
        flag = isinstance(setting, param.Boolean)
        self._main.param.watch(lambda event: report(bool(event.new) if flag else event.new), "value")
        self.widgets = self.items = [self._main]
        if isinstance(setting, param.Boolean):
            tip = widgets.make(
                pn.widgets.TooltipIcon, value=named["description"], margin=(1, 4), width=14, height=14, align="start"
            )
            self.items = [widgets.make(pn.Row, self._main, tip, height=20, margin=(4, 0, 0, 0))]
        if self._stops:
            slider: dict[str, Any] = {
                "start": 0,
                "end": len(self._stops) - 1,
                "show_value": False,
                "tooltips": False,
                "label": label,
                "tags": [stop if stop == SAME else f"{stop:g}" for stop in self._stops],  # For a screen reader.
            }
            self.widgets.append(widgets.make(pn.widgets.IntSlider, **slider, **{**_WIDE, "margin": (0, 7, 2, 7)}))
            self.widgets[1].param.watch(lambda event: report(self._stops[event.new]), "value")
        if key == "seed":
            draw = widgets.button(
                "Random seed", lambda: report(secrets.choice(_RANDOM_SEEDS)), "quiet", height=22, align="end", margin=0
            )
            self.widgets.append(draw)

    def show(self, value: Any, applies: bool, menu: dict[str, str] | None) -> None:
        if (value, applies, menu, [each.value for each in self.widgets]) == self._shown:
            return
        if isinstance(self._main, pn.widgets.Select) and (menu or not self._main.options):
            menu = menu or {}
            self._main.options = menu if value in menu.values() else {**menu, value: value}
        if isinstance(self._main, pn.widgets.TextInput):
            self._main.value = f"{value:.6g}" if isinstance(value, float) else as_text(value)
        elif isinstance(value, bool):
            self._main.value = self._main.options * value
        elif isinstance(self._main, pn.widgets.CheckBoxGroup):
            self._main.value = [each for each in value.split(",") if each in self._main.values]
        else:
            self._main.value = value
        if self._stops:
            misses = [np.inf if SAME in (stop, value) else abs(stop - value) for stop in self._stops]
            self.widgets[1].value = int(np.argmin(misses))
        for widget in self.widgets:
            classes = [name for name in widget.css_classes if name != "off"] + ["off"] * (not applies)
            widgets.update(widget, disabled=not applies, css_classes=classes)
        self._shown = (value, applies, menu, [each.value for each in self.widgets])


def _stops(setting: param.Parameter) -> list[float]:
    """The values at which a setting's slider stops: evenly spaced, or 1, 2, 5, 10, ..."""
    if not isinstance(setting, param.Number) or setting.softbounds is None:
        return []
    low, high = setting.softbounds
    if usage(setting).logarithmic:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        rungs = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
        return [rung for rung in rungs if low <= rung <= high]
    step = setting.step or 1
    return [
        round(low + index * step, max(9, 6 - math.floor(math.log10(step))))
        for index in range(round((high - low) / step) + 1)
    ]


@lru_cache(256)
def _presets_of(page: Any) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    return page.presets(), page.preset_views()


class Controls:
    """The sidebar: presets, the controls that matter, and the others folded away."""

    def __init__(self, state: PageState, request: Callable[[Changes], None], tell: Callable[[str, Any], None]) -> None:
        """`tell` sends the browser a message."""
        self._state, self._request, self._tell = state, request, tell
        self._controls: dict[str, Control] = {}
        self._syncing = False
        self._presets, self._views = _presets_of(type(state.page))
        self._preset = widgets.make(pn.widgets.Select, label="Preset", options=list(self._presets), **_WIDE)
        self._preset.param.watch(self._on_preset, "value")
        self._more: list[Any] = []
        self._toggle = widgets.button("More settings", self._fold, "quiet", margin=(6, 0, 0, 0))
        shown = self._sections(state.page.controls.items())
        self._of_filters: set[str] = set()
        self._under_filter = widgets.make(pn.Column, sizing_mode="stretch_width", margin=0)
        if _FILTER in self._controls and state.page.folds_the_rest:
            self._of_filters = set().union(*_OF_A_FILTER.values()) & set(self._folded_keys())
            shown.insert(shown.index(self._controls[_FILTER].items[-1]) + 1, self._under_filter)
        self._toggle.visible = state.page.folds_the_rest and bool(self._folded_keys())
        items = [*[self._preset] * bool(self._presets), *shown, self._toggle]
        self.view = widgets.make(pn.Column, *items, sizing_mode="stretch_width")

    def add(self, key: str) -> list[Any]:
        """The widgets for a setting, to be placed anywhere."""
        page, setting = self._state.page, self._state.declaration(key)
        declared = setting.get_range() if isinstance(setting, param.Selector) else {}
        options = page.own_choices(key) | {words: value for words, value in declared.items() if page.offers(key, value)}
        self._controls[key] = Control(key, setting, options, partial(self._on_value, key), page.has_menu(key))
        return self._controls[key].items

    def sync(self) -> None:
        """Show the state: after a refusal, that puts the last good value back."""
        self._syncing = True
        try:
            unusable, preset = self._state.page.unusable(), self._current_preset()
            widgets.update(self._preset, options=list(dict.fromkeys([*self._presets, preset])), value=preset)
            menus = self._state.page.menus()
            self._show_filters_own()
            for key, control in self._controls.items():
                value, applies = self._state.shown_value(key)
                control.show(value, applies and key not in unusable, menus.get(key))
        finally:
            self._syncing = False

    def _show_filters_own(self) -> None:
        """A filter's own numbers stand under its menu, and are made when it is first chosen."""
        if not self._of_filters:
            return
        keys = [key for key in _OF_A_FILTER.get(self._state.shown_value(_FILTER)[0], ()) if key in self._of_filters]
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
            items += [widgets.heading(title), *(widget for key in keys for widget in self.add(key))]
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
                sections.setdefault(key.rpartition(".")[0] or "general", []).append(key)
            self._more = self._sections(sections.items())
            self.sync()
        opening = self.view[-1] is self._toggle
        self.view.objects = self.view.objects + self._more if opening else self.view.objects[: -len(self._more)]
        self._toggle.label = "Fewer settings" if opening else "More settings"
        if opening:
            self._tell("unfolded", True)
