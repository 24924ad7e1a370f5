import gc
import os

# As the command line does: the matrices are small, and the library's threads would only spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

gc.set_threshold(100_000)  # Compiling and building pages make millions of objects that are not garbage.
