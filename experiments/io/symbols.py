"""The contract that an option's symbol or name spells out."""

import datetime
import re
from typing import NamedTuple

from experiments.io.cells import CENTURY, Cell, word

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CALL_MONTHS = "abcdefghijkl"  # in the older symbols, one letter gives the month and the payoff
_PUT_MONTHS = "mnopqrstuvwx"
_LONGEST = 80  # characters: longer text is no symbol

_PARTS = {
    "root": r"(?:o:|[.^$-])?(?P<root>[a-z][a-z./\d]{0,9}?)",
    "coin": r"(?P<root>[a-z\d]{2,10})(?:[_-]usd[ct]?(?:_um)?)?",
    "digits": r"(?P<year>(?:20)?\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    "named": r"(?P<day>\d\d?)[ -]?(?P<month>[a-z]{3})[ -]?(?P<year>(?:20)?\d\d)",
    "slashed": r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>(?:20)?\d\d)",
    "spoken": r"(?P<month>[a-z]{3}) ?(?P<day>\d\d?),? ?'?(?P<year>(?:20)?\d\d)",
    "payoff": r"(?P<payoff>call|put|ce|pe|c|p)",
    "strike": r"\$?(?P<strike>\d{1,9}(?:[.d]\d{1,6})?)",
}
_LISTED = (
    r"{root} *{digits}{payoff}(?P<thousandths>\d{{8}})",  # ABC270618C00125000
    r"{root}[ _]*{digits}{payoff}{strike}",  # .ABC270618C125
    r"{root}\|{digits}\|{strike}w?{payoff}",  # ABC|20270618|125.00C
    r"(?:.*\()?{root}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[a-x]){strike}(?:-\w+)?\)?",  # 27 Jun 125 (ABC2718F125-E)
    r"{root}(?: [a-z]{{2}})? {slashed} {payoff}{strike}(?: index| equity)?",  # ABC US 06/18/27 C125 Equity
    r"{root} {slashed} {strike} ?{payoff}",  # ABC 06/18/2027 125.00 C
    r"{root} +{named} {strike} ?{payoff}",  # ABC 18JUN27 125 C
    r"{root} +{spoken} {strike} ?{payoff}",  # ABC Jun18'27 125 Call
)
_COINS = (
    r"{coin}-{named}-{strike}-{payoff}(?:-usd[ct])?",  # BTC-18JUN27-60000-C
    r"{coin}-{digits}-{strike}-{payoff}",  # BTC-USD-270618-60000-C
)
_IS_COIN = {re.compile(form.format(**_PARTS)): form in _COINS for form in (*_LISTED, *_COINS)}


class Contract(NamedTuple):
    root: str
    expiry: datetime.date
    payoff: str
    strike: float
    is_coin: bool  # named as the exchanges for coins name their options


def parse_symbol(cell: Cell) -> Contract | None:
    """None if the cell holds something else."""
    text = word(cell)
    if len(text) > _LONGEST:
        return None
    for pattern, is_coin in _IS_COIN.items():
        if match := pattern.fullmatch(text):
            try:
                return _contract(match.groupdict(), is_coin)
            except ValueError:  # no such month or day, but another form may fit
                continue
    return None


def _contract(parts: dict[str, str], is_coin: bool) -> Contract:
    if letter := parts.get("letter"):
        is_call = letter in _CALL_MONTHS
        month = (_CALL_MONTHS if is_call else _PUT_MONTHS).index(letter) + 1
    else:
        is_call = parts["payoff"].startswith("c")
        month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"]) + 1
    expiry = datetime.date(CENTURY + int(parts["year"][-2:]), month, int(parts["day"]))
    strike = int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts["strike"].replace("d", "."))
    return Contract(parts["root"].upper(), expiry, "call" if is_call else "put", strike, is_coin)
