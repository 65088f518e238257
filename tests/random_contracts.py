"""Random contracts from the whole space that `price` takes, with its corners drawn often. Strikes are 100."""

import numpy as np
from hypothesis import strategies as st

from fom import (
    American,
    Barrier,
    Bermudan,
    Butterfly,
    Call,
    Cash,
    Curve,
    DigitalCall,
    DigitalPut,
    European,
    Heston,
    Market,
    Option,
    Put,
)

STRIKE = 100.0
PAYOFFS = (Call(STRIKE), Put(STRIKE), DigitalCall(STRIKE), DigitalPut(STRIKE), Butterfly(STRIKE, 15.0), Cash())
STYLES = ("european", "american", "bermudan")
BARRIERS = ("none", "lower", "upper", "double")
TINY = (1e-14, 1e-12, 1e-9, 1e-6, 1e-4)


def between(low, high):
    """Evenly spread, where `st.floats` would crowd the ends."""
    return st.randoms(use_true_random=True).map(lambda random: random.uniform(low, high))


def usually(common, *rare):
    return st.sampled_from([True, True, True, False]).flatmap(lambda usual: common if usual else st.sampled_from(rare))


models = st.builds(
    Heston,
    v0=usually(between(0.01, 0.25), 0.0, 0.002, 0.6),
    kappa=usually(between(0.5, 5), 0.0, 12.0),
    theta=usually(between(0.02, 0.25), 0.005),
    sigma=usually(between(0.1, 1), 0.0, 1.5, 2.0),
    rho=usually(between(-0.95, 0.6), -1.0, 1.0),
)
maturities = usually(between(0.1, 2), 0.01, 5.0)
spots = usually(between(75, 130), STRIKE, 100.01)
tolerances = st.sampled_from([1e-3, 2e-4])


@st.composite
def dates(draw, maturity, near=()):
    """One to three, some of them a moment from today, from the maturity or from each other."""
    found = []
    for _ in range(draw(st.integers(1, 3))):
        anchor = draw(st.sampled_from([None, None, 0.0, maturity, *near, *found]))
        if anchor is None:
            found.append(draw(between(0.02, 0.98)) * maturity)
            continue
        gap = draw(st.sampled_from(TINY)) * maturity
        sides = [date for date in (anchor - gap, anchor + gap, anchor) if 0 < date <= maturity]
        found.append(draw(st.sampled_from(sides)))
    return found


@st.composite
def rates(draw, levels, times):
    """Flat without `times`, and otherwise with a forward rate from `levels` between each two."""
    if not times:
        return draw(levels)
    times = sorted(set(times))
    forwards = [draw(levels) for _ in times]
    return Curve(times, np.cumsum(forwards * np.diff(times, prepend=0)) / times)


@st.composite
def barriers(draw, spot, kinds, knocks, scale, times):
    kind = draw(st.sampled_from(kinds))
    if kind == "none":
        return None
    distances = usually(between(0.03, 0.4), 1e-4, 1e-2)
    return Barrier(
        lower=None if kind == "upper" else spot * (1 - draw(distances)),
        upper=None if kind == "lower" else spot * (1 + draw(distances)),
        knock=draw(st.sampled_from(knocks)),
        rebate=scale * draw(usually(st.just(0.0), 0.03, 0.3)),
        times=times or None,
    )


@st.composite
def contracts(draw, payoffs=PAYOFFS, styles=STYLES, kinds=BARRIERS, dividends=True, dated=True):
    """The option, the model and the market. With `dated`, there may be curves, and dates for the barrier."""
    payoff, style = draw(st.sampled_from(payoffs)), draw(st.sampled_from(styles))
    maturity, spot = draw(maturities), draw(spots)
    times = draw(dates(maturity)) if style == "bermudan" else []
    exercise = Bermudan(times) if times else American() if style == "american" else European()

    def perhaps_dates(allowed, near):
        return draw(dates(maturity, near)) if allowed and draw(st.booleans()) else []

    watched = perhaps_dates(dated, times)
    barrier = draw(barriers(spot, kinds, ("out", "in") if style == "european" else ("out",), payoff.scale, watched))
    paid_on = perhaps_dates(dividends, times + watched)
    market = Market(
        spot,
        rate=draw(rates(usually(between(0, 0.08), 0.0, -0.01), perhaps_dates(dated, paid_on))),
        dividend=draw(rates(usually(between(0, 0.05), 0.0, 0.12), perhaps_dates(dated, watched))),
        cash_dividends=[(date, draw(between(0.2, 4))) for date in paid_on],
    )
    return Option(payoff, maturity, exercise, barrier), draw(models), market
