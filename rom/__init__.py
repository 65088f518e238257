"""Reduced-order models."""

from rom.dmd import fit_dmd
from rom.galerkin import project
from rom.parametric.file import load
from rom.parametric.surrogate import Surrogate
from rom.pod import fit_pod
from rom.reducers import ReducedModel
from rom.snapshots import RankWarning

__all__ = ["RankWarning", "ReducedModel", "Surrogate", "fit_dmd", "fit_pod", "load", "project"]
