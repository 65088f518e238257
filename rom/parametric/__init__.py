"""Models that are trained once over a box of parameters, and then price any point in it."""
