"""The order of observations: single analyses, and races."""
