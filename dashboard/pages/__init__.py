"""The pages. Each asks one question, and holds its controls, its plots and its words."""

from typing import Any

from assimilab.dashboard.pages.cycle import CyclePage
from assimilab.dashboard.pages.envelopes import EnvelopesPage
from assimilab.dashboard.pages.impact import ImpactPage
from assimilab.dashboard.pages.targeting import TargetingPage
from assimilab.dashboard.pages.two_variable import TwoVariablePage
from assimilab.dashboard.shell.navigation import Shell

PAGES = (CyclePage, TwoVariablePage, ImpactPage, EnvelopesPage, TargetingPage)


def create_app() -> Any:
    """The app for one visitor."""
    return Shell(PAGES).view
