"""From a spec to a validated model.

`training.py` runs the reducer's own `fit`, which returns what `fitted.py` describes. `validation.py` measures that
against the full model's prices from `labels.py`, and `training.py` saves the result.
"""
