"""A released commit's code, to be measured beside today's. It needs a clone that has the commit."""

import io
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "6a450f1"


@contextmanager
def unpacked(commit=RELEASE):
    """Yields the environment in which `import assimilab` finds that commit."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", commit, "engine", "dashboard", "assets"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command, cwd=Path(__file__).parents[2]))) as tree:
            tree.extractall(Path(folder) / "assimilab", filter="data")
        (Path(folder) / "assimilab" / "__init__.py").touch()
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        yield {"PYTHONPATH": folder}
