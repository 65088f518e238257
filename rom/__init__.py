"""Reduced-order models."""

from rom.dmd import fit_dmd
from rom.galerkin import project
from rom.parametric.file import load
from rom.parametric.spec import Spec
from rom.parametric.surrogate import Surrogate
from rom.parametric.training import train
from rom.pod import fit_pod
from rom.reducers import ReducedModel
from rom.snapshots import RankWarning

__all__ = ["RankWarning", "ReducedModel", "Spec", "Surrogate", "fit_dmd", "fit_pod", "load", "project", "train"]
