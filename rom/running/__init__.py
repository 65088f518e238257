"""Running full solves, and keeping them."""
