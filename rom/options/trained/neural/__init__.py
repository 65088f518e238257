"""The `neural` reducer: a network for European prices."""
