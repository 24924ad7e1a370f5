"""Sites along a line or round a ring, and models of a few variables: their views, and each question drawn on them."""
