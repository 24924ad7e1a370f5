"""The app, for `panel serve dashboard/app.py`."""

from assimilab.dashboard.pages import open_window

open_window()
