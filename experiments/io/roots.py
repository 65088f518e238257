"""What the name of an underlying, or the root of a symbol, says about its options."""

import re
from collections.abc import Collection

# The roots of an index's options that settle at the close, and other names for the index.
_SAME_AS = {
    **dict.fromkeys(("SPXW", "SPXQ", "SPXPM", "GSPC"), "SPX"),
    "NDXP": "NDX",
    "RUTW": "RUT",
    "VIXW": "VIX",
    "NSEI": "NIFTY",
}
SETTLED_AT_THE_OPEN = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
US_INDICES = {*SETTLED_AT_THE_OPEN, "XSP", "XEO", "XND", "MRUT", "NQX", "MXEA", "MXEF"}
COINS = {"BTC", "ETH", "SOL", "XRP"}
INDICES_ABROAD = {
    *("DAX", "ODAX", "SX5E", "OESX", "ESTX50", "STOXX50E", "SMI", "OSMI", "UKX", "FTSE", "CAC", "AEX", "IBEX"),
    *("NKY", "N225", "HSI", "HSCEI", "KOSPI200", "XJO", "TXO"),
    *("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX"),
}
_CURRENCY_PAIR = re.compile(r"(?:(?:USD|EUR|GBP|JPY|CHF|AUD|CAD|NZD|BTC|ETH)[/_-]?){2}")

# The exchanges for coins name each expiry's future as its underlying: SYN.BTC-2APR27, BTC-PERPETUAL, BTC-USD-270402.
_COIN_FUTURE = re.compile(r"^SYN\.|-(\d\d?[A-Z]{3}\d\d|PERPETUAL)$|[-_]USD[CT]?[-_]\d{6}$")


def plain_name(text: str) -> str:
    """Without the marks that vendors put on a ticker, as in ^SPX, $SPX.X and SPX Index."""
    return re.sub(r"^[\^$._]+|\.X$|( US)? (INDEX|EQUITY)$", "", text.strip().upper())


def underlying_of(root: str) -> str:
    name = _COIN_FUTURE.sub("", plain_name(root))
    return _SAME_AS.get(name, name)


def adjusted_among(roots: Collection[str]) -> set[str]:
    """After a split or a merger, the old options trade under the root with a digit, and deliver something else."""
    return {root for root in roots if re.fullmatch(r"[A-Z.]+\d", root) and root[:-1] in roots}


def is_european(underlying: str) -> bool:
    """Whether its options are known to be."""
    known = {*US_INDICES, *INDICES_ABROAD, *COINS, "SP500", "S&P 500"}
    return underlying in known or bool(_CURRENCY_PAIR.fullmatch(underlying))
