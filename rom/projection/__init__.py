"""Reduced models that project the equation."""
