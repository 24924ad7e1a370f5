"""The paper's claims. It has one case; each claim is tried on the chosen case, and judged on many."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting.cases import PAPERS_ORDER, in_order
from assimilab.engine.labs.flow_targeting.flight import RUNS
from assimilab.engine.labs.flow_targeting.settings import CHOSEN_SEED
from assimilab.engine.studies.findings import Finding, by_count

if TYPE_CHECKING:
    import xarray as xr


class Claim(NamedTuple):
    words: str
    score: str
    holds: Callable[[Any], Any]
    """From one case's values of that score."""
    figures: Callable[[Any], str]


def _by_scheme(what: str, values: Any, pattern: str = ".2f") -> str:
    named = ", ".join(f"{name} {value:{pattern}}" for name, value in zip(SCHEMES.values(), values, strict=True))
    return f"{what}: {named}".replace(" -", " −")


def _ranking(words: str, *runs: str, stage: int = -1) -> Claim:
    def figures(errors: Any) -> str:
        return "errors: " + ", ".join(f"{RUNS[name]} {errors[list(RUNS).index(name), stage]:.2f}" for name in runs)

    return Claim(words, "error", lambda errors: in_order(errors[:, stage], *runs), figures)


def _at_least(words: str, score: str, what: str, least: float, pattern: str = ".2f") -> Claim:
    return Claim(
        words,
        score,
        lambda value: value >= least,
        lambda value: f"{what} {value:{pattern}}; we ask for {least:{pattern}}",
    )


def _gains(reduction: Any) -> str:
    return _by_scheme("mean drop in forecast error", reduction[:, -1], ".3f")


CLAIMS = (
    _ranking("The ETKF's two observations improve the analysis.", "etkf", "control", stage=0),
    _ranking("They improve the forecast.", "etkf", "control"),
    _ranking("The ETKF makes a better forecast of them than 3DVAR does.", "etkf", "3dvar"),
    _ranking("3DVAR does better with four observations at the peaks of the signal than with two.", "3dvar_4", "3dvar"),
    _ranking("The forecasts rank ETKF, 3DVAR with four observations, 3DVAR with two, control.", *PAPERS_ORDER),
    _at_least("The hybrid's increment is all but the ETKF's.", "hybrid_correlation", "their correlation is", 0.95),
    _at_least(
        "The first guess's error is somewhat like the leading eigenvector.",
        "pattern_correlation",
        "their correlation is",
        0.3,
    ),
    _at_least(
        "After one pick, there is little left to gain near it.", "separation", "km to the second site:", 500, ".0f"
    ),
    _at_least(
        "Serial picks can stand in for the search of all pairs.",
        "serial_share",
        "of the best pair they reach",
        0.9,
        ".0%",
    ),
    Claim(
        "The predicted map has the features of the real squared signal, in all three schemes.",
        "map_correlation",
        lambda found: (found >= 0.5).all(),
        lambda found: _by_scheme("correlations", found) + "; we ask for 0.50",
    ),
    Claim(
        "It foresees the signals of the ensemble schemes better than 3DVAR's.",
        "map_correlation",
        lambda found: found[:2].min() > found[2],
        lambda found: _by_scheme("correlations", found),
    ),
    Claim(
        "A large signal goes with a large drop in error more in the ensemble schemes than in 3DVAR.",
        "gain_correlation",
        lambda found: found[:2].min() > found[2],
        lambda found: _by_scheme("correlations", found),
    ),
    Claim(
        "Over all sites, improvements outweigh harm in every scheme.",
        "mean_reduction",
        lambda found: (found[:, -1] > 0).all(),
        _gains,
    ),
    Claim(
        "Over all sites, both ensemble schemes improve the forecast more than 3DVAR.",
        "mean_reduction",
        lambda found: found[:2, -1].min() > found[2, -1],
        _gains,
    ),
    Claim("The hybrid improves it most.", "mean_reduction", lambda found: found[1, -1] > found[::2, -1].max(), _gains),
    Claim(
        "The hybrid does less harm than the ETKF.",
        "mean_harm",
        lambda found: found[1] < found[0],
        lambda found: _by_scheme("mean rise in error, counting a drop as none", found, ".3f"),
    ),
)


def findings(data: "xr.Dataset", own: dict[str, Any], seed: int) -> list[Finding]:
    """`own` are the scores of the case with this seed."""
    found, picked = [], ", which was picked for its ranking," * (seed == CHOSEN_SEED)
    for claim in CLAIMS:
        usable = [values for values in data[f"case_{claim.score}s"].values if np.isfinite(values).all()]
        count, here = sum(bool(claim.holds(values)) for values in usable), own[claim.score]
        outcome = "holds" if claim.holds(here) else "fails"
        measured = (
            f"It holds on {count} of {len(usable)} seeds. On seed {seed}{picked} it {outcome} ({claim.figures(here)})."
        )
        found.append(Finding(claim.words, measured.replace("nan", "unknown"), by_count(count, len(usable))))
    return found
