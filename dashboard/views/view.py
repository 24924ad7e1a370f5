"""What a geometry's view provides, and what a question's drawing on it does."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import param

from assimilab.dashboard.shell.page import Layout, Page
from assimilab.engine import Settings


class View(ABC):
    """All visitors share one for each model, so it holds no plot."""

    def __init__(self, usual: Settings) -> None:
        self.usual = usual
        """The model's default experiment."""

    @classmethod
    @abstractmethod
    def suits(cls, usual: Settings) -> bool:
        """Whether a model with this default experiment has its geometry."""

    @abstractmethod
    def site_option(self, label: str, doc: str) -> Any:
        """Declares a view option that names one of the sites at which there can be an instrument."""

    def finish(self, figure: Any) -> None:  # noqa: B027
        """A last touch to each of a drawing's figures."""


class Drawing(ABC):
    """The plots of one question on one kind of view. The page runs the lab, and says what was found.

    `snapshot` runs in a worker's thread, and `draw` on the event loop; each page states their arguments.
    """

    guide: ClassVar[str]
    """What to look for in these plots, and what a click on them does."""

    def __init__(self, page: Page, view: Any) -> None:
        self.page, self.view = page, view
        self.figures: dict[str, Any] = {}

    @classmethod
    def options(cls, view: Any) -> dict[str, param.Parameter]:
        """The settings `view.NAME`, by dotted key."""
        return {}

    @classmethod
    def controls(cls, view: Any) -> dict[str, tuple[str, ...]]:
        """The keys that are in view beside the page's own, under their headings."""
        return {}

    def limits(self, settings: Any) -> dict[str, int]:
        """As the page's `view_limits`."""
        return {}

    def unusable(self) -> set[str]:
        return set()

    @abstractmethod
    def layout(self) -> Layout: ...


def in_rows(areas: list[str]) -> list[str]:
    """Rows of a layout of twelve columns, with up to three plots each."""
    across = 2 if len(areas) == 4 else 3
    rows = [areas[first : first + across] for first in range(0, len(areas), across)]
    return ["".join(12 // len(row) * f"{area} " for area in row) for row in rows]
