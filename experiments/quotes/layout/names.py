"""What the columns of quote files are called."""

from experiments.io import book
from experiments.io.names import COMMON
from experiments.io.reading import Reading
from experiments.io.table import key

EXOTIC = ("lower_barrier", "upper_barrier", "cash_dividends")
PRICES = ("bid", "ask", "price")
QUOTED = (*PRICES, "implied_vol", "bid_vol", "ask_vol")
TIMES = ("maturity", "days", "expiry")
LEVELS = ("strike", "moneyness", "level")

# Two columns that differ under the names of one line leave the choice to the user.
NAMES = COMMON | {
    "maturity": COMMON["maturity"].replace(" tenor", ""),
    "implied_vol": "iv impliedvolatility impvol implvol ivol midiv midvol marketvol bsvol",
    "price": "mid midprice optionprice marketprice premium",
    "bid": "bidprice bestbid",
    "ask": "askprice offer bestask bestoffer",
    "bid_vol": "bidiv ivbid bidimpliedvol",
    "ask_vol": "askiv ivask askimpliedvol",
    "forward": "fwd f forwardprice",
    "weight": "w weights",
    "moneyness": "",
    "level": "",  # a grid's label that may be a strike or a moneyness
    "symbol": "",
    "underlying": "",
    "root": "",
    "clock": "",
    "am_settlement": "",
    "spot_bid": "",
    "spot_ask": "",
    **{name: book.NAMES[name] for name in EXOTIC},
}
# Names that files hold side by side, best first.
FALLBACKS = {
    "payoff": "optiontyp optntp opttype putorcall callorput pc putcallflag contracttype optionright",
    "strike": "strikepr strkpric strikepx strk",
    "moneyness": "relativestrike strikepct pctstrike pctspot spotmoneyness forwardmoneyness fwdmoneyness",
    "maturity": "tenor tenors term maturities timetoexp yte expiryyears months",
    "days": "daystoexp daysuntilexpiration expirydays remainingdays",
    "expiry": "expirydt xprydt expirdate expires exp expiries expirations expirationtimestamp expiretime "
    "expirygroup lasttradedateorcontractmonth expireunix",
    "date": "datadate quotedatetime quotereadtime tradedate tradingdate traddt businessdate snapshotdate valuedate "
    "observationdate obsdate today datetime quotetimestamp timestamp creationtimestamp quoteunixtime",
    "clock": "quotereadtime quotedatetime quotetime quotetimehours snapshottime",
    "spot": "activeunderlyingprice1545 activeunderlyingprice underlyingmid underlyingclose underlyingvalue "
    "underlyinglastprice underlyingspot undprice undpx undrlygpric ulprice stkpx stockpriceclose adjstockclose "
    "indexprice indexlevel spotrate spotlevel spotref refspot",
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "forward": "impfwd impliedforward implfwd fwdprice atmforward futureprice futuresprice",
    "rate": "zerorate irate",
    "dividend": "impliedyield impldvdyld dividendrate divrate",
    "bid": "bid1545 bideod bestbidprice bidpx pxbid",
    "ask": "ask1545 askeod bestaskprice askpx pxask offerprice",
    "price": "midpoint pxmid mark markprice markpx settlement settle settlementprice settleprice settlepr sttlmpric "
    "lastprice last lastsale ltp lasttradedprice pxlast latest close closeprice clspric",
    # A bare `vol` is last: beside any other of these it is the volume.
    "implied_vol": "markiv markvol implvolatility impliedvolatility1545 implvolat ivm ivmid impliedvols volatility vol",
    "bid_vol": "bidvol bidimpliedvolatility",
    "ask_vol": "askvol askimpliedvolatility",
    "symbol": "contractsymbol optionsymbol occsymbol contractname instrumentname instid contract instrument option",
    "underlying": "underlyingsymbol underlyingticker underlyingname undsymbol stocksymbol actsymbol ticker tckrsymb "
    "basecurrency symbol secid",
    "root": "optionroot rootsymbol tradingclass",
}


def _names_by_key() -> dict[str, str]:
    found = {key(name): name for name in NAMES}
    for names in (NAMES, FALLBACKS):
        for name, others in names.items():
            for other in others.split():
                found.setdefault(other, name)
    return found


_BY_KEY = _names_by_key()


def name_of(title: str, reading: Reading) -> str | None:
    """Our name for a column with this title, taken by itself."""
    own = key(title)
    mapped = (name for name, theirs in reading.columns.items() if own and key(theirs) == own)
    return next(mapped, _BY_KEY.get(own))
