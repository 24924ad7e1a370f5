"""One analysis by many methods, judged by the exact posterior."""
