"""Every use of Bokeh, Panel and Tornado that their manuals do not promise. `pyproject.toml` caps their versions."""
