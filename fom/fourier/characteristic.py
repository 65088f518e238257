"""The characteristic function of log(S_T / F) (Heston, 1993), in a form with no branch jump and no division by sigma.

    log phi(z) = kappa theta C(z) + v0 B(z),    C = p (T - 2 y log(1 + w) / w),    B = -a y / (1 + w)

The code keeps these letters, which `_Parts` defines. The gradient by the parameters is in closed form too, as in Cui,
del Baño Rollin and Germano.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Vector
from fom.support.compiled import compiled

# Below these squared moduli a closed form loses more digits by cancelling than its series does by ending.
_SERIES_BELOW = 1e-4
_DERIVATIVE_SERIES_BELOW = 1e-6
_LEAST_SQUARED_DIVISOR = 1e-280  # leaves room for the quotient before it overflows
_TINY_ROOT = 1e-150  # stands for a root of 0 in a quotient that has a limit there
_BEFORE_EXPLOSION = 0.98  # of the time at which a moment explodes: any later it is too large to be of use

# The entries that `gradient` fills.
_BY_V0 = 0
_BY_KAPPA = 1
_BY_THETA = 2
_BY_SIGMA = 3
_BY_RHO = 4


class _Parts(NamedTuple):
    """The terms that C and B are made of."""

    a: complex  # z (z + i)
    beta: complex  # kappa - i rho sigma z
    d: complex  # sqrt(beta^2 + sigma^2 a)
    p: complex  # -a / (beta + d), which is (beta - d) / sigma^2
    y: complex  # (1 - exp(-d T)) / (2 d)
    w: complex  # sigma^2 p y


@compiled
def _squared_modulus(z: complex) -> float:
    return z.real**2 + z.imag**2


@compiled
def _over(top: complex, bottom: complex) -> complex:
    """top / bottom, without the branches by which numba guards against overflow: 0.5 ns in a loop, against 3."""
    return top * bottom.conjugate() * (1.0 / _squared_modulus(bottom))


@compiled
def _root(z: complex) -> complex:
    # cmath.sqrt guards against overflow that cannot occur here, and takes 11 ns in a loop where this takes 1.2.
    large = math.sqrt(0.5 * (math.sqrt(_squared_modulus(z)) + abs(z.real)))
    if large == 0.0:
        return 0j
    small = 0.5 * z.imag / large
    return complex(large, small) if z.real >= 0 else complex(abs(small), math.copysign(large, z.imag))


@compiled
def _log_ratio(w: complex) -> complex:
    """log(1 + w) / w. The series keeps the digits that forming 1 + w loses."""
    if _squared_modulus(w) < _SERIES_BELOW:
        return 1 - w * (1 / 2 - w * (1 / 3 - w * (1 / 4 - w * (1 / 5 - w * (1 / 6 - w * (1 / 7 - w * (1 / 8)))))))
    real = 1 + w.real
    return _over(complex(0.5 * math.log(real**2 + w.imag**2), math.atan2(w.imag, real)), w)


@compiled
def _parts(z: complex, time: float, kappa: float, sigma: float, rho: float) -> _Parts:
    a = z * (z + 1j)
    beta = kappa - 1j * rho * sigma * z
    # This is beta^2 + sigma^2 a, expanded so that the z^2 terms do not cancel at rho = -1.
    d = _root(kappa**2 + 1j * sigma * (sigma - 2 * kappa * rho) * z + sigma**2 * (1 - rho**2) * z * z)
    x = d * time
    if _squared_modulus(x) < _SERIES_BELOW:
        y = 0.5 * time * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    else:
        y = _over(1 - cmath.exp(-x), 2 * d)
    total = beta + d
    # The sum vanishes at z = -i, where phi is 1, and at kappa = sigma = 0, where C has no weight.
    p = _over(-a, total) if _squared_modulus(total) > _LEAST_SQUARED_DIVISOR else 0j
    return _Parts(a, beta, d, p, y, sigma**2 * p * y)


@compiled
def exponents(z: complex, time: float, kappa: float, sigma: float, rho: float) -> tuple[complex, complex]:
    """C and B."""
    parts = _parts(z, time, kappa, sigma, rho)
    c = parts.p * (time - 2 * parts.y * _log_ratio(parts.w))
    b = _over(-parts.a * parts.y, 1 + parts.w)
    return c, b


@compiled
def gradient(
    z: complex, time: float, v0: float, kappa: float, theta: float, sigma: float, rho: float, out: Vector
) -> complex:
    """Return log phi, and put its derivatives by the five parameters in `out`. kappa or sigma must be above 0.

    All but v0 and theta enter through beta and sigma^2 alone, so two chains of derivatives serve them.
    """
    a, beta, d, p, y, w = _parts(z, time, kappa, sigma, rho)
    x = d * time
    ratio = _log_ratio(w)
    inverse = _over(1 + 0j, 1 + w)
    over_d = _over(1 + 0j, d)
    c = p * (time - 2 * y * ratio)
    b = -a * y * inverse

    if _squared_modulus(w) < _DERIVATIVE_SERIES_BELOW:
        ratio_by_w = -1 / 2 + w * (2 / 3 - w * (3 / 4 - w * (4 / 5)))
    else:
        ratio_by_w = _over(inverse - ratio, w)
    if _squared_modulus(x) < _DERIVATIVE_SERIES_BELOW:
        y_by_d = time**2 * (-1 / 4 + x * (1 / 6 - x * (1 / 16)))
    else:
        y_by_d = (0.5 * time - (1 + x) * y) * over_d
    p_by_sum = -_over(p, beta + d)

    def chain_rule(beta_change: float, d_change: complex, direct_w_change: complex) -> complex:
        """The change of log phi. The last argument is that of w at a fixed p and y."""
        p_change = p_by_sum * (beta_change + d_change)
        y_change = y_by_d * d_change
        w_change = direct_w_change + sigma**2 * (p_change * y + p * y_change)
        c_change = p_change * (time - 2 * y * ratio) - 2 * p * (y_change * ratio + y * ratio_by_w * w_change)
        b_change = -a * inverse * (y_change - y * w_change * inverse)
        return kappa * theta * c_change + v0 * b_change

    by_beta = chain_rule(1.0, beta * over_d, 0j)
    by_sigma_squared = chain_rule(0.0, 0.5 * a * over_d, p * y)
    out[_BY_V0] = b
    out[_BY_KAPPA] = theta * c + by_beta
    out[_BY_THETA] = kappa * c
    out[_BY_SIGMA] = 2 * sigma * by_sigma_squared - 1j * rho * z * by_beta
    out[_BY_RHO] = -1j * sigma * z * by_beta
    return kappa * theta * c + v0 * b


@compiled
def log_characteristic(
    z: Vector, time: float, v0: float, kappa: float, theta: float, sigma: float, rho: float
) -> Vector:
    out = np.empty(len(z), dtype=np.complex128)
    for i in range(len(z)):
        c, b = exponents(z[i], time, kappa, sigma, rho)
        out[i] = kappa * theta * c + v0 * b
    return out


@compiled
def log_moments(powers: Vector, time: float, v0: float, kappa: float, theta: float, sigma: float, rho: float) -> Vector:
    """log E[(S_T / F)^p], and infinity where that moment has exploded (Andersen and Piterbarg)."""
    out = log_characteristic(-1j * powers, time, v0, kappa, theta, sigma, rho).real.copy()
    for i, power in enumerate(powers):
        growth = rho * sigma * power - kappa
        discriminant = growth**2 - sigma**2 * power * (power - 1)
        if 0 <= power <= 1 or (discriminant >= 0 and growth <= 0):
            continue
        root = math.sqrt(abs(discriminant)) + _TINY_ROOT
        angle = math.atan2(root, growth) if discriminant < 0 else math.atanh(root / growth)
        explosion_time = 2 * angle / root
        if not time < _BEFORE_EXPLOSION * explosion_time:
            out[i] = np.inf
    return out
