"""One look for every figure, and one colour for each method."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
)
_FAMILIES = (
    ("pod", "dmd-exact", "dmd-chen", "dmd-galerkin", "dmd-optimised"),
    ("pod-galerkin", "dmd", "pod-kernel", "neural", "fem", "adi", "fourier", "QuantLib"),
    ("market", "fitted"),
    ("douglas", "craig-sneyd", "modified-craig-sneyd", "hundsdorfer-verwer"),
    ("", "", "", "", "explicit", "implicit", "crank-nicolson", "theta"),
    ("lewis", "heston", "carr-madan", "cos"),
    ("", "mc", "triangles", "", "tensor", "", "exact"),
)
_PLACES = {name: place for family in _FAMILIES for place, name in enumerate(family)}
_STYLE: Any = {
    "font.size": 10,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.titlesize": 10,
    "legend.fontsize": 8.5,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
    "text.parse_math": True,
    "pdf.fonttype": 42,
}


def literal(text: str) -> str:
    """A user's text, safe from matplotlib's reading of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def look(method: str) -> dict[str, Any]:
    """Plot arguments for a method. One that is not built in takes a colour that POD and DMD do not use."""
    colour, marker = _LOOKS[_PLACES.get(method, 4 + zlib.crc32(method.encode()) % 4)]
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "label": literal(method)}


@contextmanager
def figure(stem: Path, rows: int = 1, columns: int = 1, pdf: bool = True, **options: Any) -> Iterator[Any]:
    """Yield a flat array of axes to draw on, then write the figure as PNG and, with `pdf`, as PDF."""
    import matplotlib
    from matplotlib.figure import Figure

    size = (5.6, 4.0) if rows == columns == 1 else (4.2 * columns, 3.3 * rows)
    with matplotlib.rc_context(_STYLE):
        if rows * columns <= 9:
            canvas = Figure(figsize=size, layout="constrained")
        else:  # solving the layout of so many panels would take seconds
            canvas = Figure(figsize=(2.6 * columns, 2.1 * rows))
            canvas.subplots_adjust(0.35 / columns, 0.35 / rows, 0.985, 1 - 0.16 / rows, 0.25, 0.38)
        yield canvas.subplots(rows, columns, squeeze=False, **options).ravel()
        for kind in ("png", "pdf")[: 1 + pdf]:
            with whole_file(stem.with_name(f"{stem.name}.{kind}")) as file:
                canvas.savefig(file, format=kind, dpi=150 if rows * columns <= 9 else 100)
            canvas.set_layout_engine("none")  # the layout is the slow part, and once is enough


def label(axes: Any, x: str, y: str, title: str = "", legend: bool = True) -> None:
    axes.set(xlabel=x, ylabel=y, title=literal(title))
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend()
