"""Fitting the five parameters to quotes."""
