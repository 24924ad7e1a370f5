"""Cycling a model that lives outside Assimilab: a program, or a function of datasets."""
