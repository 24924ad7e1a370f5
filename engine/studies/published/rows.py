"""The benchmarks: standard set-ups, a method and its tuning on each, and the figure that others report for it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

RECORDED, RERUN, NUMPY = "recorded", "rerun", "NumPy"
"""A figure is DAPPER's note on that set-up; or a rerun of DAPPER 1.8.1; or a separate NumPy code of the equations."""
USUAL, LOOSE = 0.1, 0.25
"""The share by which two short runs of one method may differ. It is more for the particle and the rank filters."""


class SetUp(NamedTuple):
    source: str
    words: str
    settings: Mapping[str, Any]


def _lorenz96(interval: float, step: float = 0.05, **more: Any) -> dict[str, Any]:
    sections = {f"{section}.{key}": value for section, own in more.items() for key, value in own.items()}
    return {"model.step": step, "observations.interval": interval, "initial_spread": 0.001**0.5} | sections


def _lorenz63(interval: float, variance: float) -> dict[str, Any]:
    observations = {"observations.interval": interval, "observations.variance": variance}
    return {"model.kind": "lorenz63", "initial_spread": 2**0.5} | observations


_HALF = {"sites": "every-2"}
SET_UPS = {
    "A": SetUp("Sakov and Oke (2008)", "Lorenz-96, all 40 sites observed every 0.05, r = 1", _lorenz96(0.05)),
    "A2": SetUp("Bocquet and Sakov (2013)", "As A, every 0.2", _lorenz96(0.2)),
    "A4": SetUp("Bocquet (2016)", "As A, every 0.4", _lorenz96(0.4)),
    "A6": SetUp("Sakov, Oliver and Bertino (2012)", "As A, every 0.6", _lorenz96(0.6)),
    "B": SetUp("Raanes (2016)", "As A, every 0.15, in steps of 0.01", _lorenz96(0.15, 0.01)),
    "C": SetUp(
        "Bocquet, Pires and Wu (2010)",
        "10 sites, every second one observed every 0.05, r = 1.5",
        _lorenz96(0.05, model={"size": 10}, observations=_HALF | {"variance": 1.5}),
    ),
    "D": SetUp(
        "Tödter and Ahrens (2015)",
        "80 sites, every second one observed every 0.1, Laplace errors, r = 1",
        _lorenz96(0.1, model={"size": 80}, observations=_HALF | {"errors": "laplace"}),
    ),
    "E": SetUp(
        "Frei and Künsch (2013)",
        "40 sites, every second one observed every 0.4, r = 0.5",
        _lorenz96(0.4, observations=_HALF | {"variance": 0.5}),
    ),
    "F": SetUp(
        "Pinheiro et al. (2019), without noise",
        "1,000 sites, F = 8.17, every fourth one observed every 0.1, r = 0.01",
        _lorenz96(
            0.1, 0.01, model={"size": 1000, "forcing": 8.17}, observations={"sites": "every-4", "variance": 0.01}
        ),
    ),
    "G": SetUp("Sakov, Oliver and Bertino (2012)", "Lorenz-63, observed every 0.25, r = 2", _lorenz63(0.25, 2)),
    "G1": SetUp("Bocquet and Sakov (2012)", "As G, r = 1", _lorenz63(0.25, 1)),
    "H": SetUp("Anderson (2010)", "Lorenz-63, observed every 0.12, r = 8", _lorenz63(0.12, 8)),
    "K": SetUp("Bocquet and Farchi (2019)", "Kuramoto-Sivashinsky", {"model.kind": "kuramoto"}),
    "W": SetUp("After Wilks (2005)", "Two-scale Lorenz-96", {"model.kind": "two-scale"}),
    "L": SetUp("Raanes, Carrassi and Bertino (2015)", "Linear advection", {"model.kind": "advection"}),
    "I": SetUp("DAPPER", "The Ikeda map", {"model.kind": "ikeda"}),
    "T": SetUp("This project's, after Anderson et al. (2024)", "Lorenz-96 with a tracer", {"model.kind": "tracer"}),
}


class Figure(NamedTuple):
    value: float
    origin: str = RECORDED
    score: str = "rmse"
    """`rmse`, `smoothed_rmse` or `spread`; or the name of one variable or parameter, for its error."""


class Row(NamedTuple):
    set_up: str
    words: str
    method: Mapping[str, Any]
    figures: tuple[Figure, ...]
    tolerance: float = USUAL
    length: float = 1.0
    """The share of the study's cycles that it runs, which is less if they are costly."""

    @property
    def name(self) -> str:
        return f"{self.set_up}: {self.words}"

    @property
    def settings(self) -> dict[str, Any]:
        return {**SET_UPS[self.set_up].settings, **self.method}


def method(
    kind: str, members: int, root: float = 1, *, scale: float = 0, rotate: bool = False, **more: Mapping[str, Any]
) -> dict[str, Any]:
    """As benchmarks state one: `root` multiplies the anomalies after the analysis, and a taper is Gaspari-Cohn's."""
    found: dict[str, Any] = {"filter.kind": kind, "members": members, "filter.rotate": rotate}
    found |= {"inflation.kind": "posterior", "inflation.factor": root**2} if root != 1 else {"inflation.kind": "none"}
    found |= {"localization.taper": "gaspari-cohn", "localization.scale": scale} if scale else _NO_TAPER
    return found | {f"{section}.{key}": value for section, own in more.items() for key, value in own.items()}


def _extended(growth: float, interval: float) -> dict[str, Any]:
    """`growth` is the inflation per unit time."""
    return method("kalman", 8, inflation={"kind": "prior", "factor": growth**interval})


def _particles(members: int, threshold: float, jitter: float) -> dict[str, Any]:
    return method("particle", members, particle={"threshold": threshold, "jitter": jitter})


def _four_d_var(length: int, variance: float) -> dict[str, Any]:
    return method("4dvar", 8, window={"length": length}, filter={"background_variance": variance})


def _only(value: float, origin: str = RECORDED) -> tuple[Figure, ...]:
    return (Figure(value, origin),)


def _and_smoothed(value: float, origin: str, smoothed: float) -> tuple[Figure, ...]:
    return Figure(value, origin), Figure(smoothed, RERUN, "smoothed_rmse")


def _wind_and_tracer(wind: float, tracer: float) -> tuple[Figure, ...]:
    return Figure(wind, NUMPY, "x"), Figure(tracer, NUMPY, "q")


_NO_TAPER = {"localization.taper": "none"}
_PRIOR = {"kind": "prior", "factor": 1.05**2}
_HYBRID = {"ensemble_share": 0.9, "background_variance": 0.05}
ROWS = (
    Row("A", "Climatology", method("climatology", 8), _only(3.6)),
    Row("A", "Optimal interpolation", method("oi", 8), _only(0.95)),
    Row("A", "3D-Var, 0.02 of the climate", method("3dvar", 8), _only(0.41)),
    Row("A", "EKF, λ = 10", _extended(10, 0.05), _only(0.24)),
    Row("A", "Perturbed observations, m = 40, 1.06²", method("enkf", 40, 1.06), _only(0.22)),
    Row("A", "DEnKF, m = 40, 1.01²", method("denkf", 40, 1.01), _only(0.18)),
    Row("A", "ETKF, m = 24, 1.013², rotate", method("etkf", 24, 1.013, rotate=True), _only(0.18)),
    Row("A", "LETKF, m = 7, σ = 4, 1.04², rotate", method("letkf", 7, 1.04, scale=4, rotate=True), _only(0.22)),
    Row("A", "EnSRF, m = 7, σ = 6, 1.07², rotate", method("ensrf", 7, 1.07, scale=6, rotate=True), _only(0.23)),
    Row("A", "EnKF-N, m = 24, ν = 2, rotate", method("enkf-n", 24, rotate=True, filter={"certainty": 2}), _only(0.18)),
    Row(
        "A",
        "Local IEnKS, m = 10, L = 10, 4 iterations, σ = 6.6, 1.02²",
        method("ienks", 10, 1.02, scale=6.6, window={"length": 10, "iterations": 4}),
        _only(0.17),
    ),
    Row("A", "Particles, m = 3,000, θ = 0.5, g = 0.7", _particles(3000, 0.5, 0.7), _only(0.26), LOOSE, 0.25),
    Row(
        "A",
        "Local particles, m = 40, σ = 3, α = 0.99, jitter 0.15",
        method("local-particle", 40, scale=3, particle={"mixing": 0.99, "jitter": 0.15}),
        _only(0.34, NUMPY),
        LOOSE,
    ),
    Row("A", "4D-LETKF, m = 10, L = 4, σ = 4, 1.1²", method("4d-letkf", 10, 1.1, scale=4), _only(0.215, NUMPY)),
    Row("A2", "LETKF, m = 10, σ = 4, 1.1²", method("letkf", 10, 1.1, scale=4), _only(0.376, NUMPY)),
    Row(
        "A",
        "4DEnVar on that 4D-LETKF, β = 0.9, B = 0.05 I",
        method("4denvar", 10, 1.1, scale=4, filter=_HYBRID),
        _only(0.225, NUMPY),
    ),
    Row(
        "A",
        "ETKF, m = 30, 1.03², estimating F from 7 ± 1",
        method("etkf", 30, 1.03, estimate={"parameters": "forcing", "offset": -1}),
        (Figure(0.195, NUMPY), Figure(0.033, NUMPY, "forcing")),
    ),
    Row(
        "A2",
        "IEnKS, m = 20, L = 4, ν = 2",
        method("ienks", 20, window={"length": 4}, filter={"certainty": 2}),
        _and_smoothed(0.31, RECORDED, 0.147),
    ),
    Row("A2", "4D-Var, L = 1, B = 0.2 I", _four_d_var(1, 0.2), _only(0.46)),
    Row("A2", "4D-Var, L = 4, B = 0.02 I", _four_d_var(4, 0.02), _only(0.37), length=0.5),
    Row(
        "A4",
        "Local IEnKS, m = 10, L = 1, σ = 6.6, 1.07²",
        method("ienks", 10, 1.07, scale=6.6, window={"length": 1}),
        _only(0.42),
        length=0.5,
    ),
    Row("A6", "IEnKF, m = 25, 1.2², rotate", method("ienks", 25, 1.2, rotate=True, window={"length": 1}), _only(0.46)),
    Row(
        "B",
        "EnKS, m = 25, L = 12, 1.08²",
        method("enks", 25, 1.08, window={"length": 12}),
        _and_smoothed(0.325, RERUN, 0.204),
    ),
    Row(
        "B",
        "Ensemble RTS, m = 25, γ = 0.99, 1.08²",
        method("enrts", 25, 1.08, window={"damping": 0.99}),
        _and_smoothed(0.325, RERUN, 0.197),
    ),
    Row("C", "Particles, m = 800, θ = 0.2, g = 0.8", _particles(800, 0.2, 0.8), _only(0.25), LOOSE),
    Row(
        "C", "EnKF-N, m = 8, ν = 1.3, rotate", method("enkf-n", 8, rotate=True, filter={"certainty": 1.3}), _only(0.31)
    ),
    Row("D", "LETKF, m = 20, σ = 5, 1.04², rotate", method("letkf", 20, 1.04, scale=5, rotate=True), _only(0.44)),
    Row(
        "D",
        "LNETF, m = 40, σ = 5, τ = 2.5, 1.1², rotate",
        method("lnetf", 40, 1.1, scale=5, rotate=True, particle={"widening": 2.5}),
        _only(0.57),
    ),
    Row("E", "EnKF-N, m = 400, rotate", method("enkf-n", 400, rotate=True), _only(0.80), length=0.075),
    Row("F", "LETKF, m = 10, σ = 4, 1.05²", method("letkf", 10, 1.05, scale=4), _only(0.07), length=0.25),
    Row("G", "Climatology", method("climatology", 8), _only(7.6)),
    Row("G", "Optimal interpolation", method("oi", 8), _only(1.25)),
    Row("G", "EKF, λ = 180", _extended(180, 0.25), _only(0.92)),
    Row("G", "ETKF, m = 10, 1.02², rotate", method("etkf", 10, 1.02, rotate=True), _only(0.60)),
    Row(
        "G1", "IEnKF, m = 10, 1.02², rotate", method("ienks", 10, 1.02, rotate=True, window={"length": 1}), _only(0.22)
    ),
    Row(
        "H",
        "Rank histogram, m = 50, 0.95², rotate; DAPPER's has no tails",
        method("rhf", 50, 0.95, rotate=True),
        _only(0.94),
        LOOSE,
    ),
    Row("H", "Rank histogram, m = 50", method("rhf", 50), _only(1.00, NUMPY), LOOSE),
    Row("K", "ETKF, m = 20, 1.03², rotate", method("etkf", 20, 1.03, rotate=True), _only(0.115)),
    Row("W", "EnKF-N, m = 20, both scales", method("enkf-n", 20), _only(0.27), length=0.5),
    Row(
        "W",
        "ETKF, m = 20, 1.4², quartic closure",
        method("etkf", 20, 1.4, model={"closure": "quartic"}),
        _only(0.170, NUMPY),
    ),
    Row(
        "W",
        "ETKF, m = 20, 1.4², linear closure",
        method("etkf", 20, 1.4, model={"closure": "linear"}),
        _only(0.182, NUMPY),
    ),
    Row("L", "Kalman filter", method("kalman", 8), (Figure(0.1548, NUMPY, "spread"),), length=0.01),
    Row("L", "Perturbed observations, m = 30, 3.2²", method("enkf", 30, 3.2), _only(0.3), length=0.1),
    Row("I", "ETKF, m = 20, 1.05², rotate", method("etkf", 20, 1.05, rotate=True), _only(0.203, RERUN)),
    Row("I", "Particles, m = 800, θ = 0.2, g = 0.9", _particles(800, 0.2, 0.9), _only(0.136, RERUN), LOOSE),
    Row(
        "T",
        "EnSRF, m = 40, σ = 4, prior 1.05²",
        method("ensrf", 40, scale=4, inflation=_PRIOR),
        _wind_and_tracer(0.307, 0.0175),
    ),
    Row(
        "T",
        "The same, with the bounded QCEFF for q",
        method("qceff", 40, scale=4, inflation=_PRIOR, filter={"histograms": "bounded"}),
        _wind_and_tracer(0.303, 0.0171),
        LOOSE,
        0.5,
    ),
)
