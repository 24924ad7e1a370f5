"""The experiments of Gasperoni and Wang (2015), on the two-layer model."""
