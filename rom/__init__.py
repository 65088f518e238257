"""Reduced-order models."""

from rom.dmd.fit import fit_dmd
from rom.galerkin import project
from rom.options.trained.file import load
from rom.options.trained.spec import Spec
from rom.options.trained.surrogate import Surrogate
from rom.options.trained.training import train
from rom.pod import fit_pod
from rom.reducers import ReducedModel
from rom.snapshots import RankWarning

__all__ = ["RankWarning", "ReducedModel", "Spec", "Surrogate", "fit_dmd", "fit_pod", "load", "project", "train"]
