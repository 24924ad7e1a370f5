"""The view options of the pages that show envelopes, or score them."""

from typing import Any

from assimilab.engine.core.declaration import choice
from assimilab.engine.methods.localization import UNCLIPPED

LEADS_A_SECOND = 1.25
FIRST_LOOK = {"view.envelope": UNCLIPPED}


def envelope_option() -> Any:
    return choice(
        "rcf",
        "Envelope",
        "The mean factor, as the paper defines it; the mean if each factor is first clipped at zero, which leaves a "
        "floor; or that less its floor.",
        options={UNCLIPPED: "Unclipped", "rcf": "Clipped", "rcf-rescaled": "Less floor"},
    )


def reading_option() -> Any:
    return choice(
        "ratio",
        "Reading of skill",
        "One less the ratio of two means by area, in which stormy places count most; or the mean of each point's own "
        "skill, in which all count alike.",
        options={"ratio": "Skill by area", "pointwise": "Pointwise"},
    )


def later_lead(options: Any, steps: int, leads: int) -> Any:
    """Where there is no run to play, Play goes round the leads."""
    return options.replace({"view.lead": (options.view.lead + steps) % leads})
