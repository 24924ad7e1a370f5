"""Kotsuki, Greybush and Miyoshi (2017) on Lorenz-96: single analyses, races, and the paper's tables."""
