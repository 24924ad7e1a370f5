"""One call that draws a result."""

import os
from typing import Any

from assimilab.engine import Experiment, InputError
from assimilab.engine.batch.comparison_result import CONTENT as COMPARISON


def plot(result: Any, path: str | os.PathLike[str] | None = None) -> Any:
    """The figure of an `Experiment`, or of what `run`, `sweep` or `compare` returns, for a notebook to show.

    With a `path`, a comparison's figure is also saved, as PDF, PNG or SVG.
    """
    data = result.to_dataset() if isinstance(result, Experiment) else result
    content = getattr(data, "attrs", {}).get("content", "")
    # The libraries are imported here: Matplotlib is slow to load, and HoloViews loads Panel.
    if content == COMPARISON:
        from assimilab.dashboard.plots.race import plot_comparison

        figure = plot_comparison(data)
        if path is not None:
            figure.save(path)
        return figure
    from assimilab.dashboard.plots import results

    draw = {"run": results.plot_run, "sweep": results.plot_sweep}.get(content)
    if draw is None:
        raise InputError(
            f"plot draws an Experiment, or what run, sweep or compare returns, and not a {type(result).__name__}."
        )
    if path is not None:
        raise InputError(f"plot saves only a comparison's figure. For a {content}'s, use holoviews.save on the figure.")
    return draw(data)
