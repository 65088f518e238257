"""Training a parametric model from a spec file."""
