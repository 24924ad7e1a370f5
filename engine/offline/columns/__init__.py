"""What is understood of a table's columns, in the terms of one ensemble."""
