"""What the grid methods share: the problem, shared solves, domains and grading."""
