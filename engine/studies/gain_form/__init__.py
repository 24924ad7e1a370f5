"""The gain-form ETKF at work, and the numerics of Bishop, Whitaker and Lei (2020)."""
