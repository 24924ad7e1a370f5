"""Write the records against which the tests in this folder check. Run it only on a release.

python tests/released/record.py
"""

import json
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import conftest  # noqa: F401  Before NumPy, so that it rounds as it does in the tests.
from own_functions import TRAINING, own_sweep
from short_runs import RUNS, arithmetic, digest
from surface import surface

from assimilab.engine import train

HERE = Path(__file__).parent
SAMPLES = HERE.parent / "samples"


def write(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def unfinished_work():
    """Save a sweep and a training that are half done; return what each comes to."""
    swept, trained = SAMPLES / "own-sweep-format-1", SAMPLES / "gain-form-training-format-1"
    for folder in (swept, trained):
        shutil.rmtree(folder, ignore_errors=True)
    found = {"own sweep": digest(own_sweep(swept))}
    journal = swept / "finished.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    train(TRAINING, cycles=5, out=trained)
    found["training"] = digest(train(TRAINING, cycles=10).to_dataset())
    for path in (*swept.iterdir(), *trained.iterdir()):
        if path.name not in ("sweep.json", "finished.jsonl", "training.nc"):
            path.unlink()
    return found


if __name__ == "__main__":
    write("surface.json", surface())
    write(
        "numbers.json", {"arithmetic": arithmetic(), **unfinished_work()} | {name: run() for name, run in RUNS.items()}
    )
