"""What an experiment writes to: its tables, figures and sentences, which become report.md in their order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from experiments.io.files import write_csv, write_text
from experiments.report.figures import figure
from experiments.report.tables import Rows, markdown_table
from experiments.timing import describe_machine

T = TypeVar("T")


@dataclass(frozen=True)
class Notebook:
    folder: Path
    quick: bool
    progress: Callable[[str, float], None]
    parts: list[str]

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def each(self, label: str, items: Sequence[T]) -> Iterator[T]:
        for index, item in enumerate(items):
            self.progress(label, index / len(items))
            yield item

    def say(self, *paragraphs: str) -> None:
        self.parts.extend(paragraphs)

    def table(self, name: str, rows: Rows, show: bool = True) -> None:
        write_csv(self.folder / f"{name}.csv", rows)
        self.say(*[markdown_table(rows)] * show, f"Every digit: [{name}.csv]({name}.csv).")

    @contextmanager
    def figure(self, name: str, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        with figure(self.folder / name, rows, columns, **options) as axes:
            yield axes
        self.say(f"![{name.replace('_', ' ')}]({name}.png)")

    def write(self) -> Path:
        warning = ["**This is a `--quick` run on tiny sizes. Its numbers show only that the experiment works.**"]
        parts = [*self.parts[:2], *warning * self.quick, *self.parts[2:], f"Run on {describe_machine()}."]
        write_text(self.folder / "report.md", "\n\n".join(parts) + "\n")
        return self.folder / "report.md"
