"""Finite differences in the spot and the variance."""
