"""The pages. Each asks one question, and holds its controls and its words."""

from collections.abc import Iterator

from assimilab.dashboard.pages.bayes import BayesPage
from assimilab.dashboard.pages.compare import ComparePage
from assimilab.dashboard.pages.cycle import CyclePage
from assimilab.dashboard.pages.envelopes import EnvelopesPage
from assimilab.dashboard.pages.flow_targeting import FlowTargetingPage
from assimilab.dashboard.pages.gain_form import GainFormPage
from assimilab.dashboard.pages.impact import ImpactPage
from assimilab.dashboard.pages.land import LandPage
from assimilab.dashboard.pages.learn import OneVariablePage, SamplingPage
from assimilab.dashboard.pages.ordering import OrderingPage
from assimilab.dashboard.pages.targeting import TargetingPage
from assimilab.dashboard.pages.tuning import TuningPage
from assimilab.dashboard.pages.two_variable import TwoVariablePage
from assimilab.dashboard.pages.windows import WindowsPage
from assimilab.dashboard.pages.your_data import YourDataPage
from assimilab.dashboard.shell.page import Page

QUESTIONS: tuple[type[Page], ...] = (
    CyclePage,
    LandPage,
    OneVariablePage,
    SamplingPage,
    BayesPage,
    WindowsPage,
    TwoVariablePage,
    ImpactPage,
    EnvelopesPage,
    FlowTargetingPage,
    TargetingPage,
    ComparePage,
    TuningPage,
    OrderingPage,
    GainFormPage,
    YourDataPage,
)
"""The first is the front page. Within each group, the navigation keeps this order."""


def every_page() -> Iterator[type[Page]]:
    """Each question on each model that it takes. A server makes these only as they are asked for."""
    yield from dict.fromkeys(page.on(model) for page in QUESTIONS for model in page.models)
