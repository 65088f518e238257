"""QuantLib's Fourier engines, for European prices and for calibration.

Its Python API has neither `priceVanillaPayoff` nor a cache across strikes, so each option is one integral.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.quantlib import terms
from experiments.benchmarks.search import Ladder, Setting
from experiments.quotes.quotes import Quotes
from fom import Call, Heston, Market, Option
from fom.support.arrays import Vector

_ORDERS = (4, 6, 8, 10, 12, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128, 160, 192)  # 192 is QuantLib's highest
_FORMULAS = ("Gatheral", "OptimalCV", "AndersenPiterbarg", "AngledContour")
_COS_WIDTHS = (4, 6, 8, 12, 16, 24, 32)  # in standard deviations
_COS_TERMS = (12, 16, 24, 32, 48, 64, 96, 128, 160, 200, 256, 320, 400, 512, 768, 1024, 2048)
_ADAPTIVE_TOLERANCES = tuple(10.0**-digits for digits in range(2, 13))
_OPTIMISER_TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-5, 1e-8)


class Engine(NamedTuple):
    name: str
    build: Callable[[Any], Any]  # from QuantLib's HestonModel


def _by_quadrature(formula: str, rule: str, argument: float) -> Engine:
    ql = terms.library()

    def build(model: Any) -> Any:
        integration = getattr(ql.FourierIntegration, rule)(argument)
        return ql.AnalyticHestonEngine(model, getattr(ql.AnalyticHestonEngine, formula), integration)

    return Engine(f"{formula}, {rule} {argument:g}", build)


def _by_cosines(width: int, count: int) -> Engine:
    return Engine(
        f"COS, width {width}, {count} terms", lambda model: terms.library().COSHestonEngine(model, width, count)
    )


def _engine_families() -> list[list[Engine]]:
    """Each from its cheapest to its finest."""
    families = [[_by_quadrature(formula, "gaussLaguerre", order) for order in _ORDERS] for formula in _FORMULAS]
    families += [[_by_cosines(width, count) for count in _COS_TERMS] for width in _COS_WIDTHS]
    families.append([_by_quadrature("OptimalCV", "gaussLegendre", order) for order in _ORDERS])
    families.append([_by_quadrature("AngledContour", "expSinh", tol) for tol in _ADAPTIVE_TOLERANCES])
    families.append([Engine("exponential fitting", terms.library().ExponentialFittingHestonEngine)])
    return families


def price_ladders(option: Option, model: Heston, market: Market) -> list[Ladder]:
    """European calls or puts. The strike, the maturity and the spot may be vectors."""
    ql = terms.library()
    kind = ql.Option.Call if isinstance(option.payoff, Call) else ql.Option.Put
    strikes, maturities, spots = np.broadcast_arrays(option.payoff.scale, option.maturity, market.spot)
    # One model serves all spots, since a price is the spot times that of the strike over the spot.
    heston = terms.heston_model(model, Market(1.0, market.rate, market.dividend))
    contracts = [
        (ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(terms.expiry(maturity)))
        for strike, maturity in zip(strikes / spots, maturities)
    ]

    def scaled(prices: Vector) -> Vector:
        return spots * prices

    def setting(engine: Engine) -> Setting:
        instruments = [ql.VanillaOption(*contract) for contract in contracts]
        return Setting(engine.name, (terms.pricer(instruments, engine.build(heston)),), scaled)

    return [map(setting, family) for family in _engine_families()]


def calibration_ladders(quotes: Quotes, start: Heston) -> Iterator[Ladder]:
    """Levenberg-Marquardt from `start`, by each engine, at each of the optimiser's tolerances."""
    for in_vols, tol, family in product((True, False), _OPTIMISER_TOLERANCES, _engine_families()):
        yield map(partial(_calibration, quotes, start, in_vols, tol), family)


def _calibration(quotes: Quotes, start: Heston, in_vols: bool, tol: float, engine: Engine) -> Setting:
    """Residuals are `in_vols`, or else prices over vega, which are nearly the same and spare the inversions."""
    ql = terms.library()
    days = np.rint(365 * quotes.maturity).astype(int).tolist()
    expiries, first = np.unique(days, return_index=True)
    dates = [terms.today() + int(count) for count in (0, *expiries)]
    spot = float(quotes.spot[0])

    def curve(rates: Vector) -> Any:
        return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [rates[first[0]], *rates[first]], ql.Actual365Fixed()))

    rates = curve(quotes.rate)
    yields = curve(quotes.rate - np.log(quotes.forward / spot) / quotes.maturity)
    model = ql.HestonModel(terms.process(start, rates, yields, spot))
    origin = model.params()
    residual = ql.BlackCalibrationHelper.ImpliedVolError if in_vols else ql.BlackCalibrationHelper.PriceError
    weights = (np.ones(len(quotes)) if in_vols else quotes.vega**-2).tolist()
    helpers = [
        ql.HestonModelHelper(
            ql.Period(count, ql.Days), ql.NullCalendar(), spot, strike, terms.quote(vol), rates, yields, residual
        )
        for count, strike, vol in zip(days, quotes.strike, quotes.vol)
    ]
    shared_engine = engine.build(model)
    for helper in helpers:
        helper.setPricingEngine(shared_engine)

    def fit() -> Heston:
        model.setParams(origin)
        # The difference step and the limits of iterations are those of QuantLib's own test of the DAX surface.
        optimiser = ql.LevenbergMarquardt(1e-8, tol, tol)
        model.calibrate(helpers, optimiser, ql.EndCriteria(400, 40, tol, tol, tol), ql.NoConstraint(), weights)
        return Heston(model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho())

    return Setting(f"{engine.name}, optimiser to {tol:g}, {'vols' if in_vols else 'prices over vega'}", (fit,))
