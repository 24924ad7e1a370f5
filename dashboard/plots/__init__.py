"""Data in, figure out. A live plot is a class with a `figure` and an `update`; it holds no state of its page."""
