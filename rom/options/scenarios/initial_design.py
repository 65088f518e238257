"""The initial design: the first scenarios, by greatest posterior variance; the lattice; and the first solvers."""

import numpy as np

from fom.pde.fidelities import FidelitiesFor
from fom.result import PRICE
from fom.support.arrays import Matrix, Vector
from rom.learning.gaussian_process import least_known
from rom.learning.kernels import Covariance, powers_up_to
from rom.options.scenarios.boundary import follow_boundary
from rom.options.scenarios.costs import HARDNESS, Account
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.lattice import Refinement
from rom.options.scenarios.subsample import Subsample
from rom.options.scenarios.training_set import TrainingSet

# Shares of the tolerance.
_FULL_SHARE = 0.7  # for the full model's own error
_READING_SHARE = 0.25  # for reading between the nodes

_LATTICES = 4  # that are tried
_REFINING = 1.6  # from one to the next
_FEW_ROWS = 0.002  # of them all, that a lattice may serve badly
_FIRST_CANDIDATES = 400  # the first rows are the least known of so many, which leaves the rarest outliers out
_MOST_PILOTS = 40
_USUAL_FINE = 40  # solves that a model ends with, to weigh a finer grid against the rows that it would save
_PRICE_SHARE = 0.3  # a lone price often ends a level below a lattice, which halves its cost or more


def first_solves(dimensions: int) -> int:
    """Enough to fit a linear trend, and to judge it."""
    return 3 * dimensions + 3


def prepare(
    subsample: Subsample,
    fidelities_for: FidelitiesFor,
    tol: float,
    terms: int,
    account: Account,
    random: np.random.Generator,
) -> TrainingSet | None:
    """The first solves, or None if no grid that the `account` can pay for serves any row."""
    family = subsample.family
    spanning = _spanning_rows(subsample, random)
    stretch = follow_boundary(subsample, fidelities_for, spanning, tol, account)
    rows = spanning[: first_solves(family.points.shape[1])]

    refinement = Refinement()
    for _ in range(_LATTICES):
        frame = Frame.of(family, rows[0], stretch, refinement)
        solvers = fidelities_for([frame.problem(row) for row in rows], frame.zoom, tol, terms)
        training = TrainingSet(frame, solvers, account, rows[:1])
        is_coarse = [
            _failing(subsample, frame, errors, _READING_SHARE * tol) > _FEW_ROWS * family.equation_count
            for errors in frame.lattice.reading_errors(training.fine.values)
        ]
        if not any(is_coarse):
            break
        refinement = Refinement(*np.where(is_coarse, _REFINING, 1.0) * refinement)

    failing = _failing(subsample, frame, training.fine.errors, _FULL_SHARE * tol)
    while len(training.solvers.fine) > 1:
        fine, finer, *_ = training.solvers.fine
        if 2 * failing > family.equation_count:  # the full model would have to refine too
            account.price = max(account.price, _PRICE_SHARE * finer.cost)
        is_worth_it = HARDNESS * account.price * failing > _USUAL_FINE * (finer.cost - fine.cost)
        if not is_worth_it or not account.can_pay(finer.cost * len(rows)):
            break
        training.refine_fine()
        failing = _failing(subsample, frame, training.fine.errors, _FULL_SHARE * tol)

    serves_none = failing >= subsample.equations(np.ones(len(subsample.rows), dtype=bool))
    if serves_none or not account.can_pay(training.solvers.fine[0].cost * len(rows)):
        return None
    training.add_fine(rows[1:], training.solve_finely(rows[1:]))
    return training


def _spanning_rows(subsample: Subsample, random: np.random.Generator) -> Vector:
    """A typical row, and then each that tells the most about the family's equations, enough for a quadratic."""
    points = subsample.family.points
    dimensions = points.shape[1]
    typical = np.linalg.norm(points - np.median(points[subsample.rows], axis=0), axis=1).argmin()[None]
    candidates = subsample.draw(np.ones(len(subsample.rows), dtype=bool), _FIRST_CANDIDATES, typical, random)
    count = max(min(len(powers_up_to(dimensions, degree=2)) + dimensions, _MOST_PILOTS), first_solves(dimensions))
    others = least_known(Covariance.usual(dimensions), points[typical], points[candidates], count)
    return np.concatenate([typical, candidates[others]])


def _failing(subsample: Subsample, frame: Frame, errors: Matrix, allowed: float) -> float:
    """The equations whose price has more than is `allowed`, by the `errors` of the first snapshot."""
    return subsample.equations(errors[0, PRICE].ravel()[frame.nodes[subsample.rows]] > allowed)
