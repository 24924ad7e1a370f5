"""The plane, the sphere and layers: their views, and each question drawn once for all their maps."""
