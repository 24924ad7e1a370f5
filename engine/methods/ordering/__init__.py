"""The order in which a serial filter takes its observations."""
