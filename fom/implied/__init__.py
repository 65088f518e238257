"""Prices at a constant vol, and the vol that a price implies."""
