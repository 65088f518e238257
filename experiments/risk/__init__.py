"""The work of `heston-rom risk`: a book revalued under scenarios, and the tail of its losses.

`run.py` drives the rest. `blocks.py` cuts the book into blocks that share solves, and a worker revalues each as a
`task.py`. `totals.py` adds them up as they arrive. `outcome.py` takes the pnl, and its value at risk and expected
shortfall from `measures.py`. `output.py` writes the files.
"""
