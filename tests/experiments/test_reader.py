import csv
import datetime
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments import read_quotes
from experiments.io.cells import Ambiguous, parse_date, parse_number
from experiments.io.files import csv_text

CLEAN = "strike,expiry,spot,rate,implied_vol\n1200.5,2027-06-18,1250,0.035,0.25\n1300,2027-12-17,1250,0.035,0.2\n"
GERMAN = "Strike;Expiry;Spot;Rate;Implied Vol\n1.200,5;18.06.2027;1.250;3,5 %;25 %\n1.300;17.12.2027;1.250;3,5 %;20 %\n"
AMERICAN = 'K,Expiration,S,r (%),IV\n"$1,200.50",6/18/2027,"1,250",3.5,25%\n\n"$1,300",12/17/27,"1,250",3.5,20%\n'


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Quotes")
    rows = [1200.5, datetime.date(2027, 6, 18), 1250, 0.035, 0.25], [1300, 46738, "1250", 0.035, 0.2]
    for row in (["Übersicht"], [], CLEAN.split()[0].split(","), *rows):
        sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def read(tmp_path, data):
    (tmp_path / "quotes").write_bytes(data)
    quotes = read_quotes(tmp_path / "quotes", date="2026-12-21")
    return [*quotes.strike, *quotes.maturity, *quotes.spot, *quotes.rate, *quotes.vol]


@pytest.mark.parametrize(
    "make",
    [
        lambda: CLEAN.encode("utf-8-sig"),
        lambda: CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda: ("Übersicht\n\n" + GERMAN).encode("cp1252"),
        AMERICAN.encode,
        workbook,
    ],
)
def test_any_spelling_gives_the_clean_files_numbers(tmp_path, make):
    assert read(tmp_path, make()) == read(tmp_path, CLEAN.encode())


def test_a_mark_that_nothing_settles_is_not_guessed(tmp_path):
    with pytest.raises(ValueError, match=r"line 2: strike is '1\.200'.*--decimal"):
        read(tmp_path, b"strike;maturity;forward;iv\n1.200;1;1250;25%\n")


@given(st.floats(-1e9, 1e9), st.sampled_from(["{:.4f}", "{:,.4f}", "{:.6e}"]), st.booleans())
def test_numbers_round_trip_with_either_decimal_mark(value, pattern, comma):
    text = pattern.format(value)
    spelt = text.translate(str.maketrans(".,", ",.")) if comma else text
    assert parse_number(spelt, {"," if comma else "."}) == float(text.replace(",", ""))


@given(
    st.dates(datetime.date(2000, 1, 1), datetime.date(2099, 12, 31)),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%a %b %d %Y", "%Y-%m-%d 16:00:00"]),
)
def test_a_date_is_read_right_or_called_ambiguous(date, pattern):
    try:
        assert parse_date(date.strftime(pattern), None) == date
    except Ambiguous:
        assert date.day <= 12 and parse_date(date.strftime(pattern), pattern.startswith("%d")) == date


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")), st.sampled_from(["=", "@", " =", "+A"]))
def test_text_never_becomes_a_formula(text, start):
    assert next(csv.reader(io.StringIO(csv_text([[start + text]]), newline=""))) == ["'" + start + text]
