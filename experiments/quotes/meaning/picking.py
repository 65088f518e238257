"""Which rows belong in one fit: those of one underlying and, if the user says so, of one date."""

import datetime
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from experiments.io.roots import adjusted_among, plain_name, underlying_of
from experiments.io.tenors import DAYS_A_YEAR
from experiments.quotes.layout.moments import Moment
from experiments.quotes.meaning.chain import Chain
from experiments.quotes.meaning.lifetimes import Fallback, lifetimes
from fom.support.caller import warn_caller

_MOST_LISTED = 30  # names or dates in one message
_OVERNIGHT = 0.5 / DAYS_A_YEAR  # an option with less life expires on the day of its quote


def sources_of(chains: Sequence[Chain]) -> str:
    return _listed(list(dict.fromkeys(chain.long.table.source for chain in chains)))


def _listed(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + rest


def adjusted_roots(chains: Sequence[Chain], wanted: str | None) -> set[str]:
    """Those that stand beside their standard root, unless --underlying names them."""
    roots = {root for chain in chains for root in chain.root_or_name[chain.is_quote]}
    return adjusted_among(roots) - set(map(plain_name, (wanted or "").split(",")))


def of_one_underlying(chains: list[Chain], wanted: str | None) -> list[Chain]:
    """`wanted` may list several names, with commas, that are to count as one. It also names a file that has none."""
    names = sorted({name for chain in chains for name in chain.underlying[chain.is_quote]} - {""})
    if wanted is None:
        names = sorted(set(names) - adjusted_among(names))
        if len(names) > 1:
            raise ValueError(
                f"{sources_of(chains)}: there are quotes on {len(names):,} underlyings, {_listed(names)}, but a model "
                f"fits one. Pick it, as with --underlying {shlex.quote(names[0])}."
            )
        return chains
    picked = [underlying_of(name) for name in ([wanted] if underlying_of(wanted) in names else wanted.split(","))]
    if names and not set(picked) <= set(names):
        raise ValueError(
            f"{sources_of(chains)}: --underlying is {wanted!r}, but the quotes are on {_listed(names)}. "
            f"Pick one, as with --underlying {shlex.quote(names[0])}."
        )
    kept = []
    for chain in chains:
        if not any(chain.name[chain.is_quote]):
            kept.append(replace(chain, name=np.full(len(chain.name), plain_name(wanted), dtype=object)))
        elif len(names) == 1:
            kept.append(chain)
        else:
            kept.append(chain.take(np.isin(chain.underlying, picked)))
    return [chain for chain in kept if len(chain.name)]


def dates_in(chains: Sequence[Chain]) -> list[datetime.date]:
    days = np.unique(np.concatenate([chain.day[chain.is_quote] for chain in chains]))
    return [datetime.date.fromordinal(int(day)) for day in days[~np.isnan(days)]]


def several_dates(chains: Sequence[Chain]) -> str:
    """The start of a message."""
    dates = dates_in(chains)
    return f"{sources_of(chains)}: the quotes are of {len(dates):,} dates, {_listed([str(date) for date in dates])}"


def date_to_pick(chains: Sequence[Chain], fallback: Fallback) -> datetime.date:
    """For a message: the last date with an option that outlives the day."""

    def is_live(chain: Chain) -> bool:
        if not len(chain.day):
            return False
        try:
            years = lifetimes(chain, chain.long.columns(), fallback, []).years
        except ValueError:  # it is raised again once a date is picked
            return True
        return bool((years > _OVERNIGHT).any())

    dates = dates_in(chains)
    with warnings.catch_warnings(action="ignore"):
        for date in reversed(dates):
            if any(is_live(chain.take(chain.day == date.toordinal())) for chain in chains):
                return date
    return dates[-1]


def of_one_date(chains: list[Chain], today: Moment, fallback: Fallback) -> list[Chain]:
    """`today` is what --date gives. It picks among several dates, fills in for none, and overrules a title."""
    dates = dates_in(chains)
    if np.isnan(today.day):
        return chains
    wanted = datetime.date.fromordinal(int(today.day))
    if len(dates) > 1:
        if wanted not in dates:
            pick = f"Pick one, as with --date {date_to_pick(chains, fallback)}."
            raise ValueError(f"{several_dates(chains)}, and none is of {wanted}. {pick}")
        chains = [chain.take((chain.day == today.day) | np.isnan(chain.day)) for chain in chains]
    return [_dated(chain, today) for chain in chains if len(chain.day)]


def _dated(chain: Chain, today: Moment) -> Chain:
    source = chain.long.table.source
    is_other = ~np.isnan(chain.day) & (chain.day != today.day)
    is_open = np.isnan(chain.day)
    if is_other.any():
        own = datetime.date.fromordinal(int(chain.day[is_other][0]))
        if "date" in chain.long.columns():
            warn_caller(f"{source} has its own date, {own}, so --date serves only the rows that have none.")
        else:
            warn_caller(f"{source}: its title gives the date as {own}, but --date is used in its place.")
            is_open |= is_other
    takes_clock = is_open | (~(chain.hour > 0) & ~is_other & ~np.isnan(today.hour))
    return replace(
        chain,
        day=np.where(is_open, today.day, chain.day),
        hour=np.where(takes_clock, today.hour, chain.hour),
        utc_offset=np.where(takes_clock, today.utc_offset, chain.utc_offset),
    )
