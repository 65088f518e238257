"""Reduced models that are built on the fly, for one contract under many scenarios."""
