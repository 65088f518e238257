"""Lewis's integral by adaptive Filon quadrature.

On each panel the integrand, less the mean slope of its phase, is expanded in Legendre polynomials, whose
products with exp(iuk) integrate exactly to spherical Bessel functions:

    integral_-1^1 P_n(t) exp(ixt) dt = 2 i^n j_n(x)

The panels therefore depend on the model and maturity alone, serve every strike however far out, and grow
geometrically, so a characteristic function that decays slowly costs a few panels more and not a million nodes.

200 strikes to 1e-10 take 0.16 ms, against 21 ms by scipy's `quad_vec` on the same compiled phi.
"""

import cmath
import math
from functools import cache

import numpy as np

from fom.fourier.characteristic import exponents, gradient
from fom.greeks import (
    BY_MATURITY,
    BY_VARIANCE,
    BY_VARIANCE_TWICE,
    CURVATURE,
    GRADIENT,
    SENSITIVITIES,
    SLOPE,
    SLOPE_BY_VARIANCE,
)
from fom.result import PRICE
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled

_MOST_PANELS = 2000
_HIGHEST_NODE = 1e14
_FIRST_HALF_WIDTH = 0.35  # the integrand's poles at ±i/2 allow no wider panel
_LEAST_HALF_WIDTH = 1e-3  # of the panel's place: what a narrower one would remove is rounding

# Shares of the tolerance: for one panel, of which few come near it, and for all that lies beyond the last.
_PANEL_SHARE = 0.15
_TAIL_SHARE = 0.1
# Each panel is this much wider than the last, or more after one that used next to none of the tolerance.
_GROWTH = 3.0
_FAST_GROWTH = 4.0
_EASY_SHARE = 1e-3
_DERIVATIVE_SLACK = 100  # a derivative is held to this many tolerances of its own size, so that it adds few panels

# On the share of a panel's error, and of the tail, that a strike feels: twice what just covers wide random draws.
_PANEL_SAFETY_FACTOR = 8.0
_TAIL_SAFETY_FACTOR = 2.0

_COEFFICIENT_NOISE = 1e-13  # of a panel's mean: what rounding alone leaves in its last coefficients
_ROUNDING = 3e-14  # of an integral's size
_PHASE_ROUNDING = 2e-16  # of the angle u k, and of u itself, since k is the log of a rounded ratio
_TIGHTEST_TOL = 1e-15  # of an integral: rounding allows no less

_ZERO_ARGUMENT = 1e-17  # below it j_0 is 1, and the other Bessel functions are 0, to rounding

# The columns of the rows that `integrals` takes.
_MATURITY = 0
_V0 = 1
_KAPPA = 2
_THETA = 3
_SIGMA = 4
_RHO = 5


@cache
def legendre_rule(order: int) -> tuple[Vector, Matrix]:
    """Gauss nodes, and the matrix from values there to Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    table = np.polynomial.legendre.legvander(nodes, order - 1).T
    return nodes, np.ascontiguousarray((np.arange(order) + 0.5)[:, None] * table * weights)


@compiled
def _sample(u: Vector, model: Vector, digital: bool, logs: Vector, factors: Matrix) -> None:
    """log phi at u - i/2, and what multiplies phi in each integrand."""
    time = model[_MATURITY]
    v0 = model[_V0]
    kappa = model[_KAPPA]
    theta = model[_THETA]
    sigma = model[_SIGMA]
    rho = model[_RHO]
    derivatives = np.empty(GRADIENT - 1, np.complex128)
    for j in range(len(u)):
        z = complex(u[j], -0.5)
        a = u[j] ** 2 + 0.25
        base = (complex(0.5, -u[j]) if digital else 1 + 0j) * (1 / a)
        factors[PRICE, j] = base
        if len(factors) == GRADIENT:
            logs[j] = gradient(z, time, v0, kappa, theta, sigma, rho, derivatives)
            for term in range(1, GRADIENT):
                factors[term, j] = base * derivatives[term - 1]
            continue
        c, b = exponents(z, time, kappa, sigma, rho)
        logs[j] = kappa * theta * c + v0 * b
        if len(factors) == SENSITIVITIES:
            slope = complex(0.5, u[j])
            riccati = 0.5 * sigma**2 * b * b - (kappa - 1j * rho * sigma * z) * b - 0.5 * a
            factors[SLOPE, j] = base * slope
            factors[CURVATURE, j] = -base * a
            factors[BY_VARIANCE, j] = base * b
            factors[SLOPE_BY_VARIANCE, j] = base * slope * b
            factors[BY_VARIANCE_TWICE, j] = base * b * b
            factors[BY_MATURITY, j] = base * (kappa * theta * b + v0 * riccati)


@compiled
def _negligible_order(size: float) -> int:
    """An order n at which j_n(x) is negligible for |x| = `size`: it falls steeply once n is some roots beyond x.

    The last term shrinks for a tiny x, where each order gains a factor of 1 / x and the recurrence could overflow.
    """
    return int(4 + size + 9 * math.sqrt(size) + min(4.0, 400 * size))


@compiled
def _bessel(x: float, out: Vector) -> int:
    """Fill `out` with the spherical Bessel functions j_n(x), and return how many of them matter.

    16 orders take 0.06 µs for each x, against 3.7 µs by scipy's `spherical_jn`.
    """
    size = len(out)
    if abs(x) < _ZERO_ARGUMENT:
        out[0] = 1.0
        return 1
    inverse = 1 / x
    first = math.sin(x) * inverse
    second = (first - math.cos(x)) * inverse
    if abs(x) > size:
        out[0], out[1] = first, second
        for n in range(1, size - 1):
            out[n + 1] = (2 * n + 1) * inverse * out[n] - out[n - 1]
        return size
    # Miller's algorithm. Upwards the recurrence is unstable for n > x, so it runs down from where j_n is negligible.
    start = _negligible_order(abs(x))
    above, here = 0.0, 1.0
    for n in range(start, 0, -1):
        above, here = here, (2 * n + 1) * inverse * here - above
        if n <= size:
            out[n - 1] = here
    # Scale by the larger of j_0 and j_1, as either may be near a root. For a small x the formula of j_1 cancels.
    scale = first / here if abs(first) > abs(second) or abs(x) < 1 else second / above
    used = min(start, size)
    for n in range(used):
        out[n] *= scale
    return used


@compiled
def _expand(logs: Vector, factors: Matrix, phase: Vector, transform: Matrix, real: Matrix, imag: Matrix) -> None:
    """The Legendre coefficients of each integrand, the n-th multiplied by i^n, into `real` and `imag`.

    The linear `phase` is taken out first. `logs` is overwritten by phi without it.
    """
    order = len(logs)
    samples = np.empty((2, order))  # one allocation, as this runs for every panel
    real_samples = samples[0]
    imag_samples = samples[1]
    for j in range(order):
        logs[j] = cmath.exp(complex(logs[j].real, logs[j].imag - phase[j]))
    for term in range(len(factors)):
        for j in range(order):
            value = logs[j] * factors[term, j]
            real_samples[j] = value.real
            imag_samples[j] = value.imag
        power = 1 + 0j
        for n in range(order):
            real_sum = imag_sum = 0.0
            for j in range(order):
                real_sum += transform[n, j] * real_samples[j]
                imag_sum += transform[n, j] * imag_samples[j]
            value = power * complex(real_sum, imag_sum)
            real[term, n], imag[term, n] = value.real, value.imag
            power *= 1j


@compiled
def _size(real: Matrix, imag: Matrix, term: int, degree: int) -> float:
    return abs(real[term, degree]) + abs(imag[term, degree])


@compiled
def _pair(real: Matrix, imag: Matrix, term: int, degree: int) -> float:
    """With the degree below, since every other coefficient may vanish."""
    return _size(real, imag, term, degree) + _size(real, imag, term, degree - 1)


@compiled
def _decay(real: Matrix, imag: Matrix) -> float:
    """The ratio of one Legendre coefficient to the one before, in the later half of the slowest expansion."""
    terms, order = real.shape
    span = order // 2
    slowest = 0.0
    for term in range(terms):
        last = _pair(real, imag, term, order - 1)
        earlier = _pair(real, imag, term, order - 1 - span)
        if last > 0:
            slowest = max(slowest, last / max(earlier, last))
    return slowest ** (1 / span)


@compiled
def _share_felt(bessel: Vector, used: int, aliases: Vector) -> float:
    """How much of a panel's truncation error reaches one strike. A slow wave hardly sees those high degrees."""
    felt = 0.0
    for n in range(used):
        felt += aliases[n] * abs(bessel[n])
    return min(_PANEL_SAFETY_FACTOR * felt, 1.0)


@compiled
def _integrate(
    model: Vector, k: Vector, digital: bool, tol: float, nodes: Vector, transform: Matrix, out: Matrix, errors: Matrix
) -> None:
    """Add the integrals for one model and maturity to `out`, and their errors to `errors`.

    The panels are chosen by a bound that holds for every strike, and that bound is a plain price's error. It is some
    thousand times the truth, so with the sensitivities each strike takes only the share that its own wave feels.
    """
    terms = out.shape[1]
    by_strike = terms == SENSITIVITIES
    order = len(nodes)
    u = np.empty(order)
    phase = np.empty(order)
    bessel = np.empty(order)
    aliases = np.empty(order)
    logs = np.empty(order, np.complex128)
    factors = np.empty((terms, order), np.complex128)
    real = np.empty((terms, order))
    imag = np.empty((terms, order))
    truncation = np.empty(terms)  # the error of this panel's expansion
    tail = np.empty(terms)  # beyond this panel
    size = np.zeros(terms)  # the integral of the integrand's modulus
    moment = np.zeros(terms)  # and of that times u
    left = 0.0
    half = _FIRST_HALF_WIDTH
    log_slope = 0j  # the slope of log phi at the end of the last panel
    for _ in range(_MOST_PANELS):
        middle = left + half
        for j in range(order):
            u[j] = middle + half * nodes[j]
        _sample(u, model, digital, logs, factors)
        rate = (logs[-1].imag - logs[0].imag) / (u[-1] - u[0])  # the mean slope of phi's phase
        for j in range(order):
            phase[j] = rate * half * nodes[j]
        height = math.exp(logs[-1].real) * u[-1]
        log_slope = (logs[-1] - logs[-2]) * (1 / (u[-1] - u[-2]))
        _expand(logs, factors, phase, transform, real, imag)

        worst_truncation = 0.0
        worst_tail = 0.0
        for term in range(terms):
            last = _pair(real, imag, term, order - 1)
            truncation[term] = 0.5 * half * max(last - _COEFFICIENT_NOISE * _size(real, imag, term, 0), 0.0)
            tail[term] = height * abs(factors[term, -1])
            allowance = 1.0 if term == PRICE else _DERIVATIVE_SLACK * (1 + size[term])
            worst_truncation = max(worst_truncation, truncation[term] / allowance)
            worst_tail = max(worst_tail, tail[term] / allowance)
        if worst_truncation > _PANEL_SHARE * tol and half > _LEAST_HALF_WIDTH * (1 + left):
            half *= 0.5
            continue

        if by_strike:
            # The nodes take each degree above `order` for its mirror image below.
            decay = _decay(real, imag)
            aliases[-1] = decay
            for n in range(order - 1, 0, -1):
                aliases[n - 1] = decay * aliases[n]
        for i in range(len(k)):
            used = _bessel((k[i] + rate) * half, bessel)
            cosine = 2 * half * math.cos(k[i] * middle)
            sine = 2 * half * math.sin(k[i] * middle)
            felt = _share_felt(bessel, used, aliases) if by_strike else 1.0
            for term in range(terms):
                real_sum = imag_sum = 0.0
                for n in range(used):
                    real_sum += real[term, n] * bessel[n]
                    imag_sum += imag[term, n] * bessel[n]
                out[i, term] += real_sum * cosine - imag_sum * sine
                errors[i, term] += felt * truncation[term]
        for term in range(terms):
            area = 2 * half * _size(real, imag, term, 0)
            size[term] += area
            moment[term] += area * middle
        left += 2 * half
        if worst_tail < _TAIL_SHARE * tol or left > _HIGHEST_NODE:
            break
        half *= _FAST_GROWTH if worst_truncation < _EASY_SHARE * tol else _GROWTH

    for i in range(len(k)):
        # The tail is bounded as if it lasted as long as all before it. It counts only until it has faded or turned.
        felt = min(_TAIL_SAFETY_FACTOR / (left * abs(log_slope + 1j * k[i])), 1.0) if by_strike else 1.0
        for term in range(terms):
            # The price's integral is taken from 1, which rounds however small it is.
            rounding = _ROUNDING if term == PRICE else _ROUNDING * size[term]
            rounding += _PHASE_ROUNDING * (1 + abs(k[i])) * moment[term]
            errors[i, term] += felt * tail[term] + rounding


@compiled
def integrals(
    rows: Matrix,
    k: Vector,
    starts: Vector,
    digital: bool,
    terms: int,
    tol: float,
    nodes: Vector,
    transform: Matrix,
) -> tuple[Matrix, Matrix]:
    """J(k) and its derivatives, where 1 - J is an undiscounted put over its strike, or a digital put; and their errors.

    Each of `rows` holds maturity, v0, kappa, theta, sigma and rho for the log(F / K) in `k` from its
    entry of `starts` to the next.
    """
    out = np.zeros((len(k), terms))
    errors = np.zeros((len(k), terms))
    for group in range(len(rows)):
        own = slice(starts[group], starts[group + 1])
        target = max(tol * math.pi * math.exp(-0.5 * max(k[own].max(), 0.0)), _TIGHTEST_TOL)
        _integrate(rows[group], k[own], digital, target, nodes, transform, out[own], errors[own])
    for i in range(len(k)):
        weight = math.exp(0.5 * k[i]) / math.pi
        for term in range(terms):
            out[i, term] *= weight
            errors[i, term] *= weight
    return out, errors
