import csv
import datetime
import io
import re
import tracemalloc
import warnings
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import PatternFill
from openpyxl.utils.datetime import MAC_EPOCH

from experiments import read_quotes
from experiments.io import table
from experiments.io.book import NAMES, read_book
from experiments.io.cells import Ambiguous, parse_date, parse_number
from experiments.io.columns import Columns, load
from experiments.io.files import csv_text
from experiments.io.reading import Reading
from experiments.io.toml import read_parameters
from experiments.studies.spec import read_study
from experiments.training.specs import read_spec
from support import ROOT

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


@given(st.lists(st.text(st.sampled_from("a ,;\"'\r\n\t\v\f\0\x1a\x1c\x85\u2028")), min_size=2, max_size=3))
def test_any_text_stays_in_its_cell(row):
    text = csv_text([row, row])
    assert list(csv.reader(io.StringIO(text, newline=""))) == [row, row]
    assert list(csv.reader(text.splitlines(keepends=True))) == [row, row]


def test_a_quote_that_is_never_closed_swallows_no_row(tmp_path):
    with pytest.raises(ValueError, match=r"line 2 runs on.*quotation mark"):
        read(tmp_path, b'strike,maturity,forward,iv,note\n90,1,100,0.2,"odd\n\n\n110,1,100,0.2\n')


def test_a_misspelt_column_of_quotes_is_refused(tmp_path):
    with pytest.raises(ValueError, match="'divdend' looks like a misspelt dividend"):
        read(tmp_path, b"strike,maturity,spot,rate,divdend,iv\n90,1,100,0.03,0.02,0.2\n")


def test_a_title_with_no_readable_date_asks_for_the_flag(tmp_path):
    (tmp_path / "quotes").write_text("Date: soon\n" + CLEAN)
    with pytest.raises(ValueError, match=r"quotes: an expiry needs today's date\. Give it with --date"):
        read_quotes(tmp_path / "quotes")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sigma = " + "9" * 5000, "too many digits"),
        ("sigma = 0x" + "f" * 5000, "model.sigma has too many digits"),
        ("sigma" + ".a" * 100 + " = 1", "nested"),
        ("sigma" + ".a" * 100_000 + " = 1", "dots"),
        ("sigma = 1e308", "too large|sigma"),
    ],
    ids=["decimal", "hexadecimal", "deep", "very deep", "overflow"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_extreme_study_is_refused_by_name(tmp_path, line, message):
    text = (ROOT / "examples" / "put_study.toml").read_text()
    (tmp_path / "study.toml").write_text(re.sub(r"(?m)^sigma = .*", line, text))
    with pytest.raises(ValueError, match=f"study.toml: .*({message})"):
        read_study(tmp_path / "study.toml")


def sheet_of(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


def columns_of(path, **reading):
    return Columns(load(path, NAMES, Reading(**reading)), NAMES, Reading(**reading), {})


def saved(sheet, folder):
    sheet.parent.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    ("title", "value", "number_format", "rate"),
    [
        ("Rate (%)", 0.05, "0.00%", 0.05),
        ("Rate (%)", 5, "0.00", 0.05),
        ("rate", 0.05123456789012345, "0%", 0.05123456789012345),
        ("Rate (%)", 0.05125, "0.000%", 0.05125),
        ("Rate (%)", 1e-7, "0.0%", 1e-7),
        ("Rate (%)", -0.01, "0.0%;[Red](0.0%)", -0.01),
        ("Rate (%)", -0.01, "0.0%;;", -0.01),
        ("Rate (%)", -1, "0.0%;-0.0", -0.01),
        ("Rate (%)", 5, "[<1]0.0%;0.0", 0.05),
        ("Rate (%)", 5, '0.00"%"', 0.05),
        ("rate", 0.5, r"0.00\%", 0.005),
        ("Rate (%)", 5, "0.00_%", 0.05),
    ],
)
@pytest.mark.parametrize("decimal", [None, "comma"])
def test_a_workbooks_percentage_is_what_it_shows(tmp_path, title, value, number_format, rate, decimal):
    sheet = sheet_of(["strike", title], [100, value])
    sheet["B2"].number_format = number_format
    columns = columns_of(saved(sheet, tmp_path), decimal=decimal)
    assert columns.rates("rate").tolist() == [rate] and not columns.faults


def test_a_strike_shown_in_percent_is_refused(tmp_path):
    sheet = sheet_of(["strike", "rate"], [0.9, 0.05])
    sheet["A2"].number_format = "0%"
    columns = columns_of(saved(sheet, tmp_path))
    columns.numbers("strike")
    assert columns.faults == {0: "strike is '90%', in percent, but it must be an amount."}


def test_a_shown_percentage_does_not_settle_the_decimal_mark_of_text(tmp_path):
    sheet = sheet_of(["strike", "rate"], ["1.250", 0.055])
    sheet["B2"].number_format = "0.0%"
    with pytest.raises(ValueError, match="--decimal"):
        columns_of(saved(sheet, tmp_path)).numbers("strike")


def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path):
    columns = columns_of(saved(sheet_of(["strike", "dividend"], [100, "=A2/5000"]), tmp_path))
    columns.rates("dividend", 0.0)
    assert "'=A2/5000', a formula that was never calculated" in columns.faults[0]


def far_cells(folder):
    sheet = sheet_of(["strike", "rate"], [100, 0.05])
    for row in (*range(1, 200), 1_048_576):
        sheet.cell(row, 16_384).fill = PatternFill("solid", fgColor="FFFF00")
    return saved(sheet, folder)


def far_note(folder):
    sheet = sheet_of(["strike", "rate"], *[[100, 0.05]] * 200)
    sheet.cell(1, 16_384, "note")
    return saved(sheet, folder)


def wide_header(folder):
    (folder / "book.csv").write_text("strike,rate" + "," * 16_382 + "\n" + "100,0.05\n" * 5000)
    return folder / "book.csv"


@pytest.mark.parametrize(("make", "shape"), [(far_cells, (1, 2)), (far_note, (200, 3)), (wide_header, (5000, 2))])
def test_empty_space_takes_no_memory(tmp_path, monkeypatch, make, shape):
    path = make(tmp_path)
    monkeypatch.setattr(table, "MOST_BYTES", 2**20)  # reading sets this much aside
    tracemalloc.start()
    try:
        assert load(path, NAMES, Reading()).cells.shape == shape
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 2**20  # 200 full rows would take 25 MB


def test_cells_are_counted_before_the_rest_of_a_sheet_is_read(tmp_path, monkeypatch):
    path = saved(sheet_of(["strike", "rate"], *[[100, 0.05]] * 100, [12345, 0.05]), tmp_path)
    path.write_bytes(with_sheet(path.read_bytes(), lambda xml: xml.replace(b"12345", b"unreadable")))
    monkeypatch.setattr(table, "MOST_CELLS", 100)
    with pytest.raises(ValueError, match="limit of 100 cells"):
        load(path, NAMES, Reading())


def test_short_rows_count_at_the_width_of_their_header(tmp_path):
    names = ",".join(f"n{place}" for place in range(20_000))
    with pytest.raises(ValueError, match="limit of 60,000,000 cells"):
        read(tmp_path, f"strike,{names}\n".encode() + b"100\n" * 4000)


def with_sheet(data, change):
    """A workbook with the XML of its sheets changed."""
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, change(source.read(name)) if "worksheets/" in name else source.read(name))
    return out.getvalue()


PIECES = [*(mark.encode() for mark in '",;\n\r%-.=[]e09'), b"", b"\xff", b"1e999", b"nan", b"9" * 400, b"true"]
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(PIECES)), min_size=1, max_size=3)


def edited(data, changes):
    for fraction, length, piece in changes:
        start = int(fraction * len(data))
        data = data[:start] + piece + data[start + length :]
    return data


def book_inputs(path):
    book = read_book(columns_of(path))
    return [book.inputs(rows) for rows in book.kinds()]


def dated_quotes(path):
    return read_quotes(path, date="2026-12-21")


def example(name):
    return lambda changes: edited((ROOT / "examples" / name).read_bytes(), changes)


WORKBOOK = workbook()


@pytest.mark.parametrize(
    ("reader", "make"),
    [
        (book_inputs, example("book.csv")),
        (dated_quotes, lambda changes: edited(AMERICAN.encode(), changes)),
        (dated_quotes, lambda changes: edited(WORKBOOK, changes)),
        (dated_quotes, lambda changes: with_sheet(WORKBOOK, lambda xml: edited(xml, changes))),
        (read_study, example("put_study.toml")),
        (read_parameters, example("put_study.toml")),
        (read_spec, example("small_spec.toml")),
    ],
)
@settings(max_examples=40)
@given(changes=edits)
def test_a_mangled_file_gives_a_result_or_a_message(tmp_path_factory, reader, make, changes):
    path = tmp_path_factory.getbasetemp() / "mangled.txt"
    path.write_bytes(make(changes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert reader(path) is not None
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith((".", "?"))


BOOK = {"payoff": "call", "spot": 100, "strike": 90, "maturity": 0.5, "rate": 0.05, "dividend": 0.01}
BOOK |= {"v0": 0.04, "kappa": 2, "theta": 0.05, "sigma": 0.5, "rho": -0.7}


def book_with(folder, name, title, cell, rest=""):
    row = {own: value for own, value in BOOK.items() if own != name} | {title: cell}
    (folder / "book.csv").write_text(csv_text([row.keys(), row.values()]) + rest, encoding="utf-8")
    return read_book(columns_of(folder / "book.csv", date="2027-01-01"))


@pytest.mark.parametrize(
    ("name", "title", "cell"),
    [
        ("strike", "Strike (K)", 90),
        ("strike", "Strike* [US$]", 90),
        ("spot", "Spot (close, EUR)", 100),
        ("rate", "Rate (% p.a., cont. comp.)", 5),
        ("rate", "rate", "500 bp"),
        ("dividend", "Div yield (bps)", 100),
        ("maturity", "T (yrs, ACT/365)", 0.5),
        ("maturity", "Maturity (mo)", 6),
        ("maturity", "maturity [d]", 182.5),
        ("sigma", "sigma (vol of vol)", 0.5),
        ("payoff", "Type (C/P)", "C"),
    ],
)
def test_a_remark_that_is_understood_gives_the_plain_number(tmp_path, name, title, cell):
    book = book_with(tmp_path, name, title, cell)
    assert not book.columns.faults
    assert {own: (book.numbers | book.words)[own][0] for own in BOOK} == BOOK


def test_the_remark_of_a_column_of_dates_is_its_form(tmp_path):
    assert book_with(tmp_path, "maturity", "Maturity (YYYY-MM-DD)", "2028-01-01").numbers["maturity"] == [1]


@pytest.mark.parametrize(
    ("name", "title", "cell"),
    [
        ("spot", "spot (pence)", 100),
        ("dividend", "dividend ($)", 0.1),
        ("dividend", "DividendPct", 0.1),
        ("rate", "rate (semi-annual)", 0.05),
        ("maturity", "maturity (trading days)", 126),
        ("maturity", "days (years)", 1),
        ("theta", "theta (vol)", 0.2),
        ("exercise", "Ausübung", "American"),
    ],
)
def test_a_title_that_may_change_the_price_is_refused(tmp_path, name, title, cell):
    with pytest.raises(ValueError, match=f"{re.escape(repr(title))}.*--column"):
        book_with(tmp_path, name, title, cell)


@given(st.text("hjqz", min_size=2, max_size=6), st.sampled_from(sorted(BOOK.keys() - {"payoff"})))
@settings(max_examples=25)
def test_no_unknown_word_of_a_remark_is_dropped(tmp_path_factory, word, name):
    with pytest.raises(ValueError, match=f"'{word}' is not understood"):
        book_with(tmp_path_factory.getbasetemp(), name, f"{name} (in {word})", BOOK[name])


def test_a_quotes_unknown_remark_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="read as rate, whatever 'simple' means"):
        read(tmp_path, CLEAN.replace("rate", "rate (simple)").encode())


def test_a_cash_dividend_is_no_yield(tmp_path):
    assert "a sum of money" in book_with(tmp_path, "dividend", "dividend", "$0.15").columns.faults[0]


@pytest.mark.parametrize(("title", "cell"), [("rate", 0.45), ("rate_curve", "1:0.15 2:0.45")])
def test_a_high_bare_rate_gets_a_warning(tmp_path, title, cell):
    with pytest.warns(UserWarning, match=f"line 2: {title} is 0.45, .*--unit {title}=percent"):
        book_with(tmp_path, "rate", title, cell)


def test_a_second_header_with_other_columns_is_refused(tmp_path):
    with pytest.raises(ValueError, match="line 3: a second header"):
        book_with(tmp_path, "rho", "rho", -0.7, rest="payoff,strike,spot\nput,90,100\n")


@pytest.mark.parametrize(
    ("name", "number_format", "number"),
    [
        ("rate", '0.00" bp"', 0.0005),
        ("rate", r"0.00\ \b\p", 0.0005),
        ("strike", '#,##0.00" EUR"', 5),
        ("strike", '0.0,"k"', 5),
        ("maturity", '0" yrs"', 5),
        ("maturity", '0" days"', None),
        ("strike", '0"k"', None),
    ],
)
def test_a_number_formats_label_is_understood_or_a_fault(tmp_path, name, number_format, number):
    sheet = sheet_of(["spot", name], [100, 5])
    sheet["B2"].number_format = number_format
    columns = columns_of(saved(sheet, tmp_path))
    (found,) = columns.numbers(name)
    assert "not understood" in columns.faults[0] if number is None else found == number


@pytest.mark.parametrize(("stored", "asks", "is_read"), [(b"0", True, False), (b"0", False, True), (b"1", True, True)])
def test_a_stored_zero_is_no_result_where_a_calculation_is_due(tmp_path, stored, asks, is_read):
    sheet = sheet_of(["strike", "rebate"], [100, "=A2-100"])
    sheet.parent.calculation.fullCalcOnLoad = asks or None
    path = saved(sheet, tmp_path)
    path.write_bytes(with_sheet(path.read_bytes(), lambda xml: re.sub(b"<v ?/>|<v></v>", b"<v>%b</v>" % stored, xml)))
    columns = columns_of(path)
    (found,) = columns.numbers("rebate")
    assert found == float(stored) if is_read else "never calculated" in columns.faults[0]


def test_hidden_rows_are_named_and_a_hidden_sheet_is_passed_over(tmp_path):
    sheet = sheet_of(["strike", "rate"], [90, 0.05], [100, 0.05])
    sheet.parent.copy_worksheet(sheet).sheet_state = "hidden"
    sheet.row_dimensions[3].hidden = True
    with pytest.warns(UserWarning, match="row 3 is hidden"):
        assert columns_of(saved(sheet, tmp_path)).size == 2
    assert columns_of(tmp_path / "book.xlsx", sheet="Sheet Copy").size == 2


def test_days_count_from_the_workbooks_own_epoch(tmp_path):
    expiry = datetime.date(2027, 6, 18)
    count = (expiry - datetime.date(1904, 1, 1)).days
    sheet = sheet_of(["strike", "expiry"], [count, count], [count, expiry])
    sheet.parent.epoch = MAC_EPOCH
    columns = columns_of(saved(sheet, tmp_path))
    assert columns.dates("expiry").tolist() == [expiry.toordinal()] * 2
    assert columns.numbers("strike").tolist() == [count] * 2


def test_rows_are_counted_before_the_rest_of_a_sheet_is_read(tmp_path):
    path = saved(sheet_of(["strike", "rate"], *[[100, 0.05]] * 70, [12345, 0.05]), tmp_path)
    path.write_bytes(with_sheet(path.read_bytes(), lambda xml: xml.replace(b"<v>12345", b"<v>unreadable")))
    with pytest.raises(ValueError, match="limit of 10 rows"):
        load(path, NAMES, Reading(), table.Role(most_rows=10))


def test_text_in_several_fonts_is_one_text(tmp_path):
    title = CellRichText("stri", TextBlock(InlineFont(b=True), "ke"))
    assert columns_of(saved(sheet_of([title, "rate"], [100, 0.05]), tmp_path)).table.header == ["strike", "rate"]
