"""The names of the columns that books and quotes share, and what kind of cell each holds."""

# Each column's other usual names, as `table.key` spells them, set apart by spaces.
COMMON = {
    "payoff": "type optiontype cp callput putcall cpflag right kind payofftype",
    "spot": "s s0 spotprice underlyingprice underlyinglast stockprice",
    "strike": "k strikeprice exerciseprice strikes",
    "maturity": "t tau ttm tte texp timetomaturity timetoexpiry timetoexpiration years maturityyears tenor",
    "days": "dte daystoexpiry daystoexpiration daystomaturity maturitydays",
    "expiry": "expiration expirationdate expirydate maturitydate exdate expdate expiredate",
    "date": "quotedate valuationdate asofdate asof pricingdate",
    "rate": "r interestrate riskfreerate riskfree rfr rf domesticrate",
    "dividend": "q dividendyield divyield dvdyld divyld div foreignrate",
    "exercise": "style exercisestyle exercisetype extype optionstyle",
}
PAIRS = ("cash_dividends", "rate_curve", "dividend_curve")
# The columns that hold no plain numbers, and so are no evidence of a file's decimal mark.
TEXT = {
    *("payoff", "exercise", "knock", "expiry", "date", *PAIRS),
    *("symbol", "underlying", "root", "clock", "side"),
}
DATES = ("expiry", "ex_date", "date")  # whose bare numbers are dates too
# By column, the other spellings of its values.
SYNONYMS = {
    "payoff": {
        "c": "call",
        "p": "put",
        "ce": "call",
        "pe": "put",
        "calls": "call",
        "puts": "put",
        "binary-call": "digital-call",
        "binary-put": "digital-put",
    },
    "exercise": {"e": "european", "a": "american", "eu": "european", "am": "american"},
    "knock": {"knock-in": "in", "knock-out": "out"},
}
# A percentage of one of these is of something that the file does not name, most often the spot.
AMOUNTS = {
    *("spot", "forward", "strike", "wing", "lower_barrier", "upper_barrier", "rebate"),
    *("price", "bid", "ask", "amount", "quantity", "multiplier", "spot_shift"),
}
# These are no sums of money: $0.50 under `dividend` is a cash dividend, and not a yield.
YIELDS = ("rate", "dividend")
