"""The error beside each Fourier Greek, against brute force in extended precision."""

import numpy as np
import pytest

from fom import Call, DigitalCall, Heston, Market, Option, Put, price
from fom.result import GREEKS
from support import MARKET, MODEL

LONG = np.longdouble
NODES = 20
MOST_PANELS = 200

needs_long_doubles = pytest.mark.skipif(np.finfo(LONG).eps > 1e-18, reason="this machine has no extended precision")


def gauss_rule():
    """numpy's nodes, polished by a step of Newton's method."""
    legendre = np.polynomial.legendre
    polynomial = np.eye(NODES + 1, dtype=LONG)[-1]
    slope = legendre.legder(polynomial)
    nodes = legendre.leggauss(NODES)[0].astype(LONG)
    nodes -= legendre.legval(nodes, polynomial) / legendre.legval(nodes, slope)
    return nodes, 2 / ((1 - nodes**2) * legendre.legval(nodes, slope) ** 2)


def exact_greeks(option, model, market):
    """Albrecher's form, on panels that resolve every wave."""
    v0, kappa, theta, sigma, rho = map(LONG, vars(model).values())
    spot, rate, dividend = map(LONG, (market.spot, market.rate, market.dividend))
    time = LONG(option.maturity)
    strike = LONG(option.payoff.strike)
    k = np.log(spot / strike) + (rate - dividend) * time

    def exponents(u):
        """log phi at u - i/2, and its derivatives by v0 and by the time."""
        a = u**2 + 0.25
        beta = kappa - rho * sigma * (0.5 + 1j * u)
        d = np.sqrt(beta**2 + sigma**2 * a)
        root = -a / (beta + d)
        g = sigma**2 * root / (beta + d)
        risen = -np.expm1(-d * time)
        w = g * risen / (1 - g)
        log = np.where(abs(w) < 1e-3, -sum((-w) ** n / n for n in range(1, 8)), np.log(1 + w))
        b = root * risen / (1 - g + g * risen)
        b_by_time = root * d * (1 - risen) * (1 - g) / (1 - g + g * risen) ** 2
        return kappa * theta * (root * time - 2 * log / sigma**2) + v0 * b, b, kappa * theta * b + v0 * b_by_time

    def edges_along(direction):
        ladder = direction * np.concatenate([[0], np.geomspace(0.2, 1e12, 110)]).astype(LONG)
        logs = exponents(ladder)[0] + 1j * k * ladder
        ends = np.argmax(logs.real < -55) + 1
        cuts = np.ceil(abs(np.diff(logs[:ends])) / 8).astype(float)
        if ends == 1 or logs[:ends].real.max() > 3 or cuts.sum() > MOST_PANELS:
            return None
        pieces = [np.linspace(low, high, int(n), endpoint=False) for low, high, n in zip(ladder, ladder[1:], cuts)]
        return np.concatenate([*pieces, ladder[ends - 1 : ends]])

    # The integrand is singular only on the imaginary axis, and where it fades slowly a slanting ray damps its waves.
    edges = next(edges for edges in map(edges_along, (1 + 0j, 1 + 0.3j, 1 - 0.3j)) if edges is not None)
    nodes, weights = gauss_rule()
    half = np.diff(edges)[:, None] / 2
    u = edges[:-1, None] + half * (1 + nodes)

    log_phi, by_v0, by_time = exponents(u)
    by_k = 0.5 + 1j * u
    is_digital = option.payoff.pays_cash
    transform = 1 / by_k if is_digital else -strike / (u**2 + 0.25)
    terms = half * weights * transform * np.exp(log_phi + by_k * k - rate * time) / np.arccos(LONG(-1))
    stock = 0 if is_digital else spot * np.exp(-dividend * time)

    def integral(factor):
        return (terms * factor).real.sum()

    return {
        "delta": (stock + integral(by_k)) / spot,
        "gamma": integral(by_k * (by_k - 1)) / spot**2,
        "vega": integral(2 * v0**0.5 * by_v0),
        "vanna": integral(2 * v0**0.5 * by_v0 * by_k) / spot,
        "volga": integral(2 * by_v0 + 4 * v0 * by_v0**2),
        "time_decay": dividend * stock - integral(by_time + (rate - dividend) * by_k - rate),
        "rate_rho": time * integral(by_k - 1),
        "dividend_rho": -time * (stock + integral(by_k)),
    }


def wide_draw(rng):
    """A call or a digital call, with the corners drawn often."""

    def usually(low, high, *rare):
        return rng.choice(rare) if rng.random() < 0.25 else np.exp(rng.uniform(np.log(low), np.log(high)))

    model = Heston(
        v0=usually(0.004, 0.6, 0.0, 1e-4),
        kappa=usually(0.1, 10, 0.01, 20.0),
        theta=usually(0.004, 0.6, 0.04),
        sigma=usually(0.02, 2.5, 1e-8, 1e-4),
        rho=rng.choice([-1, -0.999, 0.999, 1]) if rng.random() < 0.25 else rng.uniform(-0.95, 0.9),
    )
    maturity = usually(1 / 365, 15, 1 / 365)
    strike = 100 * np.exp(rng.uniform(-3, 3) * model.total_variance(maturity) ** 0.5)
    payoff = Call if rng.random() < 0.5 else DigitalCall
    return Option(payoff(strike), maturity), model, Market(100, rng.uniform(-0.01, 0.08), rng.uniform(0, 0.05))


@needs_long_doubles
def test_errors_cover_the_truth_and_are_not_far_above_it():
    rng = np.random.default_rng(0)
    misses = []
    errors = []
    for _ in range(40):
        inputs = wide_draw(rng)
        exact = exact_greeks(*inputs)
        for tol in (1e-4, 1e-10):
            found = price(*inputs, tol=tol, greeks=True)
            misses.append([abs(getattr(found.greeks, name) - exact[name]) for name in GREEKS])
            errors.append([getattr(found.greek_errors, name) for name in GREEKS])
    misses = np.array(misses, dtype=float)
    errors = np.array(errors)
    assert np.mean(misses <= errors, axis=0).min() > 0.97
    assert np.mean(errors <= 2e3 * misses, axis=0).min() > 0.5


def test_the_errors_of_an_ordinary_option_are_small_in_every_row():
    found = price(Option(Put([80, 100, 120]), [[0.1], [2.0]]), MODEL, MARKET, greeks=True)
    for errors in vars(found.greek_errors).values():
        assert errors.shape == (2, 3)
        assert (errors > 0).all() and (errors < 1e-5).all()
