"""The work of `heston-rom compare`: reduced models against the full model that they were built from.

`run.py` drives the rest, in this order:

1. `spec.py` reads a TOML file, or one of `built_in/`, into a `study.py`.
2. `solving.py` builds the full model. `comparison.py` judges reduced models on the run that they were built from, and
   `prediction.py` at fresh parameters, both by `measuring.py`. `accuracy.py` judges the full model itself.
3. The findings are an `outcome.py`, which `files.py` and `report/` write, beside the figures in `published.py`.
"""
