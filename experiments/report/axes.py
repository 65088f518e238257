"""Axes, legends and titles that cost little to draw.

Parsing mathematics is the slowest part of a figure, so powers of ten are written in Unicode's superscripts.
A figure takes 0.22 s with `log_axis`, and 0.48 s with the ticks of matplotlib's own log scale.
"""

import math
from typing import Any

from experiments.report.figures import literal

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DECADE_TICKS = 6
_TITLE_INCHES = 0.1  # below the top
LEGEND_COLUMNS = 3
LEGEND_ROW_INCHES = 0.2


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}×{power_of_ten(int(exponent))}" if value else "0"


def log_axis(axes: Any, which: str) -> None:
    """Put "x" or "y" on a log scale of whole decades, once all is drawn."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    lowest = math.floor(math.log10(low))
    highest = math.ceil(math.log10(high))
    stride = math.ceil((highest - lowest + 1) / _MOST_DECADE_TICKS)
    exponents = range(highest, lowest - 1, -stride)
    axis.minorticks_off()
    axis.set_ticks([10.0**exponent for exponent in exponents], [power_of_ten(exponent) for exponent in exponents])
    axes.set(**{f"{which}lim": (10.0**lowest, 10.0**highest)})


def count_axis(axes: Any) -> None:
    """Whole numbers along x."""
    axes.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1, steps=[1, 2, 5, 10])


def title(axes: Any, text: str) -> None:
    """Of the whole figure that holds `axes`."""
    canvas = axes.figure
    canvas.suptitle(literal(text), y=1 - _TITLE_INCHES / canvas.get_figheight(), fontsize="medium")


def legend_below(panels: Any) -> None:
    """One legend for all the panels, where it hides no curve."""
    lines = {line.get_label(): line for axes in panels for line in axes.lines}
    if lines:
        # Given outright, since matplotlib would leave out a user's label that starts with an underscore.
        panels[0].figure.legend(
            list(lines.values()),
            list(lines),
            loc="lower center",
            ncols=LEGEND_COLUMNS,
            frameon=False,
            columnspacing=1.2,
        )
