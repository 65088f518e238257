"""The comparison of reduced models with the full model that they were built from."""
