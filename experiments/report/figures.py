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
_BLUE = ("#0072B2", "o")
_VERMILION = ("#D55E00", "s")
_GREEN = ("#009E73", "^")
_PINK = ("#CC79A7", "D")
_ORANGE = ("#E69F00", "v")
_SKY = ("#56B4E9", "P")
_BLACK = ("#000000", "X")
_GREY = ("#888888", "*")
# More methods than that need Paul Tol's muted colours too.
_WINE = ("#882255", "<")
_OLIVE = ("#999933", ">")
_INDIGO = ("#332288", "p")
_TEAL = ("#44AA99", "h")
_PURPLE = ("#AA4499", "d")
# Names that share a look do not meet in one figure.
_NAMES_BY_LOOK = {
    _BLUE: ("pod", "pod-galerkin", "market", "pnl", "douglas", "lewis"),
    _VERMILION: ("dmd-exact", "dmd", "fitted", "var_99", "craig-sneyd", "heston", "mc"),
    _GREEN: ("dmd-chen", "pod-kernel", "modified-craig-sneyd", "carr-madan", "triangles"),
    _PINK: ("dmd-galerkin", "neural", "hundsdorfer-verwer", "cos"),
    _ORANGE: ("dmd-optimised", "fem", "explicit", "tensor"),
    _SKY: ("krylov", "adi", "implicit"),
    _BLACK: ("fourier", "es_975", "crank-nicolson", "exact"),
    _GREY: ("QuantLib", "theta"),
    _WINE: ("pod-greedy",),
    _OLIVE: ("pod-regression",),
    _INDIGO: ("pod-complementarity",),
}
_LOOKS = {name: own for own, names in _NAMES_BY_LOOK.items() for name in names}
_SPARE_LOOKS = (_TEAL, _PURPLE, _BLACK, _GREY)  # no built-in reducer of a study has these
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
    """In inches: a panel's size, the gaps between panels, and the margins.

    A figure of six panels takes 0.33 s with them, and 0.66 s where matplotlib's constrained layout solves for them.
    """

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
    spare = _SPARE_LOOKS[zlib.crc32(method.encode()) % len(_SPARE_LOOKS)]
    colour, marker = _LOOKS.get(method, spare)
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
            canvas.subplots_adjust(
                left=0.35 / columns, bottom=0.35 / rows, right=0.985, top=1 - 0.16 / rows, wspace=0.25, hspace=0.38
            )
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
    """A PDF places each letter itself, and so it needs none of these tables of its fonts.

    Dropping them unread cuts a figure's PNG and PDF from 0.36 s to 0.22 s, and matplotlib has no setting for it.
    Should fontTools change its private list, figures only get slower.
    """
    from fontTools.subset import Options

    found = getattr(Options, "_drop_tables_default", None)
    dropped = found if isinstance(found, list) else []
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
