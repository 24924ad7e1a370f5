"""The methods that also correct earlier times."""
