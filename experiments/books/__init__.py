"""The work of the command price."""
