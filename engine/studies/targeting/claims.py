"""The paper's claims. It has one case; each claim is judged by its mean over many, on seeds that chose nothing."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting.cases import PAPERS_ORDER
from assimilab.engine.labs.flow_targeting.flight import RUNS
from assimilab.engine.studies.findings import Estimate, Evidence, Finding, Ruling, all_of
from assimilab.engine.studies.targeting.protocol import DRAWN, TUNED
from assimilab.engine.studies.targeting.reading import Reading

if TYPE_CHECKING:
    import xarray as xr

NEGLIGIBLE = 0.05
"""A gain below this share of the control's error is taken as none. The paper calls its own substantial."""
_ETKF, _HYBRID, _3DVAR = range(len(SCHEMES))
_NAMES = list(SCHEMES.values())
_OTHERWISE = {TUNED: "With the search and the scaling", DRAWN: "With a drawn truth"}


class Claim(NamedTuple):
    words: str
    judge: Callable[[Reading], tuple[Ruling, str]]
    """Gives the ruling, and what was measured."""


def _ranking(words: str, *runs: str, stage: int = -1) -> Claim:
    """Each of these runs is claimed to have less error than the next."""

    def judge(many: Reading) -> tuple[Ruling, str]:
        control = many.error("control", stage).mean
        gains = {pair: many.gain(*pair, stage) for pair in pairwise(runs)}
        listed = "; ".join(f"{RUNS[run]} on {RUNS[rival]} {gain:+.3f}" for (run, rival), gain in gains.items())
        ruling = all_of(*(gain.positive(NEGLIGIBLE * control) for gain in gains.values()))
        losses = f", with a loss on {many.harmed(runs[0], runs[1], stage):.0%} of the seeds" if len(runs) == 2 else ""
        return ruling, f"Mean gain: {listed}{losses}. The control's error is {control:.2f}."

    return Claim(words, judge)


def _at_least(words: str, score: str, what: str, least: float, pattern: str = ".3f") -> Claim:
    def judge(many: Reading) -> tuple[Ruling, str]:
        mean = many.mean(score)
        return mean.above(least), f"{what} is {mean:{pattern}}; we ask for {least:g}."

    return Claim(words, judge)


def _every_scheme(words: str, score: str, what: str, least: float, pattern: str, **where: int) -> Claim:
    def judge(many: Reading) -> tuple[Ruling, str]:
        means = [many.mean(score, scheme=scheme, **where) for scheme in range(len(SCHEMES))]
        listed = ", ".join(f"{name} {mean:{pattern}}" for name, mean in zip(_NAMES, means, strict=True))
        return all_of(*(mean.above(least) for mean in means)), f"{what}: {listed}; we ask for {least:g}."

    return Claim(words, judge)


def _exceeds(words: str, score: str, what: str, pairs: list[tuple[int, int]], pattern: str, **where: int) -> Claim:
    """In each pair of schemes, the first is claimed to have the greater score."""

    def judge(many: Reading) -> tuple[Ruling, str]:
        values = many.values(score, **where)
        gaps = {(one, other): Estimate.of_known(values[:, one] - values[:, other]) for one, other in pairs}
        listed = "; ".join(f"{_NAMES[one]} less {_NAMES[other]} {gap:{pattern}}" for (one, other), gap in gaps.items())
        return all_of(*(gap.above() for gap in gaps.values())), f"{what}: {listed}."

    return Claim(words, judge)


_OVER_3DVAR, _SITE_GAIN = [(_ETKF, _3DVAR), (_HYBRID, _3DVAR)], "Mean gain of one site"
CLAIMS = (
    _ranking("The ETKF's two observations improve the analysis.", "etkf", "control", stage=0),
    _ranking("They improve the forecast.", "etkf", "control"),
    _ranking("The ETKF makes a better forecast of them than 3DVAR does.", "etkf", "3dvar"),
    _ranking("3DVAR does better with four observations at the peaks of the signal than with two.", "3dvar_4", "3dvar"),
    _ranking("The forecasts rank ETKF, 3DVAR with four observations, 3DVAR with two, control.", *PAPERS_ORDER),
    _at_least("The hybrid's increment is all but the ETKF's.", "hybrid_correlation", "Their correlation", 0.95),
    _at_least(
        "The first guess's error is somewhat like the leading eigenvector.",
        "pattern_correlation",
        "Their correlation",
        0.3,
    ),
    _at_least(
        "After one pick, there is little left to gain near it.",
        "separation",
        "The distance to the second pick, in km,",
        500,
        ".0f",
    ),
    _at_least(
        "Serial picks can stand in for the search of all pairs.",
        "serial_share",
        "Their share of the best pair's predicted gain",
        0.9,
    ),
    _every_scheme(
        "The predicted map has the features of the real squared signal, in all three schemes.",
        "map_correlation",
        "Correlations",
        0.5,
        ".3f",
    ),
    _exceeds(
        "It foresees the signals of the ensemble schemes better than 3DVAR's.",
        "map_correlation",
        "Correlations",
        _OVER_3DVAR,
        "+.3f",
    ),
    _exceeds(
        "A large signal goes with a large drop in error more in the ensemble schemes than in 3DVAR.",
        "gain_correlation",
        "Correlations",
        _OVER_3DVAR,
        "+.3f",
    ),
    _every_scheme(
        "Over all sites, improvements outweigh harm in every scheme.", "mean_reduction", _SITE_GAIN, 0, "+.4f", stage=-1
    ),
    _exceeds(
        "Over all sites, both ensemble schemes improve the forecast more than 3DVAR.",
        "mean_reduction",
        _SITE_GAIN,
        _OVER_3DVAR,
        "+.4f",
        stage=-1,
    ),
    _exceeds(
        "The hybrid improves it most.",
        "mean_reduction",
        _SITE_GAIN,
        [(_HYBRID, _ETKF), (_HYBRID, _3DVAR)],
        "+.4f",
        stage=-1,
    ),
    _exceeds(
        "The hybrid does less harm than the ETKF.",
        "mean_harm",
        "Mean rise in error, counting a drop as none",
        [(_ETKF, _HYBRID)],
        "+.4f",
    ),
)


def findings(data: "xr.Dataset") -> list[Finding]:
    """As set. Where a variation would get another verdict, the finding says so."""
    as_set, others = Reading.of(data), {words: Reading.of(data, name) for name, words in _OTHERWISE.items()}
    found = []
    for claim in CLAIMS:
        ruling, measured = claim.judge(as_set)
        finding = ruling.finding(claim.words, measured, Evidence(data.sizes["case"], "seeds"))
        verdicts = {words: claim.judge(many)[0].verdict for words, many in others.items()}
        otherwise = "".join(f" {words} it is {each}." for words, each in verdicts.items() if each != ruling.verdict)
        found.append(replace(finding, measured=measured + otherwise))
    return found
