"""The filters that use the likelihood itself, and take no distribution to be Gaussian."""
