"""From a file of quotes to the numbers that a fit takes.

`layout/` brings a table of any shape to one quote a row. `meaning/` turns those rows into numbers and screens them.
The result is the `Quotes` of `quotes.py`, with its forwards from `forwards.py`. `contracts.py` turns it into the inputs
of `fom.price`.
"""
