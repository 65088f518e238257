"""Reduced models that are built on the fly, for one contract under many scenarios.

`revaluation` is the way in. `partition` splits the rows into each contract's `family`, has a model learnt for it, and
leaves the rows that it misses to the full model. For one family:

1. `initial_design` picks the first scenarios, and the `lattice` of spots and variances on which each solve is read.
   That may follow the exercise `boundary`. `frame` places the family's rows on it.
2. `active_learning` adds solves to the `training_set` while the `costs` say that it pays, judging on a `subsample`.
3. The model is `multi_fidelity`: the sum of two of `pod_process`, which is POD with a Gaussian process.
4. `validation` sets its safety factors on solves that it has not seen.
"""
