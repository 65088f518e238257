"""The reducer pod-galerkin: POD-Galerkin with local bases.

Offline, `partition.py` cuts the box into cells. `cell.py` gives each a mesh and its snapshots, `system.py` its affine
terms, and `offline.py` projects those. Online, `online.py` sums them, and `stepping.py` integrates the sum in time.
"""
