"""What an experiment writes to: its tables, figures and sentences, which become report.md in their order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from experiments.io.files import write_csv, write_text
from experiments.io.records import Rows
from experiments.report.figures import figure
from experiments.report.tables import markdown_table
from experiments.timing import describe_machine

T = TypeVar("T")

_QUICK_WARNING = "**This is a `--quick` run on tiny sizes. Its numbers show only that the experiment works.**"


@dataclass(frozen=True)
class Notebook:
    """`parts` holds the report's paragraphs so far, of which the first two are its title and its question."""

    folder: Path
    quick: bool
    progress: Callable[[str, float], None]
    parts: list[str]

    def size(self, full: T, quick: T) -> T:
        """Whichever of the two this run takes."""
        return quick if self.quick else full

    def each(self, label: str, items: Sequence[T]) -> Iterator[T]:
        """The items, with their progress shown."""
        for index, item in enumerate(items):
            self.progress(label, index / len(items))
            yield item

    def say(self, *paragraphs: str) -> None:
        self.parts.extend(paragraphs)

    def table(self, name: str, rows: Rows, show: bool = True) -> None:
        """Write a CSV file and link it. With `show`, the report holds the table too."""
        write_csv(self.folder / f"{name}.csv", rows)
        if show:
            self.say(markdown_table(rows), f"Every digit: [{name}.csv]({name}.csv).")
        else:
            self.say(f"All the numbers: [{name}.csv]({name}.csv).")

    @contextmanager
    def figure(self, name: str, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        with figure(self.folder / name, rows, columns, **options) as axes:
            yield axes
        self.say(f"![{name.replace('_', ' ')}]({name}.png)")

    def write(self) -> Path:
        title, question, *findings = self.parts
        if self.quick:
            findings.insert(0, _QUICK_WARNING)
        parts = [title, question, *findings, f"Run on {describe_machine()}."]
        write_text(self.folder / "report.md", "\n\n".join(parts) + "\n")
        return self.folder / "report.md"
