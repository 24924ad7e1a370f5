"""A user's real system: her model cycled, her ensemble of any size, and their health with no truth."""
