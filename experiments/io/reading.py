"""The flags that settle how a table is read, and which of them reach each of a command's files."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from experiments.io import cells
from experiments.io.table import Role

IGNORE = "ignore"  # as in --column ignore=THEIRS. Where it is given again, any text after a space tells them apart


@dataclass(frozen=True)
class Reading:
    """What settles how a file is read. `columns` maps this project's names to the file's.

    `units` says of a column whether its bare numbers are "percent" or "fraction".
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    date: str | datetime.date | None = None

    def mapped(self) -> dict[str, str]:
        return {name: title for name, title in self.columns.items() if name.partition(" ")[0] != IGNORE}

    def ignored(self) -> list[str]:
        """The titles of the columns that bear on nothing, whatever they look like."""
        return [title for name, title in self.columns.items() if name not in self.mapped()]

    def today(self) -> datetime.date | None:
        return date_of_flag("date", self.date, self.day_first)

    def of_file(self, role: Role, names: Collection[str]) -> "Reading":
        """For a file beside the main one, whose columns have these `names`. A unit may name one plainly too."""

        def own(settings: Mapping[str, str]) -> dict[str, str]:
            prefix = role.qualified("")
            return {name.removeprefix(prefix): text for name, text in settings.items() if name.startswith(prefix)}

        plain_units = {name: unit for name, unit in self.units.items() if name in names}
        return replace(self, columns=own(self.columns), units=plain_units | own(self.units))

    def without(self, roles: Collection[Role]) -> "Reading":
        """For the main file, beside files with these roles."""

        def rest(settings: Mapping[str, str]) -> dict[str, str]:
            prefixes = tuple(role.qualified("") for role in roles)
            return {name: text for name, text in settings.items() if not name.startswith(prefixes)}

        return replace(self, columns=rest(self.columns), units=rest(self.units))


def date_of_flag(name: str, value: Any, day_first: bool | None) -> datetime.date | None:
    try:
        return cells.parse_date(str(value or ""), day_first)
    except ValueError as error:
        raise ValueError(f"--{name} is {value!r}, {error}.") from None
