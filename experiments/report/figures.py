"""One look for every figure, and one colour for each method."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fom.support.storage import whole_file

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker for print in grey.
_LOOKS = (
    ("#0072B2", "o"),
    ("#D55E00", "s"),
    ("#009E73", "^"),
    ("#CC79A7", "D"),
    ("#E69F00", "v"),
    ("#56B4E9", "P"),
    ("#000000", "X"),
    ("#888888", "*"),
    # More methods than that need Paul Tol's muted colours too.
    ("#882255", "<"),
    ("#999933", ">"),
    ("#332288", "p"),
    ("#44AA99", "h"),
    ("#AA4499", "d"),
)
_FAMILIES = (
    ("pod", "dmd-exact", "dmd-chen", "dmd-galerkin", "dmd-optimised", "krylov"),
    ("pod-galerkin", "dmd", "pod-kernel", "neural", "fem", "adi", "fourier", "QuantLib"),
    ("market", "fitted"),
    ("pnl", "var_99", "", "", "", "", "es_975"),
    ("douglas", "craig-sneyd", "modified-craig-sneyd", "hundsdorfer-verwer"),
    ("", "", "", "", "explicit", "implicit", "crank-nicolson", "theta"),
    ("lewis", "heston", "carr-madan", "cos"),
    ("", "mc", "triangles", "", "tensor", "", "exact"),
)
_PLACES = {name: place for family in _FAMILIES for place, name in enumerate(family)}
_PLACES |= {"pod-greedy": 8, "pod-regression": 9, "pod-complementarity": 10}
_SPARE_PLACES = (11, 12, 6, 7)  # no built-in reducer of a study has these
_MOST_SOLVED_PANELS = 9  # solving the layout of more would take seconds
_PNG = {"compress_level": 3}  # half the default's time, for files a little larger
_STYLE: Any = {
    "font.size": 10,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.titlesize": 10,
    "legend.fontsize": 8.5,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # TrueType, as journals refuse Type 3
}
_waiting: ContextVar[list[Callable[[], None]] | None] = ContextVar("figures that wait to be written", default=None)


class Layout(NamedTuple):
    """In inches: a panel's size, the gaps between panels, and the margins. It saves the time of solving for them."""

    width: float
    height: float
    left: float = 0.75
    right: float = 0.2
    top: float = 0.4
    bottom: float = 0.55
    across: float = 0.8
    down: float = 0.4

    def size(self, rows: int, columns: int) -> tuple[float, float]:
        return (
            self.left + columns * self.width + (columns - 1) * self.across + self.right,
            self.bottom + rows * self.height + (rows - 1) * self.down + self.top,
        )

    def apply(self, canvas: Any) -> None:
        width, height = canvas.get_size_inches()
        canvas.subplots_adjust(
            left=self.left / width,
            right=1 - self.right / width,
            bottom=self.bottom / height,
            top=1 - self.top / height,
            wspace=self.across / self.width,
            hspace=self.down / self.height,
        )


def literal(text: str) -> str:
    """A user's text, safe from matplotlib's reading of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def look(method: str) -> dict[str, Any]:
    """Plot arguments for a method. One that is not built in takes a colour that POD and DMD do not use."""
    spare = _SPARE_PLACES[zlib.crc32(method.encode()) % len(_SPARE_PLACES)]
    colour, marker = _LOOKS[_PLACES.get(method, spare)]
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "label": literal(method)}


@contextmanager
def figure(
    stem: Path, rows: int = 1, columns: int = 1, pdf: bool = True, layout: Layout | None = None, **options: Any
) -> Iterator[Any]:
    """Yield a flat array of axes to draw on, then write the figure as PNG and, with `pdf`, as PDF.

    A `layout` is for figures that come by the dozen, as solving for one is slow.
    """
    import matplotlib
    from matplotlib.figure import Figure

    dpi = 150
    with matplotlib.rc_context(_STYLE):
        if layout is not None:
            canvas = Figure(figsize=layout.size(rows, columns))
            layout.apply(canvas)
        elif rows * columns <= _MOST_SOLVED_PANELS:
            size = (5.6, 4.0) if rows == columns == 1 else (4.2 * columns, 3.3 * rows)
            canvas = Figure(figsize=size, layout="constrained")
        else:
            dpi = 100
            canvas = Figure(figsize=(2.6 * columns, 2.1 * rows))
            canvas.subplots_adjust(0.35 / columns, 0.35 / rows, 0.985, 1 - 0.16 / rows, 0.25, 0.38)
        yield canvas.subplots(rows, columns, squeeze=False, **options).ravel()
    write = partial(_write, canvas, stem, dpi, pdf)
    waiting = _waiting.get()
    if waiting is None:
        write()
    else:
        waiting.append(write)


def writes_of(draw: Callable[[], None]) -> list[Callable[[], None]]:
    """Draw, but leave the writing of each figure, which is most of its cost, as a task for any process."""
    waiting: list[Callable[[], None]] = []
    token = _waiting.set(waiting)
    try:
        draw()
    finally:
        _waiting.reset(token)
    return waiting


def _write(canvas: Any, stem: Path, dpi: int, pdf: bool) -> None:
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        with whole_file(stem.with_name(f"{stem.name}.png")) as file:
            canvas.savefig(file, format="png", dpi=dpi, pil_kwargs=_PNG)
        if pdf:
            canvas.set_layout_engine(None)  # the layout is the slow part, and once is enough
            with _without_layout_tables(), whole_file(stem.with_name(f"{stem.name}.pdf")) as file:
                canvas.savefig(file, format="pdf", dpi=dpi)


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF places each letter itself, and cutting down these tables of its fonts would take half a figure's time.

    matplotlib has no setting for it. Should fontTools rename its private list, figures only get slower.
    """
    from fontTools.subset import Options

    dropped: list[str] = getattr(Options, "_drop_tables_default", [])
    usual = dropped.copy()
    dropped += ["GDEF", "GPOS", "GSUB", "MATH"]
    try:
        yield
    finally:
        dropped[:] = usual


def label(axes: Any, x: str, y: str, title: str = "", legend: bool = True) -> None:
    axes.set(xlabel=x, ylabel=y, title=literal(title))
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend()
