"""Reduction applied to contracts, built from the reducers one level up."""
