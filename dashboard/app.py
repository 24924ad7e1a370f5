"""The app, for `panel serve dashboard/app.py`."""

from assimilab.dashboard.pages import create_app

create_app().servable()
