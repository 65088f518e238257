"""Lagrange interpolation of one field, for a price and its derivatives between the nodes."""

from typing import NamedTuple

import numpy as np

from fom.fd.core.grid import Grid
from fom.fd.readout.continuation_region import read_from_continuation_region
from fom.fd.readout.free_boundary import Floor, locate
from fom.greeks import CURVATURE, SLOPE, SLOPE_BY_VARIANCE, VALUE
from fom.result import PRICE
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import contract, lagrange

_WIDTH = 6  # nodes in each direction: gamma then keeps the grid's order, also one-sided beside a barrier


class Reading(NamedTuple):
    values: Matrix  # the price, or the sensitivities without the one in time. They leave exercise today to the caller.
    continuing: Vector  # the price again, but fitted to the continuation region wherever the derivatives are
    clearance: Vector  # cells to the exercise boundary, negative where exercised; infinite if it is not close
    edge: Vector  # the nearest spot on that boundary, or NaN


def read(
    field: Matrix,
    grid: Grid,
    spots: Vector,
    variances: Vector,
    terms: int,
    floor: Floor | None = None,
    region: Matrix | None = None,
) -> Reading:
    """Beside the exercise boundary the derivatives are those of the continuation region, also just across it.

    With a `floor`, `region` says which nodes are exercised. For a given region, the values are linear in the field.
    """
    if grid.corner is not None:
        return _read_from_one_side(field, grid, grid.corner, spots, variances, terms, floor, region)
    with_derivatives = terms != VALUE
    order = 2 if with_derivatives else 0
    in_variance = lagrange(grid.variances, variances, _WIDTH, order)
    in_spot = lagrange(grid.spots, spots, _WIDTH, order)
    found = contract(field, *in_variance, *in_spot)
    continuing = found[PRICE].copy()
    if floor is None or region is None:
        clearance = np.full(len(spots), np.inf)
        edge = np.full(len(spots), np.nan)
    else:
        clearance, edge, slant = locate(region, grid.spots, grid.variances, spots, variances, _WIDTH // 2)
        if with_derivatives and (beside := clearance == 0).any():
            # The price itself rings far less than the grid errs there, and keeps its order if it is left alone.
            fitted, clearance[beside] = read_from_continuation_region(
                field, floor, region, grid, spots[beside], variances[beside], slant[beside]
            )
            found[SLOPE:, beside] = fitted[SLOPE:]
            continuing[beside] = fitted[PRICE]
    if with_derivatives:
        found[SLOPE] *= spots
        found[CURVATURE] *= spots**2
        found[SLOPE_BY_VARIANCE] *= spots
    return Reading(found, continuing, clearance, edge)


def _read_from_one_side(
    field: Matrix,
    grid: Grid,
    corner: int,
    spots: Vector,
    variances: Vector,
    terms: int,
    floor: Floor | None,
    region: Matrix | None,
) -> Reading:
    def read_side(side: slice) -> Reading:
        inputs = field[:, side], Grid(grid.spots[side], grid.variances), spots, variances, terms
        if floor is None or region is None:
            return read(*inputs)
        own_region = region[:, side].copy()
        own_region[:, [0, -1]] = False  # the price does not leave the payoff smoothly at the peak
        return read(*inputs, Floor(floor.values[side], floor.slopes[side]), own_region)

    sides = zip(read_side(slice(None, corner + 1)), read_side(slice(corner, None)))
    return Reading(*(np.where(spots < grid.spots[corner], below, above) for below, above in sides))
