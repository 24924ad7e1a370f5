"""The one cycling loop, the experiment that steps it, and its record."""
