"""What instruments measure, how they err, and when they report."""
