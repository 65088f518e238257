"""From the prices on the nodes to those at the points."""
