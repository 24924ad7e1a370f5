"""Widgets made from the settings' declarations, and kept in step with a page's state."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import panel_material_ui as pmui
import param

from assimilab.dashboard.shell.page import Changes
from assimilab.dashboard.shell.state import PageState
from assimilab.dashboard.shell.text import heading
from assimilab.engine.settings.declaration import as_text, usage

_CUSTOM = "Your own"
_WIDE = {"sizing_mode": "stretch_width", "size": "small"}
_FIELD = {**_WIDE, "margin": (7, 14, 5, 14)}
_SLIDER = {
    **_WIDE,
    "margin": (0, 14),
    "sx": {
        "& .MuiFormLabel-root": {"maxWidth": "none", "whiteSpace": "nowrap", "fontSize": 13, "flexGrow": 1},
        "& .MuiTextField-root": {"width": 52, "flexGrow": 0, "marginLeft": "auto", "marginRight": 0},
        "& .MuiInputAdornment-root": {"display": "none"},
        "& .MuiInput-input": {"textAlign": "right", "padding": "1px 0", "fontSize": 13, "fontWeight": 700},
        "& .MuiInput-root:before": {"borderBottomColor": "transparent"},
        "&.MuiSlider-root": {"padding": "9px 0"},
    },
}


class Controls:
    """The sidebar: presets, the controls that matter, and the others folded away."""

    def __init__(self, state: PageState, request: Callable[[Changes], None]) -> None:
        self._state, self._request = state, request
        self._widgets: dict[str, Any] = {}
        self._syncing = False
        self._presets = state.page.presets()
        self._preset = pmui.Select(
            label="Preset",
            options=[*self._presets, _CUSTOM],
            **{**_FIELD, "margin": (16, 14, 2, 14)},
        )
        self._preset.param.watch(self._on_preset, "value")
        self._more = pmui.Column(sizing_mode="stretch_width", visible=False, margin=(0, 0, 16, 0))
        self._toggle = pmui.Button(
            label="More settings", variant="text", end_icon="expand_more", on_click=self._fold, **_FIELD
        )
        shown = self._sections(state.page.controls.items())
        self.view = pmui.Column(self._preset, *shown, self._toggle, self._more, sizing_mode="stretch_width", margin=0)

    def widget(self, key: str, **layout: Any) -> Any:
        holder = self._state.holder(key)
        widget = _widget(key, holder.declared()[key], holder.value(key))
        widget.param.update(**layout)
        widget.param.watch(partial(self._on_value, key), "value")
        self._widgets[key] = widget
        return widget

    def sync(self) -> None:
        """Show the state: after a refusal, that puts the last good value back."""
        self._syncing = True
        try:
            settings = self._state.page.settings
            self._preset.value = next((name for name, each in self._presets.items() if each == settings), _CUSTOM)
            for key, widget in self._widgets.items():
                holder = self._state.holder(key)
                _show(widget, holder.declared()[key], holder.value(key))
                widget.disabled = holder.unmet_need(key) is not None
        finally:
            self._syncing = False

    def _sections(self, sections: Iterable[tuple[str, Iterable[str]]]) -> list[Any]:
        return [item for title, keys in sections for item in (heading(title), *map(self.widget, keys))]

    def _on_value(self, key: str, event: Any) -> None:
        if not self._syncing:
            self._request({key: event.new})

    def _on_preset(self, event: Any) -> None:
        if not self._syncing and event.new in self._presets:
            self._request(self._presets[event.new])

    def _fold(self, _: Any) -> None:
        if not self._more.objects:
            sections: dict[str, list[str]] = {}
            for key in self._state.keys():  # noqa: SIM118
                if key not in self._widgets:
                    sections.setdefault(key.rpartition(".")[0] or "ensemble", []).append(key)
            self._more.objects = self._sections(sections.items())
            self.sync()
        self._more.visible = not self._more.visible
        self._toggle.end_icon = "expand_less" if self._more.visible else "expand_more"


def _widget(key: str, setting: param.Parameter, value: Any) -> Any:
    unit = usage(setting).unit
    label = f"{setting.label}, {unit}" if unit else setting.label
    common = {"label": label, "description": f"{setting.doc} ({key})"}
    if isinstance(setting, param.Boolean):
        sx = {"& .MuiFormControlLabel-label": {"fontSize": 13}}
        return pmui.Switch(value=value, **common, **_WIDE, margin=(3, 14, 3, 20), sx=sx)
    if isinstance(setting, param.Selector) and key.startswith("view."):
        return pmui.RadioButtonGroup(
            value=value, options=setting.get_range(), **common, **{**_FIELD, "margin": (4, 14)}
        )
    if isinstance(setting, param.Selector):
        return pmui.Select(value=value, options=dict(setting.get_range()), **common, **_FIELD)
    if not isinstance(setting, param.Number) or setting.softbounds is None:
        return pmui.TextInput(value=as_text(value), **common, **_FIELD)
    if usage(setting).logarithmic:
        return pmui.DiscreteSlider(value=value, options=_ladder(setting, value), **common, **_SLIDER)
    whole = isinstance(setting, param.Integer)
    kind = pmui.EditableIntSlider if whole else pmui.EditableFloatSlider
    shape = {"step": setting.step or 1, "format": "0" if whole else "0.[0000]", **_span(setting, value)}
    return kind(value=value, **shape, **common, **_SLIDER)


def _show(widget: Any, setting: param.Parameter, value: Any) -> None:
    if isinstance(widget, pmui.TextInput):
        value = as_text(value)
    elif isinstance(widget, pmui.DiscreteSlider):
        if value not in widget.values:
            widget.options = _ladder(setting, value)
    elif isinstance(setting, param.Number):
        widget.param.update(**_span(setting, value))
    widget.value = value


def _span(setting: param.Number, value: float) -> dict[str, float]:
    return {"start": min(setting.softbounds[0], value), "end": max(setting.softbounds[1], value)}


def _ladder(setting: param.Number, value: float) -> dict[str, float]:
    """1, 2, 5, 10, ... across the slider's range, with the default and the present value among them."""
    low, high = setting.softbounds
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    rungs = {type(setting.default)(float(f"{digit}e{power}")) for power in powers for digit in (1, 2, 5)}
    values = {rung for rung in rungs if low <= rung <= high} | {setting.default, value}
    return {as_text(rung): rung for rung in sorted(values)}
