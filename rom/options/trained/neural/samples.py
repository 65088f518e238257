"""The points that a network learns from, and their full-model prices."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fom.methods import METHODS, Sharing
from fom.pricing import smooth_price
from fom.support.arrays import Matrix, Vector
from fom.systems.box import stretch
from rom.options.trained.box import Points, take
from rom.options.trained.families import FAMILIES
from rom.options.trained.offline.labels import labels
from rom.options.trained.spec import Spec
from rom.running.solves import Solver

# Rows to a task. A finite-difference task is one solve, whose rows share their parameters, so it gets few.
_ROWS_A_SOLVE = {Sharing.BY_FORMULA: 4096, Sharing.BY_EQUATION: 128}
# The grid of finite-difference labels. A finer one costs the cube of its level.
_GRID_LEVEL = 8
# This share of the blocks chooses the best epoch, and is not learnt from. There must be enough to spare one.
_HELD_OUT = 0.2
_LEAST_BLOCKS = 5


class Samples(NamedTuple):
    """The first `learnt` of them are learnt from, and the rest are held out."""

    points: Points
    puts: Vector  # undiscounted
    learnt: int

    @property
    def learnt_rows(self) -> slice:
        return slice(0, self.learnt)

    @property
    def held_out_rows(self) -> slice:
        return slice(self.learnt, len(self.puts))

    def discount(self, rows: slice) -> Vector:
        points = take(self.points, rows)
        return np.exp(-points["rate"] * points["maturity"])


def labelled_samples(spec: Spec, solver: Solver) -> Samples:
    names = tuple(spec.box)
    blocks = _design(spec)
    label = partial(_label_puts, spec.contract, spec.options["labels"], spec.target, names)
    puts = np.concatenate(list(solver([partial(label, block) for block in blocks], "labelling")))
    # Whole blocks are held out, since the rows of one may share their parameters.
    learnt_blocks = blocks[: round(len(blocks) * (1 - _HELD_OUT))]
    return Samples(_points(names, np.vstack(blocks)), puts, learnt=sum(len(block) for block in learnt_blocks))


def _design(spec: Spec) -> list[Matrix]:
    """Latin-hypercube samples, in blocks. A block of finite-difference labels shares one solve's parameters."""
    from scipy.stats import qmc

    names = list(spec.box)
    rng = np.random.default_rng(spec.seed)
    unit = qmc.LatinHypercube(len(names), rng=rng).random(spec.samples)
    sharing = METHODS[spec.options["labels"]].sharing
    blocks = np.array_split(unit, max(spec.samples // _ROWS_A_SOLVE[sharing], _LEAST_BLOCKS))
    if sharing is Sharing.BY_EQUATION:
        shared = [names.index(name) for name in spec.family.inputs]
        for block, values in zip(blocks, qmc.LatinHypercube(len(shared), rng=rng).random(len(blocks))):
            block[:, shared] = values
    return [stretch(block, spec.box.ends(names)) for block in blocks]


def _points(names: Sequence[str], rows: Matrix) -> Points:
    return dict(zip(names, np.ascontiguousarray(rows.T)))


def _label_puts(contract: str, method: str, target: float, names: Sequence[str], rows: Matrix) -> Vector:
    """Undiscounted puts by `method`, for `rows` of the parameters with these `names`."""
    family = FAMILIES[contract]
    points = _points(names, rows)
    points |= {"spot": np.exp(family.coordinate(points)), "rate": 0.0, "dividend": 0.0}
    if METHODS[method].smooth_solver is not None:
        (puts,) = smooth_price(*family.contract(points), _GRID_LEVEL)
    else:
        (puts,) = labels(family, points, target)
    return puts
