"""Tables of option quotes in the shapes that people have them, brought to one quote a row.

`long.py` drives the rest. `headers.py` merges two header rows, and `sections.py` unstacks sections. Then `grids.py`
melts a grid of vols, or `sides.py` splits the rows that hold a call and a put. Last, `titles.py` adds what the rows
above the header say. `names.py` knows what the columns are called, and `moments.py` parses dates with a clock time.
"""
