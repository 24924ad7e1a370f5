"""The app, for `panel serve dashboard/app.py`."""

from assimilab.dashboard.opening import open_window

open_window()
