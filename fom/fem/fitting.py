"""Settings fitted to a box of problems, and the mesh that fitted settings give."""

import math
from dataclasses import replace
from typing import NamedTuple

from fom.contracts import Option
from fom.equation import highest_variance, log_spot_reach
from fom.fem.settings import FiniteElements
from fom.fem.tensor.space import highest_weight_power, weight_power
from fom.market import Market
from fom.model import Heston
from fom.pde.domain import reference_strike
from fom.pde.grading import Focus, Grading
from fom.pde.parameters import HestonBox
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

_TAIL = 1e-5  # the chance of leaving the domain: a smaller one spreads the same cells over more room
_ROUNDING = 1e-12  # by which a given end or power may miss the one that is computed here
_LEAST_TOTAL_VARIANCE = 1e-8  # keeps the widths above 0 for a model with no variance at all

# In variance and in log spot. Tensor elements get about 3,000 unknowns, and triangles 9,000 to 18,000.
_TENSOR_CELLS = (5, 14)
_TENSOR_CELLS_WITH_BARRIER = (6, 14)
_TRIANGLE_CELLS_BY_DEGREE = {1: (32, 96), 2: (18, 54), 3: (12, 36)}

# Narrower widths resolve the rough places better, and leave fewer cells for the rest of the domain.
_KINK_WIDTH = 0.5  # of the distance that the kink is smoothed over
_VARIANCE_WIDTH = 0.25  # of the mean variance
# Where a barrier meets v = 0 the solution stays singular for all time, so the cells shrink further there.
_BARRIER_WIDTH = 0.1  # of the kink's width
_VARIANCE_WIDTH_WITH_BARRIER = 0.05

# A weight that falls off above the usual variances keeps a basis from spending its modes up there. On double
# barriers this one made the error of 60 modes about three times smaller, and a faster decay gained no more.
_WEIGHT_DECAY = 0.4  # over the highest mean variance
_MOST_WEIGHT_DECAY = 20  # over the top of the domain, where the weight must stay far above rounding


class MeshLines(NamedTuple):
    in_v: Vector
    in_x: Vector


def fitted(settings: FiniteElements, option: Option, market: Market, box: HestonBox) -> FiniteElements:
    """`settings` with nothing left open, for every corner of the box. Raises if spot or v0 is outside the domain."""
    models = box.models()
    drifts = [0.0, *(corner.drift * option.maturity for corner in box.corners)]
    drift = min(drifts), max(drifts)
    variance = _variance_range(settings, option, box)
    is_explicit = None not in (settings.variance, settings.log_spot, settings.cells)
    return replace(
        settings,
        variance=variance,
        log_spot=_log_spot_range(settings, option, market, models, drift),
        cells=settings.cells or _usual_cells(settings, option),
        mesh=settings.mesh or ("uniform" if is_explicit else "graded"),
        variance_width=settings.variance_width or min(_variance_width(model, option) for model in models),
        kink_width=settings.kink_width or min(_kink_width(model, option.maturity) for model in models),
        kink_drift=settings.kink_drift or drift,
        weight_power=_weight_power(settings, models),
        weight_decay=_weight_decay(settings, option, models, highest=variance[1]),
    )


def mesh_lines(settings: FiniteElements, option: Option, strike: float) -> MeshLines:
    """For fitted settings. Neither the model nor the market has a say, so equal settings give an equal mesh."""
    assert settings.variance and settings.log_spot and settings.cells
    assert settings.variance_width and settings.kink_width and settings.kink_drift
    cells_v, cells_x = settings.cells
    if settings.mesh == "uniform":
        return MeshLines(Grading().nodes(*settings.variance, cells_v), Grading().nodes(*settings.log_spot, cells_x))
    kinks = _log_kinks(option, strike)
    foci = [Focus(kink - shift, settings.kink_width) for kink in kinks for shift in settings.kink_drift]
    barriers = [level for level in _log_barriers(option, strike) if level is not None]
    foci += [Focus(level, _BARRIER_WIDTH * settings.kink_width) for level in barriers]
    lowest = Focus(settings.variance[0], settings.variance_width)
    return MeshLines(
        in_v=Grading((lowest,)).nodes(*settings.variance, cells_v),
        in_x=Grading(tuple(foci)).nodes_through(*settings.log_spot, cells_x, kinks),
    )


def _variance_range(settings: FiniteElements, option: Option, box: HestonBox) -> tuple[float, float]:
    highest = max(highest_variance(model, option.maturity, _TAIL) for model in box.models())
    low, high = settings.variance or (0.0, highest)
    if not low <= box.v0 <= high:
        raise ValueError(f"v0 is {box.v0:g}, but the domain's variance runs from {low:g} to {high:g}.")
    return low, high


def _log_spot_range(
    settings: FiniteElements, option: Option, market: Market, models: list[Heston], drift: tuple[float, float]
) -> tuple[float, float]:
    """It ends at a barrier, even if the given one goes further."""
    strike = reference_strike(option, market)
    spot = math.log(market.spot / strike)
    lower, upper = _log_barriers(option, strike)
    if settings.log_spot is None:
        points = [*(spot + shift for shift in drift), *_log_kinks(option, strike)]
        downs, ups = zip(*(log_spot_reach(model, option.maturity, _TAIL) for model in models))
        low = min(points) - max(downs)
        high = max(points) + max(ups)
    else:
        low, high = settings.log_spot
        if lower is not None and low > lower + _ROUNDING:
            raise ValueError(f"log_spot starts at {low:.12g}, but it must reach the lower barrier, at {lower:.12g}.")
        if upper is not None and high < upper - _ROUNDING:
            raise ValueError(f"log_spot ends at {high:.12g}, but it must reach the upper barrier, at {upper:.12g}.")
    low = low if lower is None else lower
    high = high if upper is None else upper
    if not low < spot < high:
        raise ValueError(
            f"spot is {market.spot:g}, but the domain's log_spot, which is log(spot / strike), "
            f"covers spots from {strike * math.exp(low):g} to {strike * math.exp(high):g}."
        )
    return low, high


def _usual_cells(settings: FiniteElements, option: Option) -> tuple[int, int]:
    assert settings.degree
    if settings.elements == "triangles":
        return _TRIANGLE_CELLS_BY_DEGREE[settings.degree]
    return _TENSOR_CELLS if option.barrier is None else _TENSOR_CELLS_WITH_BARRIER


def _total_variance(model: Heston, maturity: float) -> float:
    return max(float(model.total_variance(maturity)), _LEAST_TOTAL_VARIANCE)


def _variance_width(model: Heston, option: Option) -> float:
    share = _VARIANCE_WIDTH if option.barrier is None else _VARIANCE_WIDTH_WITH_BARRIER
    return share * _total_variance(model, option.maturity) / option.maturity


def _kink_width(model: Heston, maturity: float) -> float:
    total = _total_variance(model, maturity)
    # Where the variance often falls to 0, the kink is smoothed over much less than a deviation.
    while_calm = 2 * total / (model.sigma * maturity + _ROUNDING)
    return _KINK_WIDTH * min(math.sqrt(total), while_calm)


def _weight_power(settings: FiniteElements, models: list[Heston]) -> float:
    usual = min(map(weight_power, models))
    if settings.weight_power is None:
        return usual
    worst = min(models, key=highest_weight_power)
    if settings.elements == "tensor" and settings.weight_power > highest_weight_power(worst) + _ROUNDING:
        # The scheme is still consistent, and mostly accurate, so settings may be carried to such a model.
        warn_caller(
            f"weight_power is {settings.weight_power:g}, but for kappa {worst.kappa:g}, theta {worst.theta:g} and "
            f"sigma {worst.sigma:g} tensor elements are sure to be stable only up to "
            f"{highest_weight_power(worst):.4g}, so the prices may be wrong. Use {usual:g}, or the settings that "
            "parametrise fits to a box that holds all of your models."
        )
    return settings.weight_power


def _weight_decay(settings: FiniteElements, option: Option, models: list[Heston], highest: float) -> float:
    if settings.weight_decay is not None:
        return settings.weight_decay
    if option.barrier is None:
        return 0.0
    mean = max(_total_variance(model, option.maturity) for model in models) / option.maturity
    return min(_WEIGHT_DECAY / mean, _MOST_WEIGHT_DECAY / highest)


def _log_kinks(option: Option, strike: float) -> list[float]:
    """Those that no barrier cuts off."""
    levels = [kink.strike for kink in option.payoff.legs().kinks]
    return [math.log(level / strike) for level in levels if option.barrier is None or not option.barrier.is_hit(level)]


def _log_barriers(option: Option, strike: float) -> list[float | None]:
    """The lower and the upper, or None for one that is absent."""
    levels = (None, None) if option.barrier is None else (option.barrier.lower, option.barrier.upper)
    return [None if level is None else math.log(level / strike) for level in levels]
