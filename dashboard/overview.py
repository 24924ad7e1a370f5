"""The page that shows all the others, and a gallery of well-known experiments."""

import base64
import tomllib
from functools import cache
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from assimilab import assets
from assimilab.dashboard.pages import QUESTIONS
from assimilab.dashboard.shell import markup
from assimilab.dashboard.shell.page import UNDERSTAND, Layout, Notice, Page, Said
from assimilab.engine import InputError
from assimilab.engine.core.configuration import Configuration

if TYPE_CHECKING:
    import xarray as xr

PICTURES = "stored/pictures"


class Exhibit(NamedTuple):
    title: str
    source: str
    words: str
    address: str


@cache
def gallery() -> dict[str, Exhibit]:
    """By the name of its picture."""
    return {name: Exhibit(**each) for name, each in tomllib.loads(assets.read("gallery.toml")).items()}


def _picture(name: str) -> str:
    return "data:image/webp;base64," + base64.b64encode(assets.read_bytes(f"{PICTURES}/{name}.webp")).decode()


@cache
def _article() -> str:
    groups = markup.by_group(list({page.slug: page for page in QUESTIONS}.values()))
    return markup.rendered("overview.html", groups=groups, gallery=gallery(), picture=_picture)


class OverviewPage(Page):
    slug, label, group = "overview", "Overview", UNDERSTAND
    question = "What would you like to find out?"
    guide = "Choose a system and a method on one page, and they follow you to the others."
    settings_class = Configuration
    controls: ClassVar = {}

    def __init__(self) -> None:
        super().__init__()
        self.article = _article()

    def start(self) -> None:
        """There is nothing to run."""

    def snapshot(self) -> bool:
        return True

    def draw(self, snapshot: bool, playing: bool) -> Said:
        return {}, Notice("")

    def layout(self) -> Layout:
        return Layout((".",), (1,))

    def dataset(self) -> "xr.Dataset":
        raise InputError("The overview has no data.")

    def python(self) -> str:
        return ""
