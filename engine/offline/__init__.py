"""The methods on a user's own ensemble and observations, with no model to run."""
