"""`assimilab study targeting`: one case for the paper's figures, and many for its claims."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.batch.workbench import Numbers, Workbench
from assimilab.engine.diagnostics.statistics import finite_mean
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting import record
from assimilab.engine.labs.flow_targeting.flight import RUNS
from assimilab.engine.labs.flow_targeting.scheme_search import LENGTHS, SHARES, SchemeSearch
from assimilab.engine.labs.flow_targeting.settings import CHOSEN_SEED, WHY_CHOSEN
from assimilab.engine.studies.findings import StudyResult
from assimilab.engine.studies.targeting import protocol
from assimilab.engine.studies.targeting.claims import findings
from assimilab.engine.studies.targeting.protocol import AS_SET, VARIATIONS, PaperSettings
from assimilab.engine.studies.targeting.reading import READINGS, Reading

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "Bishop, Etherton and Majumdar (2001), section 4"
_SCORES = {
    "error": ("run stage", "mean squared error in the region"),
    "expected_error": ("", "that of the first guess, as the ensemble expects it"),
    "predicted_gain": ("", "the drop in forecast error that the ensemble expects of the ETKF's picks"),
    "serial_share": ("", "two serial picks' signal variance, over the best pair's"),
    "separation": ("", "km between those two"),
    "pattern_correlation": ("", "of the first guess's error with the leading eigenvector"),
    "hybrid_correlation": ("", "of the hybrid's increment with the ETKF's"),
    "map_correlation": ("scheme", "of the predicted map with the squared signal"),
    "gain_correlation": ("scheme", "of the squared signal with the drop in forecast error"),
    "mean_reduction": ("scheme stage", "the drop in error by one observation, as the mean over the sites"),
    "mean_harm": ("scheme", "the mean rise in forecast error, counting a drop as none"),
}
_SIZES = {"run": len(RUNS), "scheme": len(SCHEMES), "stage": 3}


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    first = bench.complete(protocol.first_pieces(settings))
    drawn, blank = first.pop("drawn"), np.full((len(LENGTHS), 1 + len(SHARES)), np.nan)
    search_gains = np.array([each.get("gains", blank) for each in first.values()])
    searched = SchemeSearch(finite_mean(np.moveaxis(search_gains, 0, -1))).best
    judged = bench.complete(protocol.judging_pieces(settings, searched))
    more = {
        **_by_seed(judged),
        "mean_reduction": (["scheme", "stage"], drawn["score mean_reduction"], _SCORES["mean_reduction"][1]),
        "search_gain": (
            ["search_case", "length", "candidate"],
            search_gains,
            "the mean drop in forecast error by one observation: for 3DVAR, and the hybrid with each share",
        ),
    }
    data = record.to_dataset(
        settings,
        {name: values for name, values in drawn.items() if not name.startswith("score ")},
        more,
        case=list(judged),
        variation=list(VARIATIONS),
        search_case=list(first),
        length=list(LENGTHS),
        candidate=["3dvar", *(f"hybrid {share}" for share in SHARES)],
    ).assign_attrs(searched_length=searched["schemes.length"], searched_share=searched["schemes.static_share"])
    for variable in data.data_vars.values():
        if "row" in variable.dims:  # The model's own precision, at a third of the size.
            variable.encoding = {"dtype": "float32", "zlib": True}
    own, readings = drawn["score error"], {name: Reading.of(data, name) for name in READINGS}
    values = {
        "seed": settings.seed,
        "sites": data.pick_site.values[:, 0].tolist(),
        "gains": data.pick_gain.values.tolist(),
        "best_pair": {"sites": data.pair_site.values.tolist(), "gain": float(data.pair_gain)},
        "error": dict(zip(RUNS, own[:, -1].tolist(), strict=True)),
        "analysis_error": dict(zip(RUNS, own[:, 0].tolist(), strict=True)),
        "mean_error": {run: readings[AS_SET].error(run).mean for run in RUNS},
        "cases": settings.study.cases,
        "judging_seeds": [settings.judging_seeds[0], settings.judging_seeds[-1]],
        "searched": searched,
        "gain": {name: {run: each.gain(run)._asdict() for run in RUNS} for name, each in readings.items()},
    }
    seeds = settings.judging_seeds
    note = f"Mean squared vorticity errors, in 1e-10 /s2, with 95% intervals. Seeds {seeds[0]} to {seeds[-1]} judge."
    note += f" {WHY_CHOSEN}." * (settings.seed == CHOSEN_SEED)
    tables = {"What the search, the scaling and a drawn truth change": readings_table(data)}
    return StudyResult(SOURCE, values, findings(data), data, table(data, settings.seed), note, tables)


def _by_seed(judged: Mapping[int, Numbers]) -> dict[str, Any]:
    variables = {}
    for name, (dimensions, words) in _SCORES.items():
        blank = np.full([_SIZES[each] for each in dimensions.split()], np.nan)
        scores = np.array([[case.get(f"{each}: {name}", blank) for case in judged.values()] for each in READINGS])
        variables[f"case_{name}s"] = (["case", *dimensions.split()], scores[0], words)
        variables[f"varied_{name}s"] = (["variation", "case", *dimensions.split()], scores[1:], words)
    return variables


def table(data: "xr.Dataset", seed: int) -> dict[str, dict[str, str]]:
    many, hours = Reading.of(data), int(data.lead[-1])
    return {
        words: {
            f"Seed {seed}, analysis": f"{float(data.error.sel(run=run)[0]):.2f}",
            f"After {hours} h": f"{float(data.error.sel(run=run)[-1]):.2f}",
            f"Mean of {data.sizes['case']} seeds": f"{many.error(run).mean:.2f}",
            "Less the control's": "" if run == "control" else f"{-many.gain(run):+.2f}",
        }
        for run, words in RUNS.items()
    }


def readings_table(data: "xr.Dataset") -> dict[str, dict[str, str]]:
    """Means over the judging seeds. A gain is a drop in the forecast's mean squared error."""

    def column(name: str) -> dict[str, str]:
        many = Reading.of(data, name)
        return {
            "First guess's error": f"{many.error('control', 0):.3f}",
            "What the ensemble expects it to be": f"{many.mean('expected_error'):.3f}",
            "The control's forecast error": f"{many.error('control'):.3f}",
            "Predicted gain of the two picks": f"{many.mean('predicted_gain'):+.3f}",
            **{f"Realised gain, {words}": f"{many.gain(run):+.3f}" for run, words in list(RUNS.items())[1:]},
            "The ETKF's gain on 3DVAR": f"{many.gain('etkf', '3dvar'):+.3f}",
            "Seeds on which the ETKF does harm": f"{many.harmed('etkf'):.0%}",
            **{
                f"Mean gain of one site, {words}": f"{many.mean('mean_reduction', scheme=scheme, stage=-1):+.4f}"
                for scheme, words in enumerate(SCHEMES.values())
            },
        }

    columns = {name.capitalize(): column(name) for name in READINGS}
    return {row: {name: cells[row] for name, cells in columns.items()} for row in columns[AS_SET.capitalize()]}
