"""Targeting on the barotropic flow, one case at a time."""
