"""What is understood of an ensemble's file: its members, grids, levels and times."""
