"""The pages. Each asks one question, and holds its controls, its plots and its words."""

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
from assimilab.dashboard.pages.variants import cycle_page_for, on_model
from assimilab.dashboard.pages.your_data import YourDataPage
from assimilab.dashboard.shell.page import ROWS_OF_SITES, Page

WRITTEN_PAGES: tuple[type[Page], ...] = (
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
_CYCLED = {page.model for page in WRITTEN_PAGES if page.slug == CyclePage.slug}
PAGES = (
    *WRITTEN_PAGES,
    *(cycle_page_for(model) for model in ROWS_OF_SITES if model not in _CYCLED),
    *(on_model(TuningPage, model) for model in ROWS_OF_SITES if model != TuningPage.model),
)
"""Any model that is a row of sites can be cycled and tuned, with no page of its own."""
