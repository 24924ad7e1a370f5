"""The settings of the observations: where and when they are taken, what they measure, and how they err."""

from typing import Any

import param

from assimilab.engine.config.traits import model_with
from assimilab.engine.core import sites as notation
from assimilab.engine.core.declaration import SAME, choice, flag, having, number, text, unless, when
from assimilab.engine.core.names import name_list, numbers_by_name
from assimilab.engine.core.observing.errors import DISTRIBUTIONS
from assimilab.engine.core.observing.operators import OPERATORS, Operator, OwnOperator
from assimilab.engine.core.observing.schedule import NETWORKS
from assimilab.engine.core.sites import site_list

_IN_A_ROW = model_with(lambda model: model.is_row_of_sites)
_AT_SITES = having("observations.operator", OPERATORS, lambda operator: not isinstance(operator, Operator))

_A_BIAS: dict[str, Any] = {
    "bounds": (-10_000, 10_000),
    "slider": (-4, 4),
    "scales_with": "observations.bias",
    "step": 0.1,
    "off": 0,
}


class Observations(param.Parameterized):
    interval = number(
        0.05,
        "Cycle length",
        "The time between observations; on Lorenz-96, 0.05 is about six hours of weather.",
        bounds=(1e-5, 240),
        slider=(0.05, 0.5),
        step=0.05,
        unit="time units",
        scales_with="observations.interval",
    )
    sites = site_list("all", "Observed sites", "The sites that have an instrument, counted from 0.")
    variance = number(
        1.0,
        "Observation error variance",
        "The variance r of an observation's random error.",
        bounds=notation.VARIANCE_BOUNDS,
        slider=(0.01, 10),
        scales_with="observations.variance",
        logarithmic=True,
    )
    unequal = flag(
        False,
        "Unequal error variances",
        "Deal the sites, at random, variances that rise in even steps to twice the common one.",
        off=False,
    )
    variance_by_site = text(
        "none",
        "Error variance by site",
        "Sites whose error variance differs from the common one.",
        form=notation.VARIANCES_FORM,
        normalise=notation.normalise_variances,
    )
    biased_sites = site_list("none", "Broken instruments", "Sites whose instrument has a bias unknown to the filter.")
    bias = number(
        1.0,
        "Bias",
        "What a broken instrument adds to each reading.",
        **_A_BIAS,
        needs=(unless("observations.biased_sites", "none"),),
    )
    missing = number(
        0.0,
        "Missing share",
        "The chance that any one observation fails to arrive.",
        bounds=(0, 1),
        slider=(0, 1),
        step=0.05,
    )
    operator = choice(
        "direct",
        "What is measured",
        "The function of a site's value that its instrument reads. The error variance is in that function's units.",
        options=OPERATORS,
        adopt=OwnOperator.adopt,
    )
    variables = name_list(
        "all",
        "Observed variables",
        "Only the sites of these variables have instruments.",
        menu=True,
        off="all",
        needs=(_IN_A_ROW, _AT_SITES),
    )
    variance_by_variable = numbers_by_name(
        "Error variance by variable",
        "Variables whose error variance differs from the common one.",
        "q:0.01",
        notation.VARIANCE_BOUNDS,
        off="none",
        needs=(_IN_A_ROW, _AT_SITES),
    )
    network = choice(
        "fixed",
        "The instruments",
        "They may move on from the observed sites, as a satellite does; or as many may be drawn anew for each cycle.",
        options=NETWORKS,
    )
    shift = number(
        1,
        "Instruments' speed",
        "How far the observed sites move on. They come back in at the other end.",
        bounds=(-1_000_000, 1_000_000),
        slider=(-5, 10),
        unit="sites a cycle",
        needs=(when("observations.network", "moving"),),
    )
    errors = choice(
        "gaussian",
        "Errors' distribution",
        "All have the same variance; the other two have heavy tails. A Kalman filter uses the variance alone.",
        options=DISTRIBUTIONS,
    )
    freedom = number(
        5.0,
        "Degrees of freedom",
        "Of Student's t; fewer make heavier tails.",
        bounds=(2.01, 1000),
        slider=(2.5, 12),
        step=0.5,
        needs=(when("observations.errors", "student"),),
    )
    within_bounds = flag(
        False,
        "Readings within bounds",
        "The errors are cut off so that no reading passes its variable's bounds.",
        off=False,
        needs=(_IN_A_ROW, when("observations.operator", "direct"), when("observations.errors", "gaussian")),
    )
    correlation = number(
        0.0,
        "Errors' correlation",
        "That between the errors of neighbouring instruments of one variable. At twice the distance it is its square.",
        bounds=(0, 1),
        slider=(0, 0.9),
        step=0.1,
    )
    assumed_variance = number(
        SAME,
        "Assumed error variance",
        "What the filter believes of every instrument, if not the truth. Other variables keep their proportion.",
        bounds=notation.VARIANCE_BOUNDS,
        slider=(0.01, 10),
        scales_with="observations.variance",
        logarithmic=True,
    )
    assumed_bias = number(
        0.0,
        "Assumed bias",
        "What the filter believes that every instrument adds. It is taken off each reading.",
        **_A_BIAS,
    )
    assumed_correlation = number(
        SAME,
        "Assumed correlation",
        "What the filter believes of the errors' correlation, if not the truth.",
        bounds=(0, 1),
        slider=(0, 0.9),
        step=0.1,
    )
