"""What a quote must be to enter a fit: it needs a forward, and a price within the no-arbitrage bounds."""

from typing import NamedTuple

import numpy as np

from experiments.calibration.quotes import Dropped, Quotes
from experiments.io.columns import Columns
from fom.black import black_call, black_vega, implied_deviation
from fom.support.arrays import Vector, groups
from fom.support.caller import warn_caller

LEAST_TIME_VALUE = 1e-10  # over the strike: below it the Fourier integral's rounding shows in the vol
_LEAST_VEGA = 0.1  # of the vega at the money: an exercised American quote has none to divide by
_PAIRS = 60


class Quoted(NamedTuple):
    low: Vector
    high: Vector
    in_vol: bool
    two_sided: bool

    @property
    def mid(self) -> Vector:
        return 0.5 * (self.low + self.high)


def looks_like_prices(numbers: dict[str, Vector], payoff: Vector, quoted: Quoted) -> bool:
    """A call's price falls with the strike and a put's rises, and neither is far below its payoff. Vols do not."""
    sign, strike = np.where(payoff == "call", 1, -1), numbers["strike"]
    order = np.lexsort((strike, sign, numbers["maturity"]))
    alike = (np.diff(sign[order]) == 0) & (np.diff(numbers["maturity"][order]) == 0) & (quoted.low[order][1:] > 0)
    wrong_way = alike & (sign[order][1:] * np.diff(quoted.mid[order]) > 0)
    intrinsic = sign * (np.fmax(numbers["spot"], numbers["forward"]) - strike)
    deep = (intrinsic > 0.1 * strike) & (quoted.low > 0)
    return (
        wrong_way.sum() <= 0.3 * alike.sum() + 1
        and (deep & (quoted.high < 0.1 * intrinsic)).sum() <= 0.5 * deep.sum() + 1
    )


def _parity(strikes: Vector, differences: Vector) -> tuple[float, float]:
    """Forward and discount from call less put, by medians (Theil and Sen), so that stale quotes do no harm."""
    near = np.argsort(np.abs(differences))[:_PAIRS]
    near = near[np.argsort(strikes[near])]
    strikes, differences, gap = strikes[near], differences[near], max(len(near) // 3, 1)
    i, j = np.triu_indices(len(near), gap)
    discount = float(np.median((differences[i] - differences[j]) / (strikes[j] - strikes[i])))
    return float(np.median(strikes + differences / discount)), discount


def _by_parity(columns: Columns, numbers: dict[str, Vector], sign: Vector, mid: Vector, rows: Vector) -> None:
    """Fill in the forward and the rate of each expiry that has no rate; and check them where it has."""
    strike, maturity, rate = numbers["strike"], numbers["maturity"], numbers["rate"]
    for group in groups([maturity[rows]], len(rows)):
        at = rows[group]
        calls, puts = at[sign[at] > 0], at[sign[at] < 0]
        strikes, i, j = np.intersect1d(strike[calls], strike[puts], return_indices=True)
        if len(strikes) < 2:
            continue
        forward, discount = _parity(strikes, mid[calls[i]] - mid[puts[j]])
        time, missing = maturity[at[0]], at[np.isnan(rate[at])]
        if len(missing) and forward > 0 and discount > 0 and abs(np.log(discount)) < 0.02 + 0.5 * time:
            rate[missing] = -np.log(discount) / time
            numbers["forward"][missing[np.isnan(numbers["forward"][missing])]] = forward
        elif not len(missing) and np.isnan(numbers["forward"][at[0]]):
            given = numbers["spot"][at[0]] * np.exp((rate[at[0]] - numbers["dividend"][at[0]]) * time)
            if abs(forward / given - 1) > 0.003:
                warn_caller(
                    f"{columns.table.source}: at maturity {time:.3g}, spot, rate and dividend give a forward of "
                    f"{given:.6g}, but the call-put pairs give {forward:.6g}. Check them, or leave the rate out."
                )


@np.errstate(all="ignore")  # rows that already have a fault may hold anything
def screen(columns: Columns, numbers: dict[str, Vector], payoff: Vector, american: Vector, quoted: Quoted) -> Quotes:
    strike, maturity, fail = numbers["strike"], numbers["maturity"], columns.fail
    for name in ("strike", "maturity", "weight"):
        fail(~(numbers[name] > 0), f"{name} is empty, or not above 0.")
    fail((payoff == "") & (not quoted.in_vol), "payoff is empty.")
    fail(american & quoted.in_vol, "an American quote has no Black-Scholes vol: give its price.")
    sign = np.where(payoff == "call", 1, -1)
    if not quoted.in_vol:
        _by_parity(columns, numbers, sign, quoted.mid, np.flatnonzero(columns.sound() & ~american))

    by_forward = ~np.isnan(numbers["forward"]) & ~american
    rate = np.where(np.isnan(numbers["rate"]) & by_forward & quoted.in_vol, 0.0, numbers["rate"])
    spot = np.where(by_forward, numbers["forward"], numbers["spot"])
    dividend = np.where(by_forward, rate, numbers["dividend"])
    implied = american & ("dividend" not in columns) & ~np.isnan(numbers["forward"])
    dividend = np.where(implied, rate - np.log(numbers["forward"] / spot) / maturity, dividend)
    fail(np.isnan(rate), "there is no rate, and no European call-put pairs to imply one. Give --rate.")
    fail(~(spot > 0), "there is no spot or forward above 0. Give --spot.")
    forward, discount, root = spot * np.exp((rate - dividend) * maturity), np.exp(-rate * maturity), np.sqrt(maturity)
    sign = np.where(payoff == "", np.where(strike >= forward, 1, -1), sign)
    floor = discount * np.maximum(sign * (forward - strike), 0.0)

    if quoted.in_vol:
        vol = quoted.mid
        time_value = black_call(np.minimum(forward, strike), np.maximum(forward, strike), vol**2 * maturity)
        price = floor + discount * time_value
    else:
        price, time_value = quoted.mid, (quoted.mid - floor) / discount
        lowest = np.where(american, np.maximum(floor, sign * (spot - strike)), floor)
        highest = np.where(sign > 0, forward, strike) * discount
        highest = np.where(american, np.maximum(highest, np.where(sign > 0, spot, strike)), highest)
        fail(price < lowest - 1e-12 * strike, "the price is below the no-arbitrage bound.")
        fail(price >= highest, "the price is above the no-arbitrage bound.")
        fail(
            _has_twin(strike, maturity, sign, ~american) & (floor > 0),
            "it is in the money: its twin out of the money carries the vol.",
        )
        vol = implied_deviation(np.where(columns.sound(), time_value, -1.0), forward, strike) / root
    fail(~american & ~(time_value >= LEAST_TIME_VALUE * strike), "its time value is too small to carry a vol.")

    sound = columns.sound()
    usual = np.median(vol[sound & (vol > 0)]) if (sound & (vol > 0)).any() else 0.2
    vega = discount * root * black_vega(forward, strike, np.where(vol > 0, vol, usual) * root)
    vega = np.maximum(vega, american * _LEAST_VEGA * root * strike / np.sqrt(2 * np.pi))
    spread = (quoted.high - quoted.low) / (1.0 if quoted.in_vol else vega) * (1.0 if quoted.two_sided else np.nan)
    source, lines = columns.table.source, columns.table.lines
    dropped = tuple(
        Dropped(source, int(lines[row]), payoff[row], float(strike[row]), float(maturity[row]), reason)
        for row, reason in sorted(columns.faults.items())
    )

    def side(quote: Vector) -> Vector:
        if not quoted.two_sided:
            return np.full(columns.size, np.nan)
        if not quoted.in_vol:
            return quote
        low, high = np.minimum(forward, strike), np.maximum(forward, strike)
        return floor + discount * black_call(low, high, quote**2 * maturity)

    quotes = Quotes(
        file=np.full(columns.size, source, dtype=object),
        line=lines,
        is_call=sign > 0,
        american=american,
        strike=strike,
        maturity=maturity,
        spot=spot,
        rate=rate,
        dividend=dividend,
        price=price,
        vol=np.where(american, np.nan, vol),
        vega=vega,
        spread=spread,
        weight=numbers["weight"],
        bid=side(quoted.low),
        ask=side(quoted.high),
        on_curve=np.zeros(columns.size, dtype=bool),
        pays_cash=np.zeros(columns.size, dtype=bool),
        dropped=dropped,
    )
    return quotes.take(sound)


def _has_twin(strike: Vector, maturity: Vector, sign: Vector, european: Vector) -> Vector:
    """A call and a put on one strike carry one vol, which the one out of the money shows far better."""
    keys = list(zip(strike.tolist(), maturity.tolist(), sign.tolist()))
    present = {key for key, kept in zip(keys, european) if kept}
    return european & np.array([(k, t, -s) in present for k, t, s in keys])
