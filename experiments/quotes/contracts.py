"""Quotes as the options and markets that `fom.price` takes."""

from collections.abc import Iterator

from experiments.quotes.quotes import Quotes
from fom import American, Call, European, Market, Option, Put
from fom.support.arrays import Vector, groups


def contracts(quotes: Quotes) -> Iterator[tuple[Vector, Option, Market]]:
    """Each set of rows that one call of `price` can take, with its inputs."""
    for rows in groups([quotes.is_call, quotes.american, quotes.on_curve, quotes.pays_cash], len(quotes)):
        own = quotes.take(rows)
        payoff = Call(own.strike) if own.is_call[0] else Put(own.strike)
        option = Option(payoff, own.maturity, American() if own.american[0] else European())
        rate = quotes.curve if own.on_curve[0] else own.rate
        yield rows, option, Market(own.spot, rate, own.dividend, quotes.cash_dividends if own.pays_cash[0] else ())
