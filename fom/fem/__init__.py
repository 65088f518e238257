"""Finite elements for the Heston equation, in variance v and x = log(spot / strike).

There are two kinds: `dg/` is discontinuous Galerkin on triangles, and `tensor/` is continuous hp elements.

- `price(method="fem")` goes straight to `tensor/refinement`, which chooses its own spaces.
- `discretise` gives a system to reduce, on either kind. The user's choices are in `settings`, and `fitting` completes
  them and draws the mesh's lines.
"""
