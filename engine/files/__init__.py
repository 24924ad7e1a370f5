"""Reading settings, and writing results."""
