"""One window of observations, as a filter, a smoother and 4D-Var see it."""
