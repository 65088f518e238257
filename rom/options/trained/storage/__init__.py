"""A trained model's file."""
