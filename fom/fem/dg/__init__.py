"""Discontinuous Galerkin elements on triangles."""
