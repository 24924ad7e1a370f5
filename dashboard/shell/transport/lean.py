"""Panel's widgets, without what a window of this app has no use for, and pays for at every visit."""

from functools import cache
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.models import InlineStyleSheet

from assimilab import assets


class _Lean:
    _rename: Any
    _changing: dict[str, list[str]]
    _events: dict[str, Any]

    def _init_params(self) -> dict[str, Any]:
        """With no `stylesheets`, Panel adds none of its own, some of which it would fetch from another host."""
        values = {name: getattr(self, name) for name in self._synced_params if name != "stylesheets"}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def _synced_params(self) -> list[str]:
        return _names(type(self), "_synced_params", self)

    @property
    def _linked_properties(self) -> list[str]:
        return _names(type(self), "_linked_properties", self)

    def _get_properties(self, doc: Document) -> dict[str, Any]:
        if "shared_style" not in vars(doc):
            doc.shared_style = InlineStyleSheet(css=assets.read("widgets.css"))
        return {**super()._get_properties(doc), "stylesheets": [doc.shared_style]}  # type: ignore[misc]

    def _apply_update(self: Any, events: Any, message: Any, model: Any, ref: str) -> bool:
        """At once: the channel needs no lock on the document."""
        if ref in pn.state._views:
            _, root, document, _ = pn.state._views[ref]
            if "objects" in events:
                document.hold()  # Or Panel would hold the changes, and send them past the channel.
            try:
                self._update_model(events, message, root, model, document, None)
            finally:
                document.unhold()
        return True

    def _server_change(self: Any, doc: Document, ref: str, subpath: Any, attr: str, old: Any, new: Any) -> None:
        """Panel would wait 50 ms to merge changes; the driver merges them while it works."""
        if attr in self._changing.get(ref, ()):
            self._changing[ref].remove(attr)
        else:
            self._events[attr] = new
            self._change_event(doc)

    def _server_event(self: Any, doc: Document, event: Any) -> None:
        self._comm_event(doc, event)


_NAMES: dict[tuple[type, str], list[str]] = {}


def _names(kind: type, which: str, widget: Any) -> list[str]:
    """Panel would list them anew for each widget."""
    if (kind, which) not in _NAMES:
        _NAMES[kind, which] = list(getattr(super(_Lean, widget), which))
    return _NAMES[kind, which]


@cache
def lean(kind: Any) -> Any:
    return type(kind)(kind.__name__, (_Lean, kind), {})


def root_of(view: Any, name: str, document: Document) -> Any:
    root = view.get_root(document, preprocess=False)
    root.name = name
    return root


def forget(view: Any) -> None:
    """Panel keeps every view that it has shown; and each widget is in a cycle of references with its parameters."""
    parts = view.select()
    for ref, (root, _) in list(view._models.items()):
        view._cleanup(root)
        pn.state._views.pop(ref, None)
    for part in parts:
        part._internal_callbacks.clear()
        part._param__private.watchers.clear()
        part._param__private.params.clear()
