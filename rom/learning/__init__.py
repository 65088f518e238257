"""Reduced models that learn from snapshots alone."""
