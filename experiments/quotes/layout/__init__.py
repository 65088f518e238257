"""Tables of option quotes in the shapes that people have them, brought to one quote a row."""
