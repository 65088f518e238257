import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.io.reading import Reading
from experiments.io.schedules import read_dividends, read_rates
from fom import Curve

TODAY = datetime.date(2027, 1, 15)
CURVE = Curve([90 / 365, 1], [0.045, 0.04])
PAID = ((75 / 365, 0.75), (166 / 365, 0.8))


def read(reader, folder, text, **settings):
    (folder / "file.csv").write_text(text, encoding="utf-8")
    return reader(folder / "file.csv", Reading(**{"date": TODAY} | settings))


@pytest.mark.parametrize(
    "text",
    [
        "days,Rate (GBP)\n90,0.045\n365,0.04\n",
        "Tenor,Zero Rate\n1Y,4%\n3M,4.5%\n",
        "Term (d),Rate (bp)\n90,450\n365,400\n",
        "tenor,RatePct,Source\n3M,4.5,desk\n1Y,4,desk\n",
        "Term (days)\tYield (%)\n90\t4.5\n365\t4\n",
        "maturity,rate\n2027-04-15,0.045\n1,0.04\n",
        "date,rate\n2027-01-15,0.05\n2027-04-15,0.045\n2028-01-15,0.04\n",
        "date,ccy,tenor,rate\n2027-01-15,USD,3M,0.045\n2027-01-15,USD,12M,0.04\n",
        "Zinsen\n\nEnd date;Rate\n15.04.2027;4,5 %\n15.01.2028;4,0 %\n",
    ],
)
def test_any_layout_of_rates_gives_one_curve(tmp_path, text):
    assert read(read_rates, tmp_path, text) == CURVE


def test_with_no_date_tenors_and_months_are_twelfths(tmp_path):
    for text in ("end_date,tenor,rate\n2027-04-15,3M,0.045\n", "Maturity (months),rate\n3,0.045\n"):
        assert read(read_rates, tmp_path, text, date=None) == Curve([0.25], [0.045])


@pytest.mark.parametrize(
    "text",
    [
        "ex_date,amount\n2027-03-31,0.75\n2027-06-30,0.8\n",
        "Date,Dividends\n2027-06-30,0.8\n2027-03-31,0.75\n2027-01-15,0.7\n2026-09-30,n/a\n",
        "Symbol,Pay Date,Ex/EFF Date,Cash Amount\nA,04/20/2027,03/31/2027,$0.75\nA,07/20/2027,06/30/2027,$0.80\n",
        "days;amount\n75;0,75\n166;0,8\n200;0\n",
        f"time,amount\n{75 / 365},0.75\n{166 / 365},0.8\n",
    ],
)
def test_any_layout_of_dividends_gives_those_to_come(tmp_path, text):
    assert read(read_dividends, tmp_path, text) == PAID


@given(
    amounts=st.dictionaries(st.integers(-400, 3000), st.integers(1, 999), max_size=8),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y%m%d"]),
)
def test_dividends_round_trip_in_any_order(tmp_path_factory, amounts, spelling):
    amounts = amounts | {1: 50}
    rows = [f"{TODAY + datetime.timedelta(days):{spelling}},{cents / 100}" for days, cents in amounts.items()]
    found = read(read_dividends, tmp_path_factory.mktemp("file"), "\n".join(["ex_date,amount", *rows]), day_first=True)
    assert found == tuple((days / 365, cents / 100) for days, cents in sorted(amounts.items()) if days > 0)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_rates, "tenor,rate\n12M,0.04\n3M,0.05\n1Y,0.03\n", "line 4: tenor is '1Y', the time of line 2"),
        (read_rates, "tenor,rate\n3M,0.05\n1Q,0.03\n", "line 3: tenor is '1Q', which is not"),
        (read_rates, "tenor,rate\n3M,\n", "line 2: rate is empty"),
        (read_rates, "tenor,rate\n3M,0,05\n", "line 2: the row has more cells"),
        (read_rates, "tenor,rate\n3M,0.5\n1Y,1.5\n", "line 2: rate is 0.5, which may mean"),
        (read_rates, "tenor,rate (simple)\n3M,0.04\n", "'simple' is not understood"),
        (read_rates, "Date,3 Mo\n2027-01-13,4\n2027-01-14,4\n", "2 rows of rates by tenor, and 0 are for 2027-01-15"),
        (read_dividends, "time,amount (cents)\n0.5,55\n", "--unit dividends.amount=percent"),
        (read_dividends, "time,Amount (GBp)\n0.5,55\n", "'pence' is not understood"),
        (read_rates, "maturity,rate\n365,0.05\n", "line 2: maturity is '365', which is over 200 years"),
        (read_rates, "date,rate\n2027-01-14,0.05\n", "line 2: date is '2027-01-14', which is before today"),
        (read_rates, "ccy,tenor,rate\nUSD,3M,0.05\nEUR,1Y,0.03\n", "line 3: ccy is 'EUR' after 'USD'"),
        (
            read_rates,
            "tenor,discount\n3M,0.99\n",
            "rate is missing. Add the column, or map one with --column rates.rate",
        ),
        (read_rates, "tenor,rate\n", "no rate"),
        (read_rates, "1,0.05\n", "such as maturity and rate"),
        (read_dividends, "ex_date,amount\n2027-03-31,1\n2027-03-31,1\n", "line 3: .* the time of line 2"),
        (read_dividends, "ticker,time,amount\nA,0.5,1\nB,0.6,1\n", "line 3: ticker is 'B' after 'A'"),
        (read_dividends, "time,amount\n0.5,2%\n", "line 2: .* must be an amount"),
        (read_dividends, "time,amount\n0.5,-1\n", "line 2: amount is -1"),
        (read_dividends, "ex_date,amount\n,1\n", "line 2: ex_date is empty"),
        (read_dividends, "ex_date,amount\n03/06/2027,1\n", "line 2: .*--day-first"),
        (read_dividends, "pay_date,amount\n2027-03-31,1\n", "ex_date is missing"),
    ],
)
def test_a_fault_stops_the_file_and_names_its_place(tmp_path, reader, text, message):
    with pytest.raises(ValueError, match=rf"file\.csv.*{message}"):
        read(reader, tmp_path, text)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_rates, "tenor,rate\n12M,0.04\n1Y,0.04\n", "line 3: .* line 2, with the same rate"),
        (read_rates, "term,rate\n30,0.04\n90,0.04\n", "30 years away"),
        (read_rates, "days,rate\n30,0.21\n365,0.45\n", "line 2: rate is 0.21, .*--unit rates.rate=percent"),
        (read_rates, "tenor,rate,compounding\n1Y,0.04,annual\n", "without effect: 'compounding'"),
        (read_dividends, "All amounts in cents\ntime,amount\n0.5,55\n", "'All amounts in cents' is not read"),
        (read_dividends, "ex_date,amount\n2026-03-31,1\n", "none is paid"),
    ],
)
def test_what_is_usable_but_odd_gets_a_warning(tmp_path, reader, text, message):
    with pytest.warns(UserWarning, match=message):
        read(reader, tmp_path, text)


def test_in_a_workbook_each_file_takes_the_sheet_of_its_name(tmp_path):
    workbook = openpyxl.Workbook()
    sheets = {
        "Book": [("maturity", "rate", "time", "amount"), (1, 0.09, 1, 9)],
        "Rates": [("tenor", "rate"), ("3M", 0.045), ("1Y", 0.04)],
        "Dividends": [("ex_date", "amount"), (datetime.date(2027, 3, 31), 0.75), (datetime.date(2027, 6, 30), 0.8)],
    }
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(tmp_path / "all.xlsx")
    assert read_rates(tmp_path / "all.xlsx", Reading(date=TODAY)) == CURVE
    assert read_dividends(tmp_path / "all.xlsx", Reading(date=TODAY)) == PAID
    with pytest.warns(UserWarning, match="without effect: 'time', 'amount'"):
        assert read_rates(tmp_path / "all.xlsx", Reading(sheet="Book")) == Curve([1], [0.09])


@pytest.mark.parametrize(
    "text",
    [
        'Date,"3 Mo","4 Mo","1 Yr"\n01/19/2027,9,9,9\n01/15/2027,4.5,N/A,4\n01/14/2027,8,8,8\n',
        "Par yields\n3M,1Y\n0.045,0.04\n",
        "date,3M (bp),1Y (bp)\n2027-01-15,450,400\n",
    ],
)
def test_a_tenor_a_column_gives_todays_curve(tmp_path, text):
    with pytest.warns(UserWarning, match="par yields .* taken as zero rates"):
        assert read(read_rates, tmp_path, text) == CURVE


def test_the_advice_on_cents_gives_the_amounts(tmp_path):
    text = "days,amount (cents)\n75,75\n166,80\n"
    assert read(read_dividends, tmp_path, text, units={"dividends.amount": "percent"}) == PAID
