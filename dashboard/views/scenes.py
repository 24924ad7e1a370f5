"""For a page that shows one of several scenes, each with plots of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bokeh.models import Column


class Scenes:
    """The page's figures are holders, which a scene fills with its `figures`. Each scene is made when first shown."""

    def __init__(self, areas: Sequence[str], makers: Mapping[str, Callable[[], Any]]) -> None:
        self.holders = {area: Column(sizing_mode="stretch_both") for area in areas}
        self._makers, self._made = makers, dict[str, Any]()
        self.show(next(iter(makers)))

    def show(self, name: str) -> Any:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        view = self._made[name]
        for area, holder in self.holders.items():
            holder.children = [view.figures[area]] if area in view.figures else []
        return view
