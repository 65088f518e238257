"""Reduction applied to contracts, built from the reducers one level up.

`scenarios/` is `revalue`, which learns a model from the scenarios that it is given, and keeps nothing.
`trained/` is `train` and `load`, whose model is learnt once over a box of parameters, and saved.
"""
