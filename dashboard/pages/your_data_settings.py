"""The settings of the page for a visitor's own files, and what it can show."""

from typing import ClassVar

import param

from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.offline.settings import FileSettings, from_the_file


class PageSettings(FileSettings):
    defaults: ClassVar = {"localization.scale": 300.0}


class View(param.Parameterized):
    show = choice(
        "analysis",
        "Show",
        "The analysis, its fit to the observations, the trial of scales, the targeting map, the impacts, or the "
        "record of an outside model's cycles.",
        options={
            "analysis": "Analysis",
            "fit": "Fit",
            "scales": "Scales",
            "target": "Target",
            "impact": "Impact",
            "record": "Cycles",
        },
    )
    field = choice(
        "increment",
        "Map",
        "The change of the mean, the mean before or after, or the spread after.",
        options={"increment": "Change", "background": "Before", "analysis": "After", "spread": "Spread"},
    )
    by = choice(
        "variable",
        "Fit by",
        "The groups of observations whose fit is compared.",
        options={"variable": "By variable", "level": "By level", "station": "By station"},
    )
    variable = from_the_file("Recorded variable", "The one whose fit is shown; auto is the first.", "a variable")
    parameter = from_the_file("Parameter", "The one whose estimate is shown; auto is the first.", "a parameter")


class YourDataView(Configuration):
    sections: ClassVar = {"view": View}
