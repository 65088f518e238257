"""Models that are trained once over a box of parameters, saved, and then price any point in it."""
