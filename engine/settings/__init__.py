"""Settings: declared once, and read alike from widgets, URLs, TOML files and `--set`."""

from assimilab.engine.settings.configuration import Configuration
from assimilab.engine.settings.experiment import Settings

__all__ = ["Configuration", "Settings"]
