"""This project's contracts in QuantLib's terms, for benchmarks and tests. Each function returns a pricer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.calibration.quotes import Quotes
from fom.arrays import Vector
from fom.contracts import American, Call, Cash, Option
from fom.model import Heston, Market

DAYS_A_YEAR = 360  # so that the benchmarks' maturities are whole days


def library() -> Any:
    import QuantLib

    QuantLib.Settings.instance().evaluationDate = QuantLib.Date(1, 1, 2025)
    return QuantLib


def _date(maturity: float) -> Any:
    days = maturity * DAYS_A_YEAR
    if abs(days - round(days)) > 1e-9:
        raise ValueError(f"maturity is {maturity}, but QuantLib needs a whole number of days.")
    return library().Settings.instance().evaluationDate + round(days)


def _model(model: Heston, market: Market) -> Any:
    ql = library()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(_date(0), x, ql.Actual360())) for x in (market.rate, market.dividend)
    ]
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    return ql.HestonModel(ql.HestonProcess(*curves, spot, model.v0, model.kappa, model.theta, model.sigma, model.rho))


def _pricer(instruments: list[Any], engine: Any) -> Callable[[], Vector]:
    """The instruments are built once, outside any timing."""
    for instrument in instruments:
        instrument.setPricingEngine(engine)

    def prices() -> Vector:
        for instrument in instruments:
            instrument.recalculate()
        return np.array([instrument.NPV() for instrument in instruments])

    return prices


def fourier_pricers(
    strikes: Vector, maturities: Vector, model: Heston, market: Market
) -> dict[str, Callable[[], Vector]]:
    """Calls by every Fourier engine, at a range of its settings."""
    ql, heston = library(), _model(model, market)
    engines = {"exponential fitting": ql.ExponentialFittingHestonEngine(heston)}
    engines |= {f"Gauss-Laguerre {n}": ql.AnalyticHestonEngine(heston, n) for n in (24, 32, 48, 64, 96, 128, 192)}
    engines |= {f"Gauss-Lobatto {x:g}": ql.AnalyticHestonEngine(heston, x, 100_000) for x in (1e-8, 1e-10)}
    engines |= {f"COS {w}, {n}": ql.COSHestonEngine(heston, w, n) for w in (12, 16, 24) for n in (128, 200, 300, 600)}

    def calls() -> list[Any]:
        return [
            ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(_date(maturity)))
            for strike, maturity in zip(strikes, maturities)
        ]

    return {name: _pricer(calls(), engine) for name, engine in engines.items()}


def surface_pricer(option: Option, model: Heston, market: Market, grid: tuple[int, int, int]) -> Callable[[], Vector]:
    """One solve for each maturity, which is the least that QuantLib could take for a surface.

    It prices one spot in each. Its engines take one solve for each option, unless strikes share a cache.
    """
    pricers = [pde_pricer(replace(option, maturity=t), model, market, grid) for t in np.unique(option.maturity)]
    return lambda: np.concatenate([pricer() for pricer in pricers])


def pde_pricer(
    option: Option, model: Heston, market: Market, grid: tuple[int, int, int] = (200, 400, 200)
) -> Callable[[], Vector]:
    """Hundsdorfer-Verwer finite differences. `grid` holds the steps, and the nodes in spot and variance."""
    ql, heston, expiry, barrier = library(), _model(model, market), _date(option.maturity), option.barrier
    exercise = ql.AmericanExercise(_date(0), expiry) if option.exercise == American() else ql.EuropeanExercise(expiry)
    if isinstance(option.payoff, Cash):
        payoff = ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 1.0)
    else:
        payoff = ql.PlainVanillaPayoff(
            ql.Option.Call if isinstance(option.payoff, Call) else ql.Option.Put, option.payoff.scale
        )
    if barrier is None:
        return _pricer([ql.VanillaOption(payoff, exercise)], ql.FdHestonVanillaEngine(heston, *grid))
    if barrier.lower is not None and barrier.upper is not None:
        double = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *barrier.ends, barrier.rebate, payoff, exercise)
        return _pricer([double], ql.FdHestonDoubleBarrierEngine(heston, *grid))
    kind, level = (ql.Barrier.DownOut, barrier.lower) if barrier.upper is None else (ql.Barrier.UpOut, barrier.upper)
    return _pricer(
        [ql.BarrierOption(kind, level, barrier.rebate, payoff, exercise)], ql.FdHestonBarrierEngine(heston, *grid)
    )


def calibrator(quotes: Quotes, start: Heston) -> Callable[[], Heston]:
    """Levenberg-Marquardt on implied vols, set up as in QuantLib's own test of the DAX surface."""
    ql, days = library(), np.rint(365 * quotes.maturity).astype(int).tolist()
    today, count = _date(0), ql.Actual365Fixed()
    expiries, first = np.unique(days, return_index=True)
    dates, spot = [today, *(today + int(n) for n in expiries)], float(quotes.spot[0])
    yields = quotes.rate - np.log(quotes.forward / spot) / quotes.maturity
    curves = [
        ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [x[first[0]], *x[first]], count)) for x in (quotes.rate, yields)
    ]
    model = ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), *vars(start).values()))
    engine, origin, helpers = ql.AnalyticHestonEngine(model, 64), model.params(), []
    for n, strike, vol in zip(days, quotes.strike, quotes.vol):
        terms = ql.Period(n, ql.Days), ql.NullCalendar(), spot, strike, ql.QuoteHandle(ql.SimpleQuote(vol))
        helpers.append(ql.HestonModelHelper(*terms, *curves, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)

    def fit() -> Heston:
        model.setParams(origin)
        model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return Heston(model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho())

    return fit
