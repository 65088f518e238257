"""The characteristic function of log(S_T / F), in a form with no branch jump and no division by sigma.

log phi(z) = kappa theta C(z) + v0 B(z)
"""

import math

import numpy as np

from fom.support.arrays import Vector
from fom.support.compiled import compiled


@compiled
def _over(top: complex, bottom: complex) -> complex:
    return top * bottom.conjugate() * (1.0 / (bottom.real**2 + bottom.imag**2))


@compiled
def _root(z: complex) -> complex:
    # The library's complex root guards against overflow that cannot occur here, at three times the cost.
    large = math.sqrt(0.5 * (math.sqrt(z.real**2 + z.imag**2) + abs(z.real)))
    if large == 0.0:
        return 0j
    small = 0.5 * z.imag / large
    return complex(large, small) if z.real >= 0 else complex(abs(small), math.copysign(large, z.imag))


@compiled
def exp(z: complex) -> complex:
    if z.real < -45.0:
        return 0j
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@compiled
def _log_ratio(w: complex) -> complex:
    """log(1 + w) / w. The series keeps the digits that forming 1 + w loses."""
    if w.real**2 + w.imag**2 < 1e-4:
        return 1 - w * (1 / 2 - w * (1 / 3 - w * (1 / 4 - w * (1 / 5 - w * (1 / 6 - w * (1 / 7 - w * (1 / 8)))))))
    real = 1 + w.real
    return _over(complex(0.5 * math.log(real**2 + w.imag**2), math.atan2(w.imag, real)), w)


@compiled
def _parts(z: complex, time: float, kappa: float, sigma: float, rho: float) -> tuple[complex, ...]:
    a = z * (z + 1j)
    beta = kappa - 1j * rho * sigma * z
    # This is beta^2 + sigma^2 a, expanded so that the z^2 terms do not cancel at rho = -1.
    d = _root(kappa**2 + 1j * sigma * (sigma - 2 * kappa * rho) * z + sigma**2 * (1 - rho**2) * z * z)
    x = d * time
    if x.real**2 + x.imag**2 < 1e-4:
        y = 0.5 * time * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    else:
        y = _over(1 - exp(-x), 2 * d)
    total = beta + d
    # The sum vanishes at z = -i, where phi is 1, and at kappa = sigma = 0, where C has no weight.
    p = _over(-a, total) if total.real**2 + total.imag**2 > 1e-280 else 0j
    return a, beta, d, p, y, sigma**2 * p * y


@compiled
def exponents(z: complex, time: float, kappa: float, sigma: float, rho: float) -> tuple[complex, complex]:
    """C and B."""
    a, _, _, p, y, w = _parts(z, time, kappa, sigma, rho)
    return p * (time - 2 * y * _log_ratio(w)), _over(-a * y, 1 + w)


@compiled
def gradient(
    z: complex, time: float, v0: float, kappa: float, theta: float, sigma: float, rho: float, out: Vector
) -> complex:
    """Return log phi, and put its derivatives by the five parameters in `out`. kappa or sigma must be above 0.

    All but v0 and theta enter through beta and sigma^2 alone, so two chains of derivatives serve them.
    """
    a, beta, d, p, y, w = _parts(z, time, kappa, sigma, rho)
    ratio, inverse, over_d, x = _log_ratio(w), _over(1 + 0j, 1 + w), _over(1 + 0j, d), d * time
    c, b = p * (time - 2 * y * ratio), -a * y * inverse
    small_w, small_x = w.real**2 + w.imag**2 < 1e-6, x.real**2 + x.imag**2 < 1e-6
    ratio_by_w = -1 / 2 + w * (2 / 3 - w * (3 / 4 - w * (4 / 5))) if small_w else _over(inverse - ratio, w)
    y_by_d = time**2 * (-1 / 4 + x * (1 / 6 - x * (1 / 16))) if small_x else (0.5 * time - (1 + x) * y) * over_d
    p_by_sum = -_over(p, beta + d)
    for chain in (0, 1):  # by beta, and by sigma^2
        dd = (0.5 * a if chain else beta) * over_d
        dp, dy = p_by_sum * (1 - chain + dd), y_by_d * dd
        dw = chain * p * y + sigma**2 * (dp * y + p * dy)
        dc = dp * (time - 2 * y * ratio) - 2 * p * (dy * ratio + y * ratio_by_w * dw)
        out[chain] = kappa * theta * dc - v0 * a * inverse * (dy - y * dw * inverse)
    by_beta, by_square = out[0], out[1]
    out[0], out[1], out[2] = b, theta * c + by_beta, kappa * c
    out[3], out[4] = 2 * sigma * by_square - 1j * rho * z * by_beta, -1j * sigma * z * by_beta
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
        square = growth**2 - sigma**2 * power * (power - 1)
        if 0 <= power <= 1 or (square >= 0 and growth <= 0):
            continue
        root = math.sqrt(abs(square)) + 1e-150
        explosion = 2 * (math.atan2(root, growth) if square < 0 else math.atanh(root / growth)) / root
        if not time < 0.98 * explosion:
            out[i] = np.inf
    return out
