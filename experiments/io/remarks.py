"""What a title says beside its name, as in `Rate (%)`, and a number format beside its digits, as in `0.05 bp`.

Each word must be known for its column. One that is not, as in `spot (chg)`, may change what the numbers mean.
"""

import re
import unicodedata

LONGEST_TITLE = 200  # longer text is no name of ours, and searching it for a unit takes quadratic time
PARTS_OF_ONE = {"percent": 100, "bp": 10_000}

_TITLE = re.compile(r"(?<=\S)\s*(\(.*\)|\[.*\]|\bin ?%)\s*$")
_WORD = re.compile(r"[^\W\d_]+|\d+|[^\w\s.,:;/()\[\]{}'\"`’#?=\u200b-\u200f\ufeff-]")
_SCALES = {
    "bp": r"bps?|basis( points?)?|basispoints?",
    "percent": r"percentage points?|% points?|%|pct|per ?cent(age)?|pp|ppts?",
}
# Sizes that only the user can apply: a dividend in cents is right as it stands if the spot is in cents too.
_SIZES = r"cents?|pence|gbx|0{3,}( s)?|thousands?|millions?|mm|mn|‰"
_ANY_SIZE = "|".join([*_SCALES.values(), _SIZES])
_CURRENCIES = (
    r"[rcaus]{0,2} ?\$|hk \$|[€£¥₹₩]|usd[ct]?|eur|gbp|chf|jpy|cad|aud|nzd|hkd|sgd|cn[yh]|inr|krw|twd|[sn][eo]k|dkk|pln"
    r"|czk|huf|zar|brl|mxn|btc|eth|kr|zł|rs|dollars?|euros?|ccy|(local )?currency"
)
_POINTS = r"(index )?(points?|pts?)"
_ANY_COLUMN = r"in|of|the|input|optional|required|decimals?|fraction"
_MONEY = rf"{_CURRENCIES}|{_POINTS}|(per )?(share|unit)|price|level"
_RATE = (
    r"(cont|continuous(ly)?)( comp(ounded|ounding)?)?|cc|nacc|annual(i[sz]ed)?|ann|p a|pa|per (annum|year)"
    r"|act(ual)? 365( f(ixed)?)?|zero( coupon)?|rate|yield|flat"
)
_PARAMETER = r"heston|model|calibrated|fitted|annual(i[sz]ed)?"
_VARIANCE = rf"{_PARAMETER}|var(iance)?|initial|long (run|term)|v 0"
_QUOTE = r"mid|bid|ask|last|mark|close|settle(ment)?|calls?|puts?"
_TIME = r"calendar|act(ual)? 365( f(ixed)?)?|to (expiry|maturity)"
_BY_KIND = {
    "spot forward": rf"{_MONEY}|{_QUOTE}|closing|current|today|ref(erence)?|underlying|index|stock",
    "strike wing lower_barrier upper_barrier rebate": _MONEY,
    "amount cash_dividends": rf"{_MONEY}|cash|gross|time|amount",
    "price bid ask spot_bid spot_ask": rf"{_MONEY}|{_QUOTE}",
    "implied_vol bid_vol ask_vol": rf"{_QUOTE}|annual(i[sz]ed)?|black( scholes)?|bs|implied|iv|vols?",
    "moneyness": r"k|s|f|strike|spot|forward|fwd",
    "rate rate_curve": rf"{_RATE}|{_CURRENCIES}|risk free|domestic|sofr|sonia|estr|ois",
    "dividend dividend_curve": rf"{_RATE}|foreign|div(idend)?",
    "v0 theta": _VARIANCE,
    "kappa": rf"{_PARAMETER}|speed|mean reversion|(1|per) (year|yr|y)",
    "sigma": rf"{_PARAMETER}|vol(atility)? of (vol(atility)?|var(iance)?)",
    "rho": rf"{_PARAMETER}|corr(elation)?|spot vol",
    "quantity multiplier": r"contracts?|lots?|units?|options?|shares?|signed|net|per|number|no|long|short|\+",
    "maturity time tenor days": _TIME,
}
_KNOWN = {name: words for names, words in _BY_KIND.items() for name in names.split()}
_OF_A_MOVE = {
    "shift": r"shift|bump|change|chg|δ|∆|\+|±|add(ed|itive)?|abs(olute)?|parallel",
    "factor": r"factor|multipl(e|ier|icative)|x|×|\*|times|ratio",
}


def split(title: str) -> tuple[str, str]:
    """The name, and the remark in brackets after it."""
    title = unicodedata.normalize("NFKC", title.strip()[:LONGEST_TITLE])
    remark = _TITLE.search(title)
    return (title[: remark.start()], remark[1]) if remark else (title, "")


def words(text: str) -> list[str]:
    """The words, numbers and signs of some text, in lower case. A capital starts a word, as in RateShiftBp."""
    text = unicodedata.normalize("NFKC", text[:LONGEST_TITLE]).replace("GBp", "pence")
    return _WORD.findall(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())


def remark_of(title: str) -> str:
    """All that a column is not matched by: what stands in brackets, and any sign, such as the + of `spot +/-`."""
    name, remark = split(title)
    signs = [word for word in words(name) if not word.isalnum()]
    return " ".join([*signs, *words(remark)])


def scale_in(text: str) -> str | None:
    """The key of PARTS_OF_ONE that a title or a cell names."""
    spaced = " ".join(words(text))
    named = (
        scale
        for scale, spellings in _SCALES.items()
        if _without(spellings, spaced) != spaced or re.search(rf"(shift|rate|yield)({spellings})$", spaced)
    )
    return next(named, None)


def without_scale(text: str) -> str:
    """A cell such as 25bp, as 25."""
    return re.sub(rf"(?<![a-z])({_SCALES['bp']}|pp|ppts?|pct)\s*$", "", text, flags=re.IGNORECASE)


def is_size(text: str) -> bool:
    """Whether the text only says by what the numbers are scaled, as `in cents` and `bp` do."""
    return bool(re.fullmatch(rf"(in )?({_ANY_SIZE})", " ".join(words(text))))


def states_a_size(text: str) -> bool:
    """As a line such as `All amounts in cents` does."""
    spaced = " ".join(words(text))
    return is_size(text) or _without(rf"in ({_ANY_SIZE})", spaced) != spaced


def is_money(text: str) -> bool:
    """Whether the text is only a currency, or points of an index."""
    return not _without(f"{_CURRENCIES}|{_POINTS}", " ".join(words(text)))


def not_understood(remark: str, name: str) -> str:
    """What is left of a remark without the words that are known for the column `name`."""
    stem, _, move = name.rpartition("_")
    known = [*_SCALES.values(), _ANY_COLUMN]
    known += [_OF_A_MOVE[move], _KNOWN[stem]] if move in _OF_A_MOVE else [_KNOWN.get(name, _ANY_COLUMN)]
    return _without("|".join(reversed(known)), remark)


def _without(spellings: str, spaced: str) -> str:
    return " ".join(re.sub(rf"(?<!\S)({spellings})(?!\S)", "", spaced).split())
