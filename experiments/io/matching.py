"""Which of a table's columns goes with each of this project's names, and which titles are near misses."""

import difflib
import re
import shlex
from collections.abc import Collection, Mapping, Sequence

from experiments.io import cells
from experiments.io.table import Role, Table, key
from fom.support.checks import choice

LIKENESS = 0.72  # difflib's, of a misspelt name to ours: it takes two swapped letters of four, but not beta for theta


def a_letter_apart(first: str, second: str) -> bool:
    """Whether one letter more, less or changed, or two neighbours swapped, turns one word into the other."""
    for place, (one, other) in enumerate(zip(first, second)):
        if one != other:
            rest, other_rest = first[place + 1 :], second[place + 1 :]
            changed = rest == other_rest
            added_or_dropped = rest == second[place:] or first[place:] == other_rest
            swapped = rest[:1] == other and other_rest[:1] == one and rest[1:] == other_rest[1:]
            return changed or added_or_dropped or swapped
    return abs(len(first) - len(second)) == 1


def nearest(name: str, titles: Sequence[str]) -> str | None:
    """The title most like `name`, if any is like it."""
    by_key = {key(title): title for title in titles}
    matches = difflib.get_close_matches(key(name), by_key, n=1, cutoff=LIKENESS)
    return by_key[matches[0]] if matches else None


def match_columns(
    table: Table, names: Mapping[str, str], mapped: Mapping[str, str], role: Role, ignored: Collection[int]
) -> dict[str, int]:
    """A column that the user maps comes first, then one with our own name, then one with another name."""
    keys = [key(title) for title in table.header]
    places = {}
    for name, title in mapped.items():
        choice("--column", name, names)
        places[name] = place_named(table, title)
    for name, others in names.items():
        free = [i for i in range(len(keys)) if i not in places.values() and i not in ignored and name not in places]
        found = [i for i in free if keys[i] == key(name)] or [i for i in free if keys[i] in others.split()]
        if any((table.cells[:, i] != table.cells[:, found[0]]).any() for i in found[1:]):
            titles = [title_at(table, i) for i in found]
            choices = " or ".join(column_flag(role.qualified(name), title) for title in titles)
            written = list(dict.fromkeys(repr(table.header[i]) for i in found))
            rivals = f"both {' and '.join(written)}" if len(written) > 1 else f"{len(found)} columns named {written[0]}"
            raise ValueError(f"{table.source}: {rivals} could be {name}. Rename one, or choose with {choices}.")
        if found:
            places[name] = found[0]
    return places


def add_fallbacks(table: Table, fallbacks: Mapping[str, str], places: dict[str, int], ignored: Collection[int]) -> None:
    """Give each name that has no place the best free column that holds something."""
    keys = [key(title) for title in table.header]
    for name, others in fallbacks.items():
        found = (i for other in others.split() for i, own in enumerate(keys) if own == other and i not in ignored)
        usable = (i for i in found if i not in places.values() and any(map(cells.word, table.cells[:, i])))
        if name not in places and (place := next(usable, None)) is not None:
            places[name] = place


def title_at(table: Table, place: int) -> str:
    """As --column names a column: where several share a title, the second is TITLE#2."""
    title = table.header[place]
    if table.header.count(title) == 1:
        return title
    return f"{title}#{table.header[: place + 1].count(title)}"


def place_named(table: Table, title: str) -> int:
    if found := _titled(table, title):
        return found[0]
    raise ValueError(f"{table.source}: --column names {title!r}, but the columns are {', '.join(table.header)}.")


def _titled(table: Table, title: str) -> list[int]:
    """The places of the columns that --column may mean."""
    if found := [i for i, own in enumerate(table.header) if own == title]:
        return found
    if numbered := re.fullmatch(r"(.*)#([1-9]\d{0,4})", title):
        namesakes = [i for i, own in enumerate(table.header) if own == numbered[1]]
        return namesakes[int(numbered[2]) - 1 :]
    return [i for i, own in enumerate(table.header) if key(own) == key(title)]


def column_flag(name: str, title: str) -> str:
    """The flag that reads the column `title` as `name`, ready for a shell."""
    return f"--column {shlex.quote(f'{name}={title}')}"
