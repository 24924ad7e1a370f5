"""Compiling before it is needed. Other processes do it, and leave the machine code in the cache on disk."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import parse_qsl

from assimilab.dashboard.startup import end_with_parent
from assimilab.engine.compiled.cache import cache_folder, is_on_disk
from assimilab.engine.config.settings import Settings
from assimilab.engine.cycling.chunk import compile_loop
from assimilab.engine.cycling.experiment import Experiment, setup_of
from assimilab.engine.cycling.loop import run_plain_cycles
from assimilab.engine.methods import FILTERS

SWITCH = "ASSIMILAB_WARM_UP"
_LIKELIEST = (
    "one-variable",
    "sampling",
    "cycle",
    "two-variable",
    "impact",
    "tuning",
    "bayes",
    "windows",
    "ordering",
    "envelopes",
)
_ON_EVERY_MODEL = ("cycle", "windows")
"""These need a model's step and its derivative. The other pages need no more of it."""
_USUAL = [name for name, each in FILTERS.items() if each.has_ensemble_gain or each.fixed_covariance]
_EACH_FILTER = [f"filter.kind={name}" for name in _USUAL]
_FURTHER = {
    "cycle": [*_EACH_FILTER, "filter.rotate=true", "estimate.parameters=forcing&observations.correlation=0.5"],
    "cycle-two-scale": ["model.closure=linear"],
    "targeting": [],
    "impact": ["pqc.share=0.1"],
    "ordering": ["ordering.show=race&ordering.rules=all", "filter.variant=gradual"],
    "targeting-barotropic": ["view.show=fly", "targeting.platform=aircraft", "view.show=sites"],
    "impact-two-layer": ["impact.show=single"],
    "envelopes-two-layer": ["envelope.show=live&members=8&envelope.groups=2"],
    "gain-form": ["view.show=forms", "view.show=forms&numerics.precision=single"],
    "land": ["land.side=64&members=4"],
    "your-data": [f"view.show={name}" for name in ("fit", "scales", "target", "impact")] + _EACH_FILTER,
}
"""For a page, the addresses that need kernels which its opening does not."""
_FIRST_PICTURE_SECONDS = 2


def compile_the_loop_aside() -> None:
    """From a cold cache, the loop is over half of the first picture's wait. So a second core takes it at once."""
    if cache_folder() is None or is_on_disk(run_plain_cycles):
        return
    if sys.platform != "linux" or threading.active_count() > 1:
        _spawn("loop")
    else:  # A fork saves importing the engine again.
        multiprocessing.get_context("fork").Process(target=_work, args=("loop",), daemon=True).start()


def warm_up(in_charge: bool) -> None:
    """Load what the front page needs. Then the process that is `in_charge` has the rest compiled, if it is not yet."""

    def load() -> None:
        Experiment().advance(1)
        if in_charge and os.environ.get(SWITCH) != "0" and (done := _marker()) and not done.exists():
            time.sleep(_FIRST_PICTURE_SECONDS)
            _spawn("all").wait()

    threading.Thread(target=load, daemon=True).start()


def compile_all() -> Iterator[str]:
    """Open every page and filter once, the likeliest first. Yields each name as it begins."""
    from assimilab.dashboard.pages import every_page
    from assimilab.dashboard.shell.state import PageState

    by_name = {page.name(): page for page in every_page()}
    enough = (name for name, page in by_name.items() if page.model == page.models[0] or page.slug in _ON_EVERY_MODEL)
    for name in dict.fromkeys([*_LIKELIEST, *enough, *_FURTHER]):
        yield name
        for query in ("", *_FURTHER.get(name, ())):
            state = PageState(by_name[name]())
            state.open(state.page.opening_query(dict(parse_qsl(query))))
            state.snapshot()
            if state.page.errand is not None:
                state.act(state.page.errand)
            while (job := state.page.job) is not None and not job.progress()[0] and not state.blow_up:
                state.act(lambda: state.advance_job(1))  # noqa: B023
                time.sleep(job.period)
            state.snapshot()
            state.discard()
    for name in (name for name in FILTERS if name not in _USUAL):
        yield name
        Experiment({"filter.kind": name}).step().scores()
    if done := _marker():
        done.touch()


def _marker() -> Path | None:
    return (folder := cache_folder()) and folder / "all-compiled"


def _spawn(task: str) -> "subprocess.Popen[bytes]":
    command, quiet = [sys.executable, "-P", "-m", __name__, task], subprocess.DEVNULL
    variables = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(command, env=variables, stdin=quiet, stdout=quiet, stderr=quiet)


def _work(task: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, with which this ends.
    end_with_parent()
    if task == "loop":
        gc.disable()  # It is soon over.
        compile_loop(setup_of(Settings()))
        return
    import psutil

    psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))
    for _ in compile_all():
        pass


if __name__ == "__main__":
    _work(sys.argv[1])
    os._exit(0)
