"""One call that draws a result."""

from typing import Any

from assimilab.engine import Experiment, InputError


def plot(result: Any) -> Any:
    """The figure of an `Experiment`, or of what `run` or `sweep` returns, for a notebook to show."""
    from assimilab.dashboard.plots import results  # Here, because HoloViews loads Panel.

    data = result.to_dataset() if isinstance(result, Experiment) else result
    draw = {"run": results.plot_run, "sweep": results.plot_sweep}.get(getattr(data, "attrs", {}).get("content", ""))
    if draw is None:
        raise InputError(f"plot draws an Experiment, or what run or sweep returns, and not a {type(result).__name__}.")
    return draw(data)
