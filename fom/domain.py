"""How far the variance and the spot can wander: the size of a domain fitted to the parameters."""

import math

import numpy as np

from fom.model import Heston, decay_time

_EXCESS_POWERS = np.geomspace(0.02, 2000.0, 40)


def highest_variance(model: Heston, maturity: float, tail: float, speed: float | None = None) -> float:
    """A variance that is reached with a probability of about `tail`.

    `speed` replaces kappa as the rate of decay, at the same kappa theta, for a change of measure.
    """
    speed = model.kappa if speed is None else speed
    memory = float(decay_time(speed, maturity))
    mean = max(model.v0, model.v0 * math.exp(-speed * maturity) + model.kappa * model.theta * memory, 1e-6)
    # The square root of the variance is nearly Gaussian, with a deviation of sigma sqrt(memory) / 2.
    return max((math.sqrt(mean) + model.sigma * math.sqrt(-0.5 * memory * math.log(tail))) ** 2, 1.5 * mean)


def log_spot_reach(model: Heston, maturity: float, tail: float) -> tuple[float, float]:
    """Distances down and up in the log forward beyond which a put's value is within `tail` of linear.

    These are Chernoff bounds on the true moments, so they widen for fat tails. They never exceed
    log(1 / tail), which holds for any martingale.
    """
    from fom.fourier.characteristic import log_moments

    depth = -math.log(tail)

    def reach(powers: np.ndarray) -> float:
        moments = log_moments(powers, maturity, model.v0, model.kappa, model.theta, model.sigma, model.rho)
        return min(depth, float(np.nanmin((moments + depth) / (1 + _EXCESS_POWERS))))

    return reach(-_EXCESS_POWERS), reach(1 + _EXCESS_POWERS)
