"""Tables in stacked sections, where a heading gives the expiry, the payoff or the market of the rows below it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from experiments.io.cells import Cell, looks_like_date, word
from experiments.io.reading import Reading
from experiments.io.symbols import parse_symbol
from experiments.io.table import Table, key
from experiments.io.tenors import parse_tenor
from experiments.quotes.layout import sides
from experiments.quotes.layout.names import LEVELS, QUOTED, TIMES, name_of
from experiments.quotes.layout.titles import is_date, is_label, is_number, title_facts
from fom.support.arrays import Vector

_SAMPLE = 50  # rows that show what a column holds
_LONGEST_HEADING = 300  # characters: longer text is prose
_NAMES_OF_A_HEADER = 2
_DATE_IN_TEXT = re.compile(
    r"\b(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|(?:19|20)\d{6}"  # 2027-06-18, 18/06/2027, 20270618
    r"|\d\d?[ -]?[a-z]{3,9}[ ,-]*(?:\d{4}|\d\d)|[a-z]{3,9} \d\d?[ ,]+\d{4})\b",  # 18 Jun 27, June 18, 2027
    re.IGNORECASE,
)
_PAYOFF_IN_TEXT = re.compile(r"\b(call|put)s?\b", re.IGNORECASE)
_TIME_LABEL = re.compile(r"^(expiry|expiration|maturity|tenor)\W*")
_UNLABELLED = "unlabelled expiry"  # a date or a tenor that a heading gives without saying what it is
_OF_THE_CONTRACT = ("expiry", "payoff")  # where sections differ in one of these, each must state it


class _Heading(NamedTuple):
    line: int
    cells: Sequence[Cell]


@dataclass
class _Section:
    start: int  # its first row
    headings: list[_Heading] = field(default_factory=list)
    facts: dict[str, Cell] = field(default_factory=dict)  # what those say, by the name of the column it stands for


def unstacked(table: Table, reading: Reading, given: Collection[str]) -> Table:
    """The table with a column for what the headings of its sections say. `given` names the columns that flags fill.

    What a heading does not say holds on from the section before, as an expiry does over its calls and then its puts.
    """
    names = [name_of(title, reading) for title in table.header]
    level = next((place for place, name in enumerate(names) if name in LEVELS), None)
    if level is None or not any(_is_quoted(title, reading) for title in table.header):
        return table  # a grid, or a table whose symbols say all that a heading could
    _refuse_a_section_among_the_titles(table, reading)
    is_heading = _find_headings(table, reading, level)
    sections = _sections(table, reading, is_heading)
    if not sections:
        return table

    own = _own_columns(table, reading)
    _settle_unlabelled(sections)
    starts = [section.start for section in sections[1:]]
    section_of_row = np.searchsorted(starts, np.arange(len(table.cells)), side="right")
    added = [name for name in _varying_facts(table, sections, own) if name in _OF_THE_CONTRACT or name not in given]
    result = table
    for name in added:
        result = result.with_column(name, _held_on(sections, name)[section_of_row])
    if "expiry" not in own:
        _refuse_unknown_expiries(table, sections)
        _refuse_repeated_options(result, reading, sections, np.where(is_heading, -1, section_of_row))
    if not added:
        return table
    # A heading in the table's own column of expiries stays, to be filled down.
    for place in (place for place, name in enumerate(names) if name in TIMES):
        is_heading[is_heading] = [not is_date(cell) for cell in table.cells[is_heading, place]]
    return result.take(np.flatnonzero(~is_heading))


def _is_quoted(title: str, reading: Reading) -> bool:
    side = sides.sided(title, reading)
    return name_of(side.stem if side else title, reading) in QUOTED or sides.payoff_named(title) is not None


def _refuse_a_section_among_the_titles(table: Table, reading: Reading) -> None:
    """Of two headers, the one with more known names is taken, which would leave the quotes above it unread."""
    for row, below in pairwise(filter(None, table.titles)):
        has_level = any(name_of(str(cell), reading) in LEVELS for cell in row)
        if has_level and _is_header(row, reading) and any(map(is_number, below)):
            raise _other_columns(table, line=int(table.lines[0]) - 1)


def _find_headings(table: Table, reading: Reading, level: int) -> Vector:
    """The mask of the rows that hold no option. One that has prices and only lacks its strike is still a quote."""
    strikes = table.cells[:, level]
    no_strikes = {cell for cell in set(strikes) if not is_number(cell) or is_date(cell)}
    is_heading = np.array([cell in no_strikes for cell in strikes], dtype=bool)
    quoted = [place for place, title in enumerate(table.header) if _is_quoted(title, reading)]
    for row in np.flatnonzero(is_heading):
        quotes = [cell for cell in table.cells[row, quoted] if word(cell)]
        # One number beside text may be a year that a comma has cut off its date.
        fewest = 2 if word(strikes[row]) else 1
        if len(quotes) >= fewest and all(is_number(cell) and not is_date(cell) for cell in quotes):
            is_heading[row] = False
    return is_heading | _starts_with_a_label(table, reading)


def _starts_with_a_label(table: Table, reading: Reading) -> Vector:
    """The mask of the rows such as Spot, 100, whose number may stand in the column of strikes."""
    firsts = table.cells[:, 0]
    holds_tickers = name_of(table.header[0], reading) in ("underlying", "root", "symbol")  # SPOT is one
    texts = set() if holds_tickers else {cell for cell in set(firsts) if not re.search(r"\d", str(cell))}
    labels = set(filter(is_label, texts))
    return np.array([cell in labels for cell in firsts], dtype=bool)


def _sections(table: Table, reading: Reading, is_heading: Vector) -> list[_Section]:
    """Each run of quotes with the headings over it. There are none if no heading stands below the header."""
    quotes = np.flatnonzero(~is_heading)
    quote_lines = table.lines[quotes]
    headings = [
        _Heading(int(table.lines[row]), [*table.cells[row], *table.overlong.get(row, ())])
        for row in np.flatnonzero(is_heading).tolist()
    ]
    headings += [_Heading(line, table.header) for line in table.repeated_headers]
    headings = [heading for heading in headings if len(quotes) and heading.line < quote_lines[-1]]  # not the footers
    if not headings:
        return []
    first = _Section(int(quotes[0]))
    for row in (*table.titles, _besides_names(table.header)):
        first.facts |= _facts(row)
    first.facts = title_facts(table.titles) | first.facts  # a label may stand above its value
    sections = {first.start: first}
    for heading in sorted(headings, key=lambda heading: heading.line):
        start = int(quotes[np.searchsorted(quote_lines, heading.line)])
        section = sections.setdefault(start, _Section(start))
        section.headings.append(heading)
        cells = [cell for cell in heading.cells if word(cell)]
        if _is_header(heading.cells, reading):
            _require_same_columns(table, reading, heading)
            cells = _besides_names(cells)
        if sides.banner_order(cells) and sides.banner(table) not in ([], sides.banner_order(cells)):
            raise _other_columns(table, heading.line)
        section.facts |= _facts(cells)
    return list(sections.values())


def _is_header(row: Sequence[Cell], reading: Reading) -> bool:
    """A name that has its value beside it is a label, as in Spot, 100."""
    titles = [cell for cell in row if isinstance(cell, str)]
    named = [title for title in titles if name_of(title, reading) or _is_quoted(title, reading)]
    has_quotes = any(_is_quoted(title, reading) for title in named)
    is_banner = all(map(sides.payoff_named, named))
    return len(named) >= _NAMES_OF_A_HEADER and has_quotes and not is_banner and not any(map(is_number, row))


def _besides_names(header: Sequence[Cell]) -> list[Cell]:
    """A header's first cell may be the heading of its section, as in Puts, Strike, Bid, Ask."""
    return [cell for cell in header if sides.payoff_named(cell) or is_date(cell)]


def _require_same_columns(table: Table, reading: Reading, heading: _Heading) -> None:
    for title, cell in zip_longest(table.header, map(str, heading.cells), fillvalue=""):
        name = name_of(cell, reading)
        is_same = key(cell) == key(title) or (name is not None and name == name_of(title, reading))
        if not is_same and (name or sides.sided(cell, reading)):
            raise _other_columns(table, heading.line)


def _facts(row: Sequence[Cell]) -> dict[str, Cell]:
    """What one row of a heading says."""
    facts = title_facts([row])
    text = ", ".join(word(cell) for cell in row)[:_LONGEST_HEADING]
    payoffs = {*_PAYOFF_IN_TEXT.findall(text), *filter(None, map(sides.payoff_named, row))}
    if len(payoffs) == 1:
        facts["payoff"] = payoffs.pop()
    dates = [date for date in _DATE_IN_TEXT.findall(text) if is_date(date) and date not in word(facts.get("date", ""))]
    tenors = [tenor for cell in row if parse_tenor(tenor := _TIME_LABEL.sub("", word(cell)))]
    if "expiry" not in facts and len(dates or tenors) == 1:
        facts[_UNLABELLED] = (dates or tenors)[0]
    return facts


def _settle_unlabelled(sections: list[_Section]) -> None:
    """Beside an expiry that is called so, a date with no label may as well be that of the quotes."""
    has_labels = any("expiry" in section.facts for section in sections)
    for section in sections:
        unlabelled = section.facts.pop(_UNLABELLED, None)
        if unlabelled is not None and not has_labels:
            section.facts["expiry"] = unlabelled


def _own_columns(table: Table, reading: Reading) -> set[str | None]:
    """What the rows say for themselves, which comes before any heading."""
    sample = sides.unpaired(table.take(np.arange(min(len(table.cells), _SAMPLE))), reading)
    own = {name_of(title, reading) for title in sample.header}
    if own.intersection(TIMES):
        own.add("expiry")
    if any(map(parse_symbol, sample.cells.ravel())):
        own.update(_OF_THE_CONTRACT)
    return own


def _varying_facts(table: Table, sections: list[_Section], own: Collection[str | None]) -> list[str]:
    """The names of those that a heading below the header gives, and that every section therefore has."""
    names = []
    for section in (section for section in sections if section.headings):
        for name in section.facts:
            if name in own or name in names:
                continue
            if name in sections[0].facts:
                names.append(name)
            elif name in _OF_THE_CONTRACT:
                raise _unclear(table, section, f"gives the {name} of the rows below it, but those above it have none")
    return names


def _held_on(sections: list[_Section], name: str) -> Vector:
    """Each section's fact of this name: its own, or else that of the section before."""
    values = [sections[0].facts[name]]
    for section in sections[1:]:
        values.append(section.facts.get(name, values[-1]))
    return np.array(values, dtype=object)


def _refuse_unknown_expiries(table: Table, sections: list[_Section]) -> None:
    """Under a heading such as Sep 27, the rows would keep the expiry of the section before."""
    for section in sections[1:]:
        cells = [cell for heading in section.headings for cell in heading.cells]
        if "expiry" not in section.facts and "date" not in section.facts and any(map(looks_like_date, cells)):
            raise _unclear(table, section, "may give an expiry, but not in a form such as Expiry: 2027-06-18")


def _refuse_repeated_options(table: Table, reading: Reading, sections: list[_Section], section_of_row: Vector) -> None:
    """Sections with the same options differ in something that their headings say in words of their own."""
    terms = (*LEVELS, "expiry", "payoff", "date", "clock", "underlying", "root")
    places = [place for place, title in enumerate(table.header) if name_of(title, reading) in terms]
    first_sections: dict[tuple[Cell, ...], int] = {}
    for option, number in zip(table.cells[:, places].tolist(), section_of_row.tolist()):
        if number >= 0 and first_sections.setdefault(tuple(option), number) != number:
            raise _unclear(table, sections[number], "names no other expiry or payoff, but the strikes start again")


def _unclear(table: Table, section: _Section, cause: str) -> ValueError:
    heading = section.headings[0]
    text = ", ".join(str(cell) for cell in heading.cells if word(cell))
    return ValueError(
        f"{table.source}, line {heading.line}: the heading {text[:60]!r} {cause}. Give the table a column for the "
        "expiry and one for the payoff, or give each section a file of its own."
    )


def _other_columns(table: Table, line: int) -> ValueError:
    return ValueError(
        f"{table.source}, line {line}: a second header starts a section with other columns than the first. "
        "Put them in the same order, or give each section a file of its own."
    )
