"""The cycling experiment: its loop, its record and its health."""
