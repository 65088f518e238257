"""Finite elements for the Heston equation, in variance v and x = log(spot / strike)."""
