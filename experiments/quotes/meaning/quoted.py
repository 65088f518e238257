"""Which columns hold the quote: two sides or one, in price or in vol."""

from typing import NamedTuple

import numpy as np

from experiments.io import cells
from experiments.io.columns import Columns
from experiments.io.table import key
from experiments.quotes.layout.titles import loose_number
from fom.support.arrays import Vector

USES = ("bid-ask", "bid-ask-vols", "price", "implied-vol")
# The far wings of a one-day expiry do pass 200%, but the middle of a surface hardly does.
_HIGHEST_MEDIAN_VOL = 2
_HIGHEST_VOL = 10
_LEAST_STATED_VOL = 1e-3  # vendors write 0 or 1e-5 where they found none


class Quoted(NamedTuple):
    low: Vector
    high: Vector
    in_vol: bool
    names: tuple[str, ...]  # of the columns

    @property
    def is_two_sided(self) -> bool:
        return len(self.names) > 1


def prices_or_vols(columns: Columns, has_payoffs: bool) -> ValueError:
    payoff = "" if has_payoffs else ", which need a column of payoffs or --payoff"
    return ValueError(
        f"{columns.table.source}: {columns.title('bid')} and {columns.title('ask')} may be prices or implied vols. "
        f"Say which with --use bid-ask-vols, or with --use bid-ask for prices{payoff}."
    )


def usual_use(columns: Columns, has_payoffs: bool) -> str:
    """Live quotes come before last prices, and both before vols, which rest on someone else's forward."""

    def has(*names: str) -> bool:
        return all(any(map(cells.word, columns.raw(name))) for name in names)

    def is_all_zero(name: str) -> bool:
        return all(loose_number(cell) == 0 or not cells.word(cell) for cell in columns.raw(name))

    has_vols = has("implied_vol") and not _is_volume(columns)
    is_shut = is_all_zero("bid") and has("price")  # out of hours, some sites show no bid at all
    if has("bid", "ask") and has_payoffs and not is_shut:
        return "bid-ask"
    if has("price") and (has_payoffs or not has_vols):
        return "price"
    if has_vols:
        return "implied-vol"
    if has("bid_vol", "ask_vol"):
        return "bid-ask-vols"
    if has("bid", "ask"):
        raise prices_or_vols(columns, has_payoffs)
    raise ValueError(
        f"{columns.table.source}: no column holds an implied_vol, a price, or a bid and an ask. Map one, as with "
        f"--column price=NAME or --column implied_vol=NAME. The columns are {', '.join(columns.table.header)}."
    )


def _is_volume(columns: Columns) -> bool:
    """Whole numbers under Vol, beside prices."""
    if key(columns.title("implied_vol")) != "vol" or "implied_vol" in columns.reading.columns:
        return False
    are_whole = all((loose_number(cell) or 0) % 1 == 0 for cell in columns.raw("implied_vol"))
    return are_whole and ("price" in columns or "bid" in columns)


def read_quoted(columns: Columns, use: str, has_payoffs: bool) -> Quoted:
    in_vol = use in ("bid-ask-vols", "implied-vol")
    names = {
        "bid-ask": ("bid", "ask"),
        "bid-ask-vols": ("bid_vol", "ask_vol") if "bid_vol" in columns else ("bid", "ask"),
        "price": ("price",),
        "implied-vol": ("implied_vol",),
    }[use]
    columns.require(*names, has_flag=False)
    if not (in_vol or has_payoffs):
        raise ValueError(
            f"{columns.table.source}: prices need a payoff. Map its column with --column payoff=NAME, or if all are "
            "of one kind, give --payoff call or --payoff put."
        )
    sides = [_vols(columns, name) if in_vol else columns.numbers(name) for name in names]
    for name, values in zip(names, sides):
        columns.fail(np.isnan(values), f"{name} is empty.")
        columns.fail(values <= 0, f"{name} is zero or less.")
    quoted = Quoted(low=sides[0], high=sides[-1], in_vol=in_vol, names=names)
    columns.fail(quoted.low > quoted.high, "the quote is crossed: its bid is above its ask.")
    return quoted


def _vols(columns: Columns, name: str) -> Vector:
    vols = columns.numbers(name, unit_of="implied_vol")
    is_bare = np.array(["%" not in str(cell) for cell in columns.raw(name)]) & (vols > 0) & columns.sound()
    if "implied_vol" in columns.reading.units or "%" in columns.title(name) or not is_bare.any():
        return vols
    are_most_large = np.median(vols[is_bare]) > _HIGHEST_MEDIAN_VOL
    is_doubtful = is_bare & (vols > (_HIGHEST_MEDIAN_VOL if are_most_large else _HIGHEST_VOL))
    if is_doubtful.any():
        row = int(is_doubtful.argmax())
        raise ValueError(
            f"{columns.place(row)}: {columns.title(name)} is {vols[row]:g}, "
            f"which may mean {vols[row]:g}% or {100 * float(vols[row]):g}%. "
            "Say which with --unit implied_vol=percent or --unit implied_vol=fraction."
        )
    return vols


def stated_vols(columns: Columns) -> Vector:
    """The vols beside a file's prices, or NaN. They serve only as a check, so no cell of theirs is a fault."""
    if _is_volume(columns):
        return np.full(columns.size, np.nan)

    def parser(cell: cells.Cell) -> float:
        try:
            return cells.parse_number(cell, columns.marks)
        except ValueError:
            return np.nan

    vols = columns.parse("implied_vol", parser, np.nan, float)
    is_bare = np.array(["%" not in str(cell) for cell in columns.raw("implied_vol")]) & (vols > _LEAST_STATED_VOL)
    unit = columns.unit("implied_vol")
    if unit == "percent" or (unit is None and is_bare.any() and np.median(vols[is_bare]) > _HIGHEST_MEDIAN_VOL):
        vols = np.where(is_bare, vols / 100, vols)
    return np.where(vols > _LEAST_STATED_VOL, vols, np.nan)
