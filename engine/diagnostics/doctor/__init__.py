"""What ails a filter, from its innovations alone. Nothing here is ever handed a truth."""
