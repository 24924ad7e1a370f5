"""Many experiments on the same truths: sweeps, searches and comparisons."""
