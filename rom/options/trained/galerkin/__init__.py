"""The reducer pod-galerkin."""
