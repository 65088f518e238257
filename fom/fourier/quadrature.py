"""Lewis's integral by adaptive Filon quadrature.

On each panel the integrand, less its mean rate of turning, is expanded in Legendre polynomials, whose
products with exp(iuk) integrate exactly to spherical Bessel functions. The panels therefore depend on
the model and maturity alone, serve every strike however far out, and grow geometrically, so a
characteristic function that decays slowly costs a few panels more and not a million nodes.
"""

import math
from functools import cache

import numpy as np

from fom.fourier.characteristic import exp, exponents, gradient
from fom.greeks import GRADIENT, SENSITIVITIES
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled

_MOST_PANELS = 2000
_HIGHEST_NODE = 1e14


@cache
def legendre_rule(order: int) -> tuple[Vector, Matrix]:
    """Gauss nodes, and the matrix from values there to Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    table = np.polynomial.legendre.legvander(nodes, order - 1).T
    return nodes, np.ascontiguousarray((np.arange(order) + 0.5)[:, None] * table * weights)


@compiled
def _sample(u: Vector, model: Vector, digital: bool, logs: Vector, factors: Matrix) -> None:
    """log phi at u - i/2, and what multiplies phi in each integrand."""
    time, v0, kappa, theta, sigma, rho = model[0], model[1], model[2], model[3], model[4], model[5]
    derivatives = np.empty(GRADIENT - 1, np.complex128)
    for j in range(len(u)):
        z = complex(u[j], -0.5)
        a = u[j] ** 2 + 0.25
        base = (complex(0.5, -u[j]) if digital else 1 + 0j) * (1 / a)
        factors[0, j] = base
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
            factors[1, j] = base * slope
            factors[2, j] = -base * a
            factors[3, j] = base * b
            factors[4, j] = base * slope * b
            factors[5, j] = base * b * b
            factors[6, j] = base * (kappa * theta * b + v0 * riccati)


@compiled
def _bessel(x: float, out: Vector) -> int:
    """Fill `out` with the spherical Bessel functions j_n(x), and return how many of them matter."""
    size = len(out)
    if abs(x) < 1e-17:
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
    # Upwards the recurrence is unstable for n > x. Run it down from where j_n is negligible, then scale.
    start = int(4 + abs(x) + 9 * math.sqrt(abs(x)) + min(4.0, 400 * abs(x)))
    above, here = 0.0, 1.0
    for n in range(start, 0, -1):
        above, here = here, (2 * n + 1) * inverse * here - above
        if n <= size:
            out[n - 1] = here
    scale = first / here if abs(first) > abs(second) or abs(x) < 1 else second / above
    used = min(start, size)
    for n in range(used):
        out[n] *= scale
    return used


@compiled
def _expand(logs: Vector, factors: Matrix, turn: Vector, transform: Matrix, real: Matrix, imag: Matrix) -> None:
    """The Legendre coefficients of each integrand, the n-th multiplied by i^n."""
    order = len(logs)
    samples = np.empty((2, order))
    for j in range(order):
        logs[j] = exp(complex(logs[j].real, logs[j].imag - turn[j]))
    for term in range(len(factors)):
        for j in range(order):
            value = logs[j] * factors[term, j]
            samples[0, j], samples[1, j] = value.real, value.imag
        power = 1 + 0j
        for n in range(order):
            a = b = 0.0
            for j in range(order):
                a += transform[n, j] * samples[0, j]
                b += transform[n, j] * samples[1, j]
            value = power * complex(a, b)
            real[term, n], imag[term, n] = value.real, value.imag
            power *= 1j


@compiled
def _integrate(
    model: Vector, k: Vector, digital: bool, tol: float, nodes: Vector, transform: Matrix, out: Matrix
) -> float:
    """Add the integrals for one model and maturity to `out`, and return a bound on the first one's error."""
    terms, order = out.shape[1], len(nodes)
    u, turn, bessel = np.empty(order), np.empty(order), np.empty(order)
    logs, factors = np.empty(order, np.complex128), np.empty((terms, order), np.complex128)
    real, imag = np.empty((terms, order)), np.empty((terms, order))
    sizes = np.ones(terms)  # a derivative is held to the tolerance relative to its own size
    left, half, error, tail = 0.0, 0.35, 0.0, np.inf
    for _ in range(_MOST_PANELS):
        middle = left + half
        for j in range(order):
            u[j] = middle + half * nodes[j]
        _sample(u, model, digital, logs, factors)
        rate = (logs[-1].imag - logs[0].imag) / (u[-1] - u[0])
        for j in range(order):
            turn[j] = rate * half * nodes[j]
        height = math.exp(logs[-1].real) * u[-1]
        _expand(logs, factors, turn, transform, real, imag)

        miss = beyond = 0.0
        for term in range(terms):
            last = abs(real[term, -1]) + abs(imag[term, -1]) + abs(real[term, -2]) + abs(imag[term, -2])
            mean = abs(real[term, 0]) + abs(imag[term, 0])
            allowance = sizes[term] * (1 if term == 0 else 100)
            miss = max(miss, 0.5 * half * max(last - 1e-13 * mean, 0.0) / allowance)
            beyond = max(beyond, height * abs(factors[term, -1]) / allowance)
        if miss > 0.15 * tol and half > 1e-3 * (1 + left):
            half *= 0.5
            continue

        for i in range(len(k)):
            used = _bessel((k[i] + rate) * half, bessel)
            cosine, sine = 2 * half * math.cos(k[i] * middle), 2 * half * math.sin(k[i] * middle)
            for term in range(terms):
                a = b = 0.0
                for n in range(used):
                    a += real[term, n] * bessel[n]
                    b += imag[term, n] * bessel[n]
                out[i, term] += a * cosine - b * sine
        for term in range(1, terms):
            sizes[term] += 2 * half * (abs(real[term, 0]) + abs(imag[term, 0]))
        error, tail, left = error + miss, beyond, left + 2 * half
        if tail < 0.1 * tol or left > _HIGHEST_NODE:
            break
        half *= 4.0 if miss < 1e-3 * tol else 3.0
    return error + tail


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
) -> tuple[Matrix, Vector]:
    """J(k) and its derivatives, where 1 - J is an undiscounted put over its strike, or a digital put.

    Each of `rows` holds maturity, v0, kappa, theta, sigma and rho for the log(F / K) in `k` from its
    entry of `starts` to the next.
    """
    out, errors = np.zeros((len(k), terms)), np.empty(len(k))
    for group in range(len(rows)):
        first, end = starts[group], starts[group + 1]
        target = max(tol * math.pi * math.exp(-0.5 * max(k[first:end].max(), 0.0)), 1e-15)
        error = _integrate(rows[group], k[first:end], digital, target, nodes, transform, out[first:end])
        for i in range(first, end):
            weight = math.exp(0.5 * k[i]) / math.pi
            errors[i] = weight * (error + 3e-14)  # the second term is rounding
            for term in range(terms):
                out[i, term] *= weight
    return out, errors
