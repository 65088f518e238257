"""From a spec to a validated model."""
