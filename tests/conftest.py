import gc
import os

# As the command line does: the matrices are small, and the library's threads would only spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

gc.set_threshold(100_000)  # Compiling and building pages make millions of objects that are not garbage.


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the tests that are marked slow.")


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--thorough") or config.getoption("-m")):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
