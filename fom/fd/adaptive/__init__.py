"""Which grids to solve on."""
