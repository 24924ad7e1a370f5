"""The gain-form ETKF beside the LETKF, and the numerics of its gain."""
