"""From quote files to Quotes. Nothing ambiguous is guessed, and each quote left out keeps its reason.

`files.py` drives the rest, in this order:

1. `chain.py` gives each row its date, underlying and contract, and `picking.py` keeps the rows of one fit.
2. `rows.py` turns them into the numbers of a `listing.py`: by `strikes.py`, by `lifetimes.py` with the hours of
   `settlement.py`, and by `quoted.py` in the currency that `units.py` finds.
3. `screening.py` takes missing forwards from `parity.py`, checks the no-arbitrage bounds, and finds the implied vols.
"""

from experiments.quotes.meaning.files import Source, read_quotes

__all__ = ["Source", "read_quotes"]
