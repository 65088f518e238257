"""Each quote's strike, from a column of strikes, a symbol, or a share of the spot."""

import numpy as np

from experiments.io.cells import word
from experiments.io.columns import Columns
from experiments.io.table import key
from experiments.quotes.layout.grids import AT_THE_MONEY, by_delta
from experiments.quotes.layout.names import LEVELS
from experiments.quotes.meaning.chain import Chain
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

_REACH = 1.25  # a grid's strikes come within this factor of the money
_LEAST_PERCENT = 10  # a bare moneyness whose median is above this is in percent
_SAME_SCALE = 1e-6  # a spot so near to 1 or 100 makes a strike and a moneyness the same
_WING_DELTA = 0.35  # every ladder of deltas starts at or below this
_THOUSANDTHS = 1000
_FAR_FROM_THE_MONEY = 5.0  # no chain has its median strike beyond this factor from the spot


def strikes(chain: Chain, columns: Columns, spot: Vector, forward: Vector) -> Vector:
    money = spot if (spot > 0).any() else forward
    strike = _as_written(chain, columns, money, forward)
    columns.fail(~(strike > 0), "strike is empty, or not above 0.")
    known = strike[columns.sound()]
    level = _median(money)
    if len(known) > 1 and (known.max() < level / _FAR_FROM_THE_MONEY or known.min() > level * _FAR_FROM_THE_MONEY):
        raise ValueError(
            f"{columns.table.source}: the strikes run from {known.min():g} to {known.max():g}, but the spot or forward "
            f"is {level:g}. Check --spot and --decimal; or if they are shares of the spot, map their column with "
            "--column moneyness=NAME."
        )
    return strike


def _as_written(chain: Chain, columns: Columns, money: Vector, forward: Vector) -> Vector:
    if "strike" not in columns and any(chain.contract):
        columns.fail(~chain.contract.astype(bool), "its symbol does not spell out a contract.")
        return _in_currency(columns, np.array([own.strike if own else np.nan for own in chain.contract]), money)
    name = next((name for name in LEVELS if name in columns), None)
    if name is None:
        if any(key(title) == "delta" for title in columns.table.header):
            raise by_delta(columns.table.source)
        columns.require("strike", has_flag=False)
    if name == "strike" and not chain.long.is_grid:
        _refuse_percentages(columns)
        return _in_currency(columns, columns.numbers("strike"), money)
    assert name is not None
    return _from_levels(columns, name, money, forward)


def _refuse_percentages(columns: Columns) -> None:
    in_percent = "%" in columns.title("strike") or all("%" in str(cell) for cell in columns.raw("strike"))
    if in_percent and "strike" not in columns.reading.units:
        raise ValueError(
            f"{columns.table.source}: {columns.title('strike')} is in percent, but a strike is an amount. "
            f"If it is a share of the spot, add {columns.mapping('moneyness', 'strike')}."
        )


def _median(values: Vector) -> float:
    known = values[values > 0]
    return float(np.median(known)) if len(known) else np.nan


def _in_currency(columns: Columns, strike: Vector, money: Vector) -> Vector:
    """Some databases keep strikes in thousandths, as symbols do."""
    known = strike[strike > 0]
    if not len(known) or (known % 10 != 0).any() or "strike" in columns.reading.units:
        return strike
    ratio = _median(strike) / _THOUSANDTHS / _median(money)
    if np.isnan(ratio):
        titles = (key(columns.title("strike")), key(columns.title("payoff")))
        are_thousandths = titles == ("strikeprice", "cpflag") and _prices_are_thousandths_of(columns, strike)
    else:
        are_thousandths = 1 / _FAR_FROM_THE_MONEY < ratio < _FAR_FROM_THE_MONEY
    if not are_thousandths:
        return strike
    warn_caller(
        f"{columns.table.source}: the strikes are read as thousandths, so {known[0]:.10g} is "
        f"{known[0] / _THOUSANDTHS:g}. To read them as they stand, add --unit strike=fraction."
    )
    return strike / _THOUSANDTHS


def _prices_are_thousandths_of(columns: Columns, strike: Vector) -> bool:
    return _median(columns.numbers("ask")) < _median(strike) / _THOUSANDTHS


def _from_levels(columns: Columns, name: str, money: Vector, forward: Vector) -> Vector:
    """Labels such as 90%, 0.9, 90 and ATM. A share is of the spot, unless it says forward or there is no spot."""
    written = columns.raw(name)
    words = np.array([key(word(cell)) for cell in written])
    is_at_the_money = np.isin(words, AT_THE_MONEY)
    values = columns.numbers("moneyness", raw=np.where(is_at_the_money, "", written))
    is_share = np.array(["%" in str(cell) for cell in written])
    if name == "moneyness" and columns.unit(name):
        is_share[:] = True
    elif "%" in columns.title(name):
        values = np.where(is_share, values, values / 100)
        is_share[:] = True

    bare = values[~is_share & ~np.isnan(values)]
    if (bare < 0).any():
        raise ValueError(
            f"{columns.table.source}: {columns.title(name)} runs down to {bare.min():g}, so it may be a logarithm, a "
            "distance or a delta. Give strikes, or the strike over the spot, such as 0.9 or 90%."
        )
    if (values[is_share] < 0).any():  # as in -10%, ATM, +10%
        values = np.where(is_share, 1 + values, values)
    scale = _scale_of_shares(columns, name, bare, _median(money)) if len(bare) else None
    if name not in columns.reading.columns and _may_be_deltas(name, np.unique(bare), _median(money), scale):
        raise ValueError(
            f"{columns.table.source}: the labels from {bare.min():g} to {bare.max():g} are likely to be deltas, whose "
            "conventions a file does not state. Convert them to strikes. If they are strikes already, or shares of "
            f"the spot, add {columns.mapping('strike', name)} or {columns.mapping('moneyness', name)}."
        )
    if scale:
        values = np.where(is_share, values, values / scale)
        is_share[:] = True
    values[is_at_the_money] = 1.0
    is_share |= is_at_the_money

    says_forward = any(text in key(columns.title(name)) for text in ("forward", "fwd")) or (words == "atmf").any()
    if says_forward:
        columns.fail(
            is_share & ~(forward > 0), "its moneyness is of the forward, but there is none. Add a column forward."
        )
        money = forward
    columns.fail(is_share & ~(money > 0), "its moneyness needs a spot. Give --spot.")
    return np.where(is_share, values * money, values)


def _may_be_deltas(name: str, labels: Vector, money: float, scale: float | None) -> bool:
    """They lie between 0 and 1, or 100. Shares of the spot would reach that, and strikes would be about the money."""
    if len(labels) < 2:
        return False
    whole = 100.0 if labels.max() > 1 else 1.0
    if labels.max() >= whole or labels.min() > _WING_DELTA * whole:
        return False
    if scale is not None:
        return scale == whole
    is_about_the_money = labels.min() <= money <= labels.max()
    is_even = np.allclose(np.diff(labels), labels[1] - labels[0])
    is_mirrored = np.allclose(labels + labels[::-1], whole)
    return name == "level" and is_mirrored and not (is_even and is_about_the_money)


def _scale_of_shares(columns: Columns, name: str, bare: Vector, money: float) -> float | None:
    """What stands for the money among bare labels: 1 or 100, or None if they are strikes."""
    scale = 100.0 if np.median(bare) > _LEAST_PERCENT else 1.0
    if name == "moneyness":
        return scale

    def reach(level: float) -> bool:
        return bool(bare.min() / _REACH <= level <= bare.max() * _REACH)

    if name in columns.reading.columns or np.isnan(money) or not reach(scale):
        return None
    if not reach(money):
        if name == "strike":
            warn_caller(
                f"{columns.table.source}: {columns.title(name)} runs from {bare.min():g} to {bare.max():g}, far from "
                f"the spot of {money:g}, so it is read as a moneyness. If not, add {columns.mapping('strike', name)}."
            )
        return scale
    if name == "level" and scale in bare and abs(money / scale - 1) > _SAME_SCALE:
        raise ValueError(
            f"{columns.table.source}: the labels from {bare.min():g} to {bare.max():g} may be strikes, or shares of "
            f"the spot of {money:g}. Say which with {columns.mapping('strike', name)} or "
            f"{columns.mapping('moneyness', name)}."
        )
    return None
