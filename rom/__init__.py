"""Reduced-order models."""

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
