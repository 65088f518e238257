"""The work of `heston-rom price`.

`pricing.py` takes a book from `io/book.py`, and has `faults.py` isolate its bad rows by bisection. It offers the rest
to any trained model, and calls `fom.price` for what is left. `io/output.py` writes the rows.
"""
