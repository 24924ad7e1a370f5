"""Where one more observation would help most, by the ensemble transform."""
