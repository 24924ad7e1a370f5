"""The steppable runs behind the pages. Each is a `Lab`."""
