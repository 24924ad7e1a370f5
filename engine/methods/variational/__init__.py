"""The methods that minimise a cost over a window."""
