"""The work of `heston-rom risk`: a book revalued under scenarios, and the tail of its losses."""
