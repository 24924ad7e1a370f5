"""The settings of the gain-form ETKF."""

import param

from assimilab.engine.settings.declaration import choice, flag, number, unless, when

FORMS = {
    "cheaper": "The cheaper of (7) and (9)",
    "observations": "(7): decompose by observations",
    "members": "(9): decompose by members",
    "root": "(8): a matrix root and a solve",
}
_GETKF = when("filter.kind", "getkf")
_EIGENVALUES = (_GETKF, unless("gain.form", "root"))


class Gain(param.Parameterized):
    kept = number(
        0.99,
        "Share of the taper kept",
        "The ensemble is modulated by the taper's leading modes, up to this share of its trace.",
        bounds=(0.01, 1),
        slider=(0.5, 1),
        step=0.01,
        needs=(_GETKF, unless("localization.taper", "none")),
    )
    form = choice(
        "cheaper",
        "Form of the gain",
        "They are equal but for rounding and cost; the numbers are those of Bishop, Whitaker and Lei (2020).",
        options=FORMS,
        needs=(_GETKF,),
    )
    shift = number(
        0.0,
        "Spectral shift",
        "This is added to the diagonal before the decomposition, and taken from the eigenvalues after it.",
        bounds=(0, 1e6),
        slider=(0, 10),
        step=1,
        off=0,
        needs=_EIGENVALUES,
    )
    rank_correction = flag(
        False,
        "Correct for low rank",
        "In the anomalies' update, scale the eigenvalues by the share of the error that the ensemble spans.",
        off=False,
        needs=_EIGENVALUES,
    )
