"""The pages. Each asks one question, and holds its controls, its plots and its words."""

from collections.abc import Sequence

from assimilab.dashboard.pages.butterfly import ButterflyPage
from assimilab.dashboard.pages.cycle import CyclePage
from assimilab.dashboard.pages.envelopes import EnvelopesPage
from assimilab.dashboard.pages.flow_targeting import FlowTargetingPage
from assimilab.dashboard.pages.gain_form import GainFormPage
from assimilab.dashboard.pages.globe_envelopes import GlobeEnvelopesPage
from assimilab.dashboard.pages.globe_impact import GlobeImpactPage
from assimilab.dashboard.pages.impact import ImpactPage
from assimilab.dashboard.pages.land import LandPage
from assimilab.dashboard.pages.learn import OneVariablePage, SamplingPage
from assimilab.dashboard.pages.ordering import OrderingPage
from assimilab.dashboard.pages.targeting import TargetingPage
from assimilab.dashboard.pages.tuning import TuningPage
from assimilab.dashboard.pages.two_variable import TwoVariablePage
from assimilab.dashboard.pages.your_data import YourDataPage
from assimilab.dashboard.shell.admission import is_admitted
from assimilab.dashboard.shell.page import Page
from assimilab.dashboard.shell.window import Window

PAGES = (
    CyclePage,
    ButterflyPage,
    TwoVariablePage,
    OrderingPage,
    ImpactPage,
    GlobeImpactPage,
    EnvelopesPage,
    GlobeEnvelopesPage,
    FlowTargetingPage,
    TargetingPage,
    TuningPage,
    GainFormPage,
    LandPage,
    YourDataPage,
    OneVariablePage,
    SamplingPage,
)


def open_window(pages: Sequence[type[Page]] | None = None) -> None:
    """Fill the current visitor's document with the page that they asked for."""
    if is_admitted():
        Window(pages or PAGES)
