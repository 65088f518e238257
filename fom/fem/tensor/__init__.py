"""Continuous tensor-product elements of high degree: the method "fem"."""
