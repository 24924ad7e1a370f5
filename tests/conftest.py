import gc
import os
import platform

# As the command line does: the matrices are small, and the library's threads would only spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# The release's numbers were recorded without AVX-512. With it NumPy's last bits differ, as a chaotic run shows.
if platform.machine().lower() in ("x86_64", "amd64"):
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")

gc.set_threshold(100_000)  # Compiling and building pages make millions of objects that are not garbage.


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the tests that are marked slow.")


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--thorough") or config.getoption("-m")):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
