"""Reduced-order models: from full solves to a small model that stands in for them.

`snapshots.py` checks and compresses the solves. `projection/` reduces the equation on a basis of them, and `learning/`
fits a model to them alone. `reducers.py` gives those methods one shape for replaying a run, and `predictors.py` one for
new parameters. `running/` makes many solves at once, and keeps them. None of that knows an option: `options/` applies
it to contracts, in `revalue` and `train`.
"""

from rom.learning.dmd.fit import fit_dmd
from rom.options.scenarios.revaluation import revalue
from rom.options.trained.offline.training import train
from rom.options.trained.spec import Spec
from rom.options.trained.storage.file import load
from rom.options.trained.surrogate import Surrogate
from rom.projection.bounds import error_bound
from rom.projection.galerkin import project
from rom.projection.greedy import fit_greedy
from rom.projection.krylov import fit_krylov
from rom.projection.pod import fit_pod
from rom.projection.pymor_export import to_pymor
from rom.reducers import ReducedModel
from rom.snapshots import RankWarning

__all__ = [
    "RankWarning",
    "ReducedModel",
    "Spec",
    "Surrogate",
    "error_bound",
    "fit_dmd",
    "fit_greedy",
    "fit_krylov",
    "fit_pod",
    "load",
    "project",
    "revalue",
    "to_pymor",
    "train",
]
