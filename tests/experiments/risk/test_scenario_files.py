import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from experiments.io.reading import Reading
from experiments.io.scenarios import MOST_SCENARIOS, MOVABLE, read_scenarios


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenarios") / "moves.csv"

    def read(text, **reading):
        path.write_text(text, encoding="utf-8")
        return read_scenarios(path, Reading(**reading))

    return read


def moved(found, name, value):
    assert found.columns.faults == {}
    return found.moves[name].applied(value, np.arange(found.columns.size)).tolist()


numbers = st.none() | st.floats(-0.1, 0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.sampled_from(MOVABLE), st.lists(st.tuples(numbers, numbers, numbers), min_size=1), st.booleans())
def test_a_scenario_replaces_then_multiplies_then_adds(read, name, rows, is_german):
    lines = [f"name;{name}_shift;{name.upper()};{name} Factor"]
    lines += [";".join(["x", *("" if number is None else repr(number) for number in row)]) for row in rows]
    text = "\n".join(lines)
    expected = [
        (7.0 if level is None else level) * (1 if factor is None else factor) + (shift or 0)
        for shift, level, factor in rows
    ]
    assert moved(read(text.replace(".", ",") if is_german else text), name, 7.0) == expected


@given(st.lists(st.sampled_from([*"019.,-+e%()$ −;x", "bp", "nan", "inf", "1e999"]), max_size=6).map("".join))
def test_any_cell_is_a_finite_number_or_a_fault(read, cell):
    found = read(f'name,v0_shift\na,0.5\nbase,"{cell}"\n', decimal="point")
    assert set(found.columns.faults) <= {1} and np.isfinite(found.moves["v0"].shift).all()


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("rate_shift", "-0.0025"),
        ("rate_shift", "-0.25%"),
        ("rate_shift", "-25bp"),
        ("Rate Bump", "−25 bps"),
        ("r_shift (%)", "-0.25"),
        ("rate_shift (bp)", "-25"),
        ("rate_shift_bps", "-25"),
        ("RateShiftBp", "-25"),
        ("RATESHIFTBPS", "-25"),
        ("rate_shift (pp)", "-0.25"),
        ("rate_shift (Δ in % points)", "-0.25"),
        ("rateShiftPct", "-0.25"),
        ("rate shift [basis points]", "-0.25%"),
    ],
)
def test_a_shift_may_be_in_percent_or_basis_points(read, title, cell):
    assert moved(read(f"name,{title}\na,{cell}\nbase,\n"), "rate", 0.04) == pytest.approx([0.0375, 0.04])


def test_flags_map_a_column_and_give_its_unit(read):
    found = read("dr\n2\n", columns={"scenarios.rate_shift": "dr"}, units={"scenarios.rate_shift": "percent"})
    assert moved(found, "rate", 0.04) == pytest.approx([0.06])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("spot_shift\n-5%", "write 0.95 under spot_factor"),
        ("spot_shift (%)\n-5", "write 0.95 under spot_factor"),
        ("spot\n95%", "write 0.95 under spot_factor"),
        ("rate_shift\n25", "--unit scenarios.rate_shift=percent"),
        ("rate_shift\nup bp", "not a number"),
        ("kappa\nhigh", "not a number"),
        ("kappa\nNaN", "for no change an empty cell"),
        ("name,spot_factor\nTotal,8.1", "seems to sum up the others"),
        ("name,spot_factor\n,-", "neither a name nor a number"),
    ],
)
def test_a_cell_in_doubt_is_a_fault(read, text, cause):
    assert cause in read(text).columns.faults[0]


def test_a_shift_that_is_likelier_in_percent_gets_a_warning(read):
    with pytest.warns(UserWarning, match="line 3: rate_shift is 0.25, and is read as a fraction"):
        read("rate_shift\n0.01\n0.25\n")


@pytest.mark.parametrize(
    "title",
    ["spot_shfit", "sopt", "kapa", "vol_shift", "spot_return", "strike", "EquityShock", "v0_factor", "var0_factor"],
)
def test_a_column_that_seems_to_move_something_is_refused(read, title):
    with pytest.raises(ValueError, match=f"'{title}'"):
        read(f"v0_factor,{title}\n1.1,0.5\n")


@pytest.mark.parametrize(
    "title",
    [
        "rate (shift)",
        "spot (chg)",
        "spot (x)",
        "rate (Δ)",
        "spot +/-",
        "spot ×",
        "spot*",
        "v0 [vol]",
        "spot_factor (log)",
    ],
)
def test_a_remark_that_is_not_understood_is_refused(read, title):
    with pytest.raises(ValueError, match=f"{re.escape(repr(title))} would be read as .* not understood"):
        read(f"{title}\n0.05\n")


def test_a_mapped_column_is_read_despite_its_remark(read):
    with pytest.warns(UserWarning, match="read as spot_shift, whatever 'desk' means"):
        found = read("spot (desk chg)\n5\n", columns={"scenarios.spot_shift": "spot (desk chg)"})
    assert moved(found, "spot", 100) == [105]


@pytest.mark.parametrize("text", ["spot_factor\n+5%", "v0_factor (%)\n5\n-5", "spot\n+5", "rate\n-1%\n+25bp"])
def test_a_signed_change_is_no_level_and_no_factor(read, text):
    with pytest.raises(ValueError, match="sign suggests a change"):
        read(text)


@pytest.mark.parametrize("cells", ["0.05\n0.02", "95\n105"])
def test_returns_and_percentages_under_spot_factor_get_a_warning(read, cells):
    with pytest.warns(UserWarning, match="far from 1"):
        read(f"spot_factor\n{cells}\n")


LADDER = "name,spot_factor\na,0.8\nb,0.9\nc,1\nd,1.1\ne,1.25\n"


@pytest.mark.parametrize(
    "last",
    [
        *("Std. Dev.,0.14", "Max,1.25", "MEDIAN:,1", "Source: the desk,", "Not for distribution"),
        *(",5.05", ",1.01", "Summe,5.05", "Écart-type,0.17"),
    ],
)
def test_a_statistic_or_a_note_is_left_out(read, last):
    assert list(read(LADDER + last).columns.faults) == [5]


def test_statistics_are_found_where_no_column_holds_names(read):
    with pytest.warns(UserWarning, match="without effect: 'case'"):
        assert list(read(LADDER.replace("name", "case") + "Max,1.25").columns.faults) == [5]


@pytest.mark.parametrize("last", ["Black Monday,0.5", "Max drawdown,0.45", "Base case,", "skew,1", "melt-up,2"])
def test_a_stress_is_read_without_a_word(read, last):
    assert read(LADDER + last).columns.faults == {}


@pytest.mark.parametrize(
    ("last", "doubt"), [("boom,9", "far outside"), ("Confidential,", "moves nothing"), (",0.7", "has no name")]
)
def test_a_row_in_doubt_counts_with_a_warning(read, last, doubt):
    with pytest.warns(UserWarning, match=f"line 7: .*{doubt}"):
        assert read(LADDER + last).columns.faults == {}


def test_among_few_rows_a_statistic_is_only_in_doubt(read):
    with pytest.warns(UserWarning, match="line 4: the row holds the standard deviation"):
        assert read("name,spot_factor\na,0.9\nb,1.1\nVolatility,0.14\n").columns.faults == {}
    assert read("rate_shift\n0.01\n0.02\n0.03\n").columns.faults == {}


def test_an_ignored_column_is_passed_over(read):
    assert list(read("spot_factor,strike\n0.9,100\n", columns={"scenarios.ignore": "strike"}).moves) == ["spot"]


def test_other_columns_are_named(read):
    with pytest.warns(UserWarning, match="without effect: column 1, 'risk factor', 'weight'"):
        read(",v0_factor,risk factor,weight,blank\n0,1.1,vol,0.5,\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("name\na\n", "no column moves anything"), ("a,b\n1,2\n", "no header"), ("name,rho\n", "no scenario")],
)
def test_a_file_that_moves_nothing_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_too_many_scenarios_are_refused_before_the_rest_is_read(read):
    with pytest.raises(ValueError, match="limit of 250,000 rows"):
        read("spot\n" + "1\n" * (MOST_SCENARIOS + 1) + '"a quote that is never closed\n\n')


def test_a_workbook_gives_its_sheet_of_scenarios(tmp_path):
    workbook = Workbook()
    workbook.active.append(["spot", "rate", "strike"])
    sheet = workbook.create_sheet("Scenarios")
    for row in (["Date", "Spot factor"], [2008, 0.8], [None, 1.1]):
        sheet.append(row)
    workbook.save(tmp_path / "risk.xlsx")
    found = read_scenarios(tmp_path / "risk.xlsx", Reading())
    assert found.names.tolist() == ["2008", "2"] and moved(found, "spot", 100) == pytest.approx([80, 110])
