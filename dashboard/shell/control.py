"""One setting's widgets, made from its declaration."""

import math
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import panel as pn
import param

from assimilab.dashboard.shell import widgets
from assimilab.engine.core.declaration import SAME, NumberOrSame, as_text, usage

_RANDOM_SEEDS = range(1000, 1_000_000)  # Past any that chose a setting, and short enough to read out.
_IN_A_ROW = 5
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (3, 0)}


class Choices(NamedTuple):
    """What a menu lists: values by their words, under headings if it is long."""

    options: dict[str, Any]
    groups: dict[str, dict[str, Any]] | None = None
    disabled: tuple[str, ...] = ()


class Control:
    """One setting's widgets. A number has a box to type in and, if it declares a range for one, a slider.

    What is typed goes to the settings as text, to be checked there as a URL's or a file's would be.
    """

    def __init__(
        self,
        key: str,
        setting: param.Parameter,
        choices: Choices,
        report: Callable[[Any], None],
        is_listed: bool,
    ) -> None:
        """`is_listed` says whether the page has a menu for it."""
        unit = usage(setting).unit
        label = f"{setting.label}, {unit}" if unit else setting.label
        named = {"label": label, "description": f"{setting.doc} ({key})", **WIDE}
        self._stops: list[Any] = [SAME] * isinstance(setting, NumberOrSame) + _stops(setting)
        self._shown: tuple[Any, ...] = ()
        if isinstance(setting, param.Boolean):
            # A group of one, because a lone Checkbox has no label for a screen reader.
            self._main = widgets.make(pn.widgets.CheckBoxGroup, options=[label], margin=0, align="center")
        elif several := usage(setting).several:
            listed = {words: value for value, words in several.items() if value not in choices.disabled}
            self._main = widgets.make(pn.widgets.CheckBoxGroup, options=listed, classes="several", **WIDE)
        elif isinstance(setting, param.Selector) and (
            usage(setting).buttons or (key.startswith("view.") and not usage(setting).menu)
        ):
            self._main = widgets.make(
                pn.widgets.RadioButtonGroup,
                options=dict(setting.get_range()),
                height=28 * (1 + (len(setting.objects) > _IN_A_ROW)),
                classes="two-rows" * (len(setting.objects) > _IN_A_ROW),
                description=named["description"],
                **WIDE,
            )
        elif usage(setting).menu and is_listed and not isinstance(setting, param.Selector):
            self._main = widgets.make(pn.widgets.Select, **named)
        elif isinstance(setting, param.Selector):
            first = next((each for each in choices.options.values() if each not in choices.disabled), None)
            listing = {"groups": choices.groups} if choices.groups else {"options": choices.options}
            self._main = widgets.make(
                pn.widgets.Select, **listing, **named, value=first, disabled_options=list(choices.disabled)
            )
        elif isinstance(setting, param.Number):
            classes = "number sliding" if self._stops else "number"
            self._main = widgets.make(pn.widgets.TextInput, classes=classes, **{**named, "margin": (3, 0, 0, 0)})
        else:
            self._main = widgets.make(pn.widgets.TextInput, **named)
        flag = isinstance(setting, param.Boolean)
        self._main.param.watch(lambda event: report(bool(event.new) if flag else event.new), "value")
        self.widgets = self.items = [self._main]
        self.is_visible = True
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
            self.widgets.append(widgets.make(pn.widgets.IntSlider, **slider, **{**WIDE, "margin": (0, 7, 2, 7)}))
            self.widgets[1].param.watch(lambda event: report(self._stops[event.new]), "value")
        if key == "seed":
            draw = widgets.button(
                "Random seed", lambda: report(secrets.choice(_RANDOM_SEEDS)), "quiet", height=22, align="end", margin=0
            )
            self.widgets.append(draw)

    def set_visible(self, visible: bool) -> None:
        if visible != self.is_visible:
            self.is_visible = visible
            for item in self.items:
                item.visible = visible

    def show(self, value: Any, applies: bool, menu: dict[str, str] | None) -> None:
        if (value, applies, menu, [each.value for each in self.widgets]) == self._shown:
            return
        if isinstance(self._main, pn.widgets.Select) and (menu or not (self._main.options or self._main.groups)):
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
